#include "data/blank_names.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    row_source names;
    uint64_t shift; /* from a place to its number, modulo 2^64 */
} numbering;

static dibit_status read_numbered(void *state, uint64_t first, size_t count, row_block *out)
{
    const numbering *n = state;
    row_block own = {.shape = out->shape};
    dibit_status status = n->names.read(n->names.state, first, count, &own);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
        char digits[24];
        size_t size;
        const char *name = rows_at(&own, i, &size);
        if (*name)
            rows_append(out, name, size);
        else
            rows_append(out, digits,
                        (size_t)snprintf(digits, sizeof digits, "%" PRIu64, first + i + n->shift) + 1);
    }
    rows_free(&own);
    return status == DIBIT_OK ? rows_status(out) : status;
}

static void close_numbered(void *state)
{
    numbering *n = state;
    if (n->names.close) n->names.close(n->names.state);
    free(n);
}

dibit_status number_blank_names(row_source *names, uint64_t place, uint64_t number)
{
    numbering *n = malloc(sizeof *n);
    if (!n) return out_of_memory();
    *n = (numbering){*names, number - place};
    *names = (row_source){n, read_numbered, close_numbered};
    return DIBIT_OK;
}
