/* The framing of a search's exchanges. A message concerns one query, known by its slot in its root's batch.
 */
#ifndef DIBIT_MPI_MESSAGES_H
#define DIBIT_MPI_MESSAGES_H

#include "comm/exchange.h"

typedef struct {
    uint32_t slot, count;
    uint64_t size; /* of the body that follows: a multiple of 8 */
} query_message;

enum { NO_MESSAGE = -1 };

typedef struct {
    query_message *head;
    int32_t rank; /* of its sender */
    int32_t next; /* the next message of the same slot, from a higher rank */
} received_message;

/* Starts as {0}. */
typedef struct {
    received_message *messages;
    int32_t *firsts; /* [slots] */
    size_t count;
    buffer storage[2];
} inbox;

/* Returns the body to fill, or NULL where `out` could not grow. */
static inline void *message_add(buffer *out, uint32_t slot, size_t count, size_t body_bytes)
{
    const size_t size = round_up(body_bytes, 8);
    query_message *made = buffer_extend(out, sizeof *made + size);
    if (!made) return NULL;
    *made = (query_message){slot, (uint32_t)count, size};
    return made + 1;
}

typedef enum { FROM_SELF = 1, FROM_OTHERS = 2, FROM_ALL = 3 } senders;

/* Lists the messages in `boxes`, one buffer for each rank, in rank order. With `slots`, chains them by slot
 * too. */
dibit_status inbox_open(inbox *box, const team *t, const buffer *boxes, senders from, size_t slots);
void inbox_free(inbox *box);

static inline received_message *first_message(const inbox *box, size_t slot)
{
    return box->firsts[slot] == NO_MESSAGE ? NULL : &box->messages[box->firsts[slot]];
}

static inline received_message *next_message(const inbox *box, const received_message *l)
{
    return l->next == NO_MESSAGE ? NULL : &box->messages[l->next];
}

#endif
