/* An array of items of one size that can be changed in place, in memory or in a scratch file. */
#ifndef DIBIT_BASE_SHELF_H
#define DIBIT_BASE_SHELF_H

#include "base/memory.h"

enum { SHELF_WINDOW = 256 << 10 }; /* bytes worth reading at once */

/* Starts as {0}. */
typedef struct {
    size_t count, item_bytes;
    uint8_t *items; /* NULL where they are in scratch */
    const char *folder;
    bool has_file;
    int fd;
    buffer window, order, starts;
    pool memory;
} shelf;

/* The items start as zeros. They are kept in `folder`, or in memory where that is NULL. */
dibit_status shelf_open(shelf *s, size_t count, size_t item_bytes, const char *folder);
void shelf_close(shelf *s);

static inline size_t shelf_window_items(const shelf *s)
{
    return SHELF_WINDOW / s->item_bytes + 1;
}

/* Makes items readable until the next call. Changes to them last only after shelf_put of the same range. */
dibit_status shelf_get(shelf *s, size_t first, size_t count, void **items);
dibit_status shelf_put(shelf *s, size_t first, size_t count);

typedef struct {
    void (*visit)(void *context, size_t which, void *item);
    void *context;
    size_t offset, bytes; /* the part of an item that it looks at first */
    bool writes;
    int threads; /* that may visit different items at once */
} shelf_visitor;

/* Visits the items indices[0..count), in an order that suits the shelf. */
dibit_status shelf_visit(shelf *s, const uint32_t *indices, size_t count, const shelf_visitor *visitor);

#endif
