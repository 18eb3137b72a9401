#include "search/leaf_store.h"

/* The frame and the centres follow. */
typedef struct {
    uint64_t count;
    float margin, distance;
} stored_leaves;

dibit_status leaf_store_open(leaf_store *s, size_t buckets, const char *scratch, uint64_t memory)
{
    *s = (leaf_store){.space = {.folder = scratch, .memory_left = memory}, .bytes = {.space = &s->space}};
    s->places = pool_take(&s->memory, buckets, sizeof *s->places);
    return pool_status(&s->memory);
}

void leaf_store_close(leaf_store *s)
{
    spool_free(&s->bytes);
    pool_free(&s->memory);
    *s = (leaf_store){0};
}

dibit_status save_leaves(leaf_store *s, uint32_t bucket, const float *frame, const partition *leaves)
{
    const stored_leaves head = {leaves->count, leaves->margin, leaves->distance};
    const void *parts[] = {&head, frame, leaves->centres.data};
    const size_t sizes[] = {sizeof head, leaves->stride * sizeof *frame,
                            leaves->count * point_bytes(leaves->stride)};
    dibit_status status = DIBIT_OK;
#pragma omp critical(dibit_leaves)
    {
        s->places[bucket] = 1 + s->bytes.size;
        for (size_t i = 0; i < sizeof sizes / sizeof *sizes && status == DIBIT_OK; i++)
            status = spool_append(&s->bytes, parts[i], sizes[i]);
    }
    return status;
}

dibit_status load_leaves(const leaf_store *s, uint32_t bucket, float *frame, partition *leaves)
{
    stored_leaves head;
    uint64_t offset = s->places[bucket] - 1;
    dibit_status status = spool_read(&s->bytes, offset, &head, sizeof head);
    if (status != DIBIT_OK) return status;
    *leaves = (partition){head.count, leaves->stride, leaves->centres, head.margin, head.distance, 0, 0};
    const size_t sizes[] = {leaves->stride * sizeof *frame, head.count * point_bytes(leaves->stride)};
    void *parts[] = {frame, buffer_resize(&leaves->centres, sizes[1])};
    offset += sizeof head;
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes && status == DIBIT_OK; offset += sizes[i++])
        status = parts[i] ? spool_read(&s->bytes, offset, parts[i], sizes[i]) : out_of_memory();
    return status;
}
