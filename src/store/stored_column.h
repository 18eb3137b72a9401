/* Reading one column of an index, across its generations and segments. */
#ifndef DIBIT_STORE_STORED_COLUMN_H
#define DIBIT_STORE_STORED_COLUMN_H

#include "store/catalog.h"

/* A whole column of an index, with one file open at a time. It keeps nothing of `c`. `bytes` gets the size of
 * all its rows. */
dibit_status stored_column_open(const catalog *c, column_kind kind, row_shape shape, row_source *source,
                                uint64_t *bytes);

#endif
