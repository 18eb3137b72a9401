/* Checks of what the code itself must keep true. Bad input gets a status instead. */
#ifndef DIBIT_BASE_INVARIANT_H
#define DIBIT_BASE_INVARIANT_H

#include <stdbool.h>

/* Set by the CMake option DIBIT_ASSERTS. It is a variable, so that switching it recompiles one line. */
extern const bool asserts_are_on;

_Noreturn void assertion_failed(const char *condition, const char *file, int line);

/* With the option, aborts unless `condition` holds. Without, `condition` is not evaluated and one branch is
 * left, so keep it out of inner loops. */
#define DIBIT_ASSERT(condition)                                                                              \
    (asserts_are_on && !(condition) ? assertion_failed(#condition, __FILE__, __LINE__) : (void)0)

#endif
