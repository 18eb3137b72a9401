/* Kernels for keeping the smallest keys of a stream. */
#ifndef DIBIT_KERNELS_SELECT_H
#define DIBIT_KERNELS_SELECT_H

#include "kernels/scan.h"

typedef struct {
    float *keys;
    uint32_t *places;
    uint32_t count, capacity;
    float cutoff; /* no key above it can be among the best */
} shortlist;

/* No key is NAN. Entries keep their order. */
typedef struct {
    /* The least and the greatest of one or more keys. */
    void (*range)(const float *keys, size_t count, float range[2]);
    size_t (*count_up_to)(const float *keys, size_t count, float bound);
    void (*keep_up_to)(shortlist *list, float bound);
    /* Appends to lists[hit.query] the members of each hit that are still within that list's cut-off;
     * `places` is [blocks][BLOCK_ROWS]. Stops before a hit whose list lacks room for a whole block, and
     * returns the hits done. */
    size_t (*collect)(const scan_hit *hits, size_t count, const uint32_t *places, shortlist *const *lists);
} select_kernels;

/* The NEON set uses the scalar versions. */
extern const select_kernels select_scalar, select_avx2, select_avx512bw;

#endif
