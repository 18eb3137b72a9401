#include "kernels/tile_avx512.h"

/* A sum starts from what the lift will add to it, negated. */
INLINE ints start_dots(const tile_point *query)
{
    return (ints)_mm512_madd_epi16((__m512i)all_ints(query->sums), _mm512_set1_epi16(-LIFT));
}

INLINE ints add_products(ints dots, ints members, ints four)
{
    return (ints)_mm512_dpbusd_epi32((__m512i)dots, (__m512i)members, (__m512i)four);
}

INLINE ints finish_dots(ints dots)
{
    return dots;
}

#include "kernels/tile_loops.h"

const tile_kernels tile_avx512 = TILE_KERNELS;
