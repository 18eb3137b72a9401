/* A search orders pairs by a float key, the smaller the nearer: the distance, or minus the similarity.
 *
 * A float has no digits left for a cosine near 1. There the key is about the logarithm of the cosine
 * distance, 1 - cosine, and lies from -2 downwards, where no other cosine's key does. */
#ifndef DIBIT_BASE_SCORES_H
#define DIBIT_BASE_SCORES_H

#include <string.h>

#include "dibit.h"

#define NEAR_COSINE 0x1p-10F
#define NEAR_COSINE_BITS 0x3a800000U

static inline float cosine_key(double distance)
{
    if (!(distance < NEAR_COSINE)) return (float)(distance - 1);
    const float near = distance > 0 ? (float)distance : 0;
    uint32_t bits;
    memcpy(&bits, &near, sizeof bits);
    return -2 - (float)(NEAR_COSINE_BITS - bits) * 0x1p-23F;
}

static inline bool is_near_cosine(float key)
{
    return key <= -2 && key > -INFINITY;
}

static inline double cosine_distance(float key)
{
    if (!is_near_cosine(key)) return 1.0 + key;
    const uint32_t bits = NEAR_COSINE_BITS - (uint32_t)((-2 - key) * 0x1p23F);
    float near;
    memcpy(&near, &bits, sizeof near);
    return near;
}

/* The key as an index stores it, with a float's digits. */
static inline float plain_key(dibit_metric metric, float key)
{
    return metric == DIBIT_COSINE && is_near_cosine(key) ? (float)(cosine_distance(key) - 1) : key;
}

/* Adding zero turns -0 into 0. */
static inline float key_score(dibit_metric metric, float key)
{
    return (metric == DIBIT_L2 ? key : -plain_key(metric, key)) + 0.0F;
}

/* The last key whose score, as a float, is no worse than that of a plain key. */
static inline float widest_key(dibit_metric metric, float plain)
{
    return metric == DIBIT_COSINE && plain < NEAR_COSINE - 1 ? cosine_key(1.0 + plain + 0.98 * 0x1p-25)
                                                             : plain;
}

#endif
