/* Arithmetic on counts and sizes, and the limits of the product. */
#ifndef DIBIT_BASE_SIZES_H
#define DIBIT_BASE_SIZES_H

#include <stddef.h>
#include <stdint.h>

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)
#define GIB ((uint64_t)1 << 30)

#define MAX_DENSE_DIMENSION ((uint64_t)1 << 20)
#define MAX_SPARSE_DIMENSION ((uint64_t)1 << 31)
#define MAX_ROWS ((uint64_t)1 << 48)
#define MIN_WIDTH 0.01 /* of a code's inner cell or a hash's bin, in standard deviations */
#define MAX_WIDTH 100.0
enum { MAX_TOP = 100000, MAX_PROJECTIONS = 8192, MAX_HASHES = 64, MAX_TABLES = 1024, MAX_CELLS = 1 << 22 };

static inline uint64_t min_size(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_size(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline uint64_t clamp_size(uint64_t value, uint64_t low, uint64_t high)
{
    return min_size(max_size(value, low), high);
}

static inline uint64_t divide_up(uint64_t value, uint64_t unit)
{
    return value / unit + (value % unit != 0);
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return divide_up(value, unit) * unit;
}

/* The product, or UINT64_MAX where it overflows: a size that every allocation and limit refuses. */
static inline uint64_t times(uint64_t a, uint64_t b)
{
    uint64_t product;
    return __builtin_mul_overflow(a, b, &product) ? UINT64_MAX : product;
}

/* Where part `part` starts when `total` things are cut into `parts` even parts. */
static inline uint64_t share_start(uint64_t total, uint64_t part, uint64_t parts)
{
    return total / parts * part + min_size(part, total % parts);
}

#endif
