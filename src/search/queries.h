/* Queries made ready for a search: projected, with the buckets they will probe. */
#ifndef DIBIT_SEARCH_QUERIES_H
#define DIBIT_SEARCH_QUERIES_H

#include "coding/projection.h"

/* Vectors, or the model's own records. */
typedef enum { QUERY_VECTORS, QUERY_RECORDS } query_form;

typedef struct {
    row_state state;
    uint32_t probe_count;
    float step;           /* of the 16-bit point; with hash tables, the row's length */
    float squared_length; /* of the point; with hash tables, of the row */
    float tail, scale;    /* as in row_facts */
    /* For a query known only by its record: its cell and norm, and how much decoding lengthened its
     * residual's square. */
    uint32_t cell;
    float norm, excess;
} query_facts;

/* Starts as {0}. */
typedef struct {
    size_t count, point_bytes, most_probes;
    buffer facts;  /* query_facts */
    buffer points; /* int16_t [stride]; with hash tables, a code */
    buffer probes; /* uint32_t [most_probes] */
} query_batch;

typedef struct {
    uint32_t probes; /* the most buckets for a query */
    float margin;    /* a cell is passed over if its squared distance exceeds the nearest cell's by more */
    /* A query whose cells hold fewer than `least_rows` gives up its last probe for a cell that makes up the
     * rest. */
    uint64_t least_rows;
    const uint64_t *cell_starts;
} probing;

uint32_t most_probes(const model *m);
size_t query_point_bytes(const model *m);
/* The memory that placing takes for each thread. */
size_t placing_thread_bytes(const model *m);
dibit_status place_queries(const model *m, const row_block *rows, size_t first, size_t count, query_form form,
                           const probing *how, int threads, query_batch *batch);
/* Sets only the states, for an exact search. */
dibit_status judge_queries(const model *m, const row_block *rows, size_t first, size_t count,
                           query_batch *batch);
void query_batch_free(query_batch *batch);

static inline query_facts *query_facts_at(const query_batch *batch, size_t query)
{
    return (query_facts *)batch->facts.data + query;
}

static inline void *query_point_at(const query_batch *batch, size_t query)
{
    return batch->points.data + query * batch->point_bytes;
}

static inline uint32_t *query_probes_at(const query_batch *batch, size_t query)
{
    return (uint32_t *)batch->probes.data + query * batch->most_probes;
}

#endif
