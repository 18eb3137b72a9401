/* Meeting circles: scoring their pairs and offering each to both its ends. A list ends with the best of all
 * that it was offered, so neither the order of the circles nor who meets them leaves a trace. */
#ifndef DIBIT_SEARCH_MEETING_H
#define DIBIT_SEARCH_MEETING_H

#include <stdatomic.h>

#include "search/nodes.h"

/* The nodes that are not at hand are copied in as guests, and their new links are sent home afterwards. */
typedef struct {
    const graph_shape *shape;
    uint8_t *hosts; /* the nodes at hand, which may be none */
    uint64_t first_host, host_count;
    int threads;

    size_t guest_count, most_guests;
    uint64_t *guest_positions;
    uint8_t *guests;
    uint64_t pairs; /* scored so far */

    uint64_t *register_of_guests;
    size_t register_size;
    struct meeting_space *spaces;
    atomic_bool *locks;
    pool memory;
} meeting;

size_t guest_bytes(const graph_shape *shape);
size_t meeting_thread_bytes(const graph_shape *shape);
/* The caller sets the first group of fields and zeroes the rest. `most_guests` is at least a circle's size.
 */
dibit_status meeting_open(meeting *m, size_t most_guests);
void meeting_close(meeting *m);

/* Forgets the guests. */
void meeting_clear(meeting *m);
/* Lists the guests of as many circles as there is room for, and returns that number. */
size_t meeting_invite(meeting *m, const node_link *circles, size_t count);
/* Call it once the guests' nodes are filled in. From then on their fresh links are those found here. */
void meeting_welcome(meeting *m);
void meet_circles(meeting *m, const node_link *circles, size_t count);

#endif
