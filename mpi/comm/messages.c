#include "comm/messages.h"

#include <string.h>

#include "base/invariant.h"

dibit_status inbox_open(inbox *box, const team *t, const buffer *boxes, senders from, size_t slots)
{
    box->count = box->storage[0].size = 0;
    for (int rank = 0; rank < t->size; rank++) {
        if (!(from & (rank == t->rank ? FROM_SELF : FROM_OTHERS))) continue;
        for (size_t at = 0; at < boxes[rank].size;) {
            received_message *opened = buffer_extend(&box->storage[0], sizeof *opened);
            if (!opened) return out_of_memory();
            *opened = (received_message){(query_message *)(boxes[rank].data + at), rank, NO_MESSAGE};
            at += sizeof(query_message) + opened->head->size;
            DIBIT_ASSERT(at <= boxes[rank].size && (!slots || opened->head->slot < slots));
        }
    }
    box->messages = (received_message *)box->storage[0].data;
    box->firsts = buffer_resize(&box->storage[1], slots * sizeof *box->firsts);
    if (!box->firsts) return out_of_memory();
    box->count = box->storage[0].size / sizeof *box->messages;
    memset(box->firsts, 0xff, box->storage[1].size);
    for (size_t i = box->count; slots && i-- > 0;) {
        int32_t *first = &box->firsts[box->messages[i].head->slot];
        box->messages[i].next = *first;
        *first = (int32_t)i;
    }
    return DIBIT_OK;
}

void inbox_free(inbox *box)
{
    buffer_free(&box->storage[0]);
    buffer_free(&box->storage[1]);
    box->count = 0;
}
