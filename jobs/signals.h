/* What signals do to the program. */
#ifndef DIBIT_JOBS_SIGNALS_H
#define DIBIT_JOBS_SIGNALS_H

#include <signal.h>

/* A closed pipe or a file-size limit then fails the write, which is reported like any other. */
void ignore_write_signals(void);
/* From now on the signal only sets the stop flag. */
void stop_on_signal(int number);
const volatile sig_atomic_t *stop_flag(void);

#endif
