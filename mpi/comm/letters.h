/* The framing of a search's exchanges. A letter concerns one query, known by its slot in its root's batch. */
#ifndef DIBIT_MPI_LETTERS_H
#define DIBIT_MPI_LETTERS_H

#include "comm/exchange.h"

typedef struct {
    uint32_t slot, count;
    uint64_t size; /* of the body that follows: a multiple of 8 */
} letter;

enum { NO_LETTER = -1 };

typedef struct {
    letter *letter;
    int32_t rank; /* of its sender */
    int32_t next; /* the next letter of the same slot, from a higher rank */
} opened_letter;

/* Starts as {0}. */
typedef struct {
    opened_letter *letters;
    int32_t *firsts; /* [slots] */
    size_t count;
    buffer storage[2];
} inbox;

/* Returns the body to fill, or NULL where `out` could not grow. */
static inline void *letter_add(buffer *out, uint32_t slot, size_t count, size_t body_bytes)
{
    const size_t size = round_up(body_bytes, 8);
    letter *made = buffer_extend(out, sizeof *made + size);
    if (!made) return NULL;
    *made = (letter){slot, (uint32_t)count, size};
    return made + 1;
}

typedef enum { FROM_SELF = 1, FROM_OTHERS = 2, FROM_ALL = 3 } senders;

/* Lists the letters in `boxes`, one buffer for each rank, in rank order. With `slots`, chains them by slot
 * too. */
dibit_status inbox_open(inbox *box, const team *t, const buffer *boxes, senders from, size_t slots);
void inbox_free(inbox *box);

static inline opened_letter *first_letter(const inbox *box, size_t slot)
{
    return box->firsts[slot] == NO_LETTER ? NULL : &box->letters[box->firsts[slot]];
}

static inline opened_letter *next_letter(const inbox *box, const opened_letter *l)
{
    return l->next == NO_LETTER ? NULL : &box->letters[l->next];
}

#endif
