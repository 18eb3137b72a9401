/* Chooses the vectors among the named arrays of a file. */
#ifndef DIBIT_FORMATS_READ_ARRAYS_CHOICE_H
#define DIBIT_FORMATS_READ_ARRAYS_CHOICE_H

#include "formats/read/reader.h"

/* Starts as {0}. */
typedef struct {
    char names[REMARK_BYTES / 2], best[MAX_KEY_BYTES];
    size_t count, usual; /* all that were offered; those with a name like `embedding` */
} array_choice;

void offer_array(array_choice *c, span name);
/* Leaves in `best` the only one, or the only one with a usual name. Fails where FILE:NAME gave a name, which
 * the caller has not found. */
dibit_status choose_array(const array_choice *c, probe *p);

#endif
