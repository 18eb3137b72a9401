/* A graph on disk: the lists of all rows by position, and then maybe their circles. */
#include <fcntl.h>
#include <string.h>
#include <xxhash.h>

#include "base/files.h"
#include "comm/shared_file.h"
#include "join/graph.h"

typedef struct {
    const char *path;
    int fd;
    bool saving;
    uint64_t checksum; /* a sum over rows, so that it does not depend on how they are dealt */
    buffer block;
} transfer;

/* Moves the first `bytes` of a run of this rank's items. Those before `cleared` are saved as empty. */
static dibit_status move_run(transfer *t, spread *from, size_t first, size_t count, size_t bytes,
                             uint64_t offset, size_t cleared)
{
    uint8_t *items, *block = buffer_resize(&t->block, count * bytes);
    if (!block) return out_of_memory();
    offset += (from->first + first) * bytes;
    dibit_status status = shelf_get(&from->own, first, count, (void **)&items);
    if (status == DIBIT_OK && !t->saving) status = file_read(t->fd, t->path, offset, block, count * bytes);
    if (status != DIBIT_OK) return status;
    for (size_t i = 0; i < count; i++) {
        uint8_t *item = items + i * from->own.item_bytes, *stored = block + i * bytes;
        memcpy(t->saving ? stored : item, t->saving ? item : stored, bytes);
        if (first + i < cleared) clear_links((node_link *)stored, bytes / sizeof(node_link));
        t->checksum += XXH3_64bits_withSeed(stored, bytes, offset + i * bytes);
    }
    return t->saving ? file_write(t->fd, t->path, offset, block, count * bytes)
                     : shelf_put(&from->own, first, count);
}

static dibit_status move_items(transfer *t, spread *from, size_t bytes, uint64_t offset, size_t cleared)
{
    const size_t window = shelf_window_items(&from->own);
    dibit_status status = DIBIT_OK;
    for (size_t first = 0; first < from->own.count && status == DIBIT_OK; first += window)
        status = move_run(t, from, first, min_size(window, from->own.count - first), bytes, offset, cleared);
    return status;
}

static dibit_status move_graph(transfer *t, graph *g, bool circles)
{
    const size_t bytes = list_bytes(&g->shape);
    dibit_status status = move_items(t, &g->nodes, bytes, 0, 0);
    if (status == DIBIT_OK && circles)
        status = move_items(t, &g->circles, g->circles.own.item_bytes, g->nodes.count * bytes,
                            t->saving ? g->met : 0);
    buffer_free(&t->block);
    return status;
}

dibit_status graph_save(graph *g, const char *path, bool circles, uint64_t *checksum)
{
    team *ranks = g->job->team;
    transfer t = {.path = path, .saving = true};
    dibit_status status = shared_file_create(ranks, path, &t.fd);
    if (status != DIBIT_OK) return status;
    status = shared_file_finish(ranks, t.fd, path, move_graph(&t, g, circles));
    *checksum = team_sum(ranks, t.checksum);
    return status;
}

dibit_status graph_load(graph *g, const char *path, bool circles, uint64_t checksum)
{
    transfer t = {.path = path, .fd = open(path, O_RDONLY | O_CLOEXEC)};
    dibit_status status = t.fd < 0 ? fail_on_file(path, "open") : move_graph(&t, g, circles);
    return shared_file_check(g->job->team, t.fd, path, status, t.checksum, checksum);
}
