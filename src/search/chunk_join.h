/* Two chunks of a bucket, or one with itself, while their leaves are joined; and what becomes of the hits. */
#ifndef DIBIT_SEARCH_CHUNK_JOIN_H
#define DIBIT_SEARCH_CHUNK_JOIN_H

#include "search/bucket_worker.h"
#include "search/leaf.h"

/* One side of the leaf under way. */
typedef struct {
    leaf_side tiled;
    const uint64_t *entries; /* with the rows in their lower halves */
    const uint64_t *earlier; /* for each, bits for some of the earlier leaves that it is in; or NULL */
} leaf_rows;

typedef struct {
    bucket_worker *worker;
    const bucket_rules *rules;
    bucket_chunk *queries, *members;
    uint32_t leaf;
    uint64_t next_bit;             /* for leaf_rows.earlier */
    const leaf_rows *asking, *met; /* the same where each pair is scored once for both */
    tile_link *lists;              /* [queries][list_room] */
    uint32_t muted; /* links: a row of the group whose own pairs this leaf passes over, or NO_LINKED_ROW */
    dibit_status status;
} chunk_join;

/* A top-T join keeps a list of tile keys for each query, and at the end scores the members that it names. */
dibit_status start_lists(chunk_join *j);
hit_reader read_links;
void fetch_lists(void *context, size_t first, size_t end);
void score_lists(chunk_join *j);

/* A threshold join scores its hits at once. Links need a start for each two chunks. */
dibit_status start_links(chunk_join *j);
hit_reader read_pairs;
/* Whether links have joined all these rows. */
bool is_connected(const chunk_join *j, const leaf_rows *asking, const leaf_rows *met);

/* Hands on the pairs that are waiting. */
void flush_found(chunk_join *j);

#endif
