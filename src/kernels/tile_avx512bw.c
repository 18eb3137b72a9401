#include "kernels/tile_avx512.h"

/* A sum starts from what the lift will add to it, negated. */
INLINE ints start_dots(const tile_point *query)
{
    return (ints)_mm512_mullo_epi16((__m512i)all_ints(query->sums), _mm512_set1_epi16(-LIFT));
}

INLINE ints add_products(ints dots, ints members, ints four)
{
    const __m512i products = _mm512_maddubs_epi16((__m512i)members, (__m512i)four);
#ifdef __AVX512F__
    /* Given the intrinsic, GCC regroups the additions and spills their terms. */
    __asm__("vpaddw %1, %0, %0" : "+v"(dots) : "v"(products));
    return dots;
#else
    return (ints)_mm512_add_epi16((__m512i)dots, products);
#endif
}

INLINE ints finish_dots(ints dots)
{
    return (ints)_mm512_madd_epi16((__m512i)dots, _mm512_set1_epi16(1));
}

#include "kernels/tile_loops.h"

const tile_kernels tile_avx512bw = TILE_KERNELS;
