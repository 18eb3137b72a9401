#include <immintrin.h>

#define THREE_INPUTS(a, b, c, table)                                                                         \
    (bits) _mm512_ternarylogic_epi64((__m512i)(a), (__m512i)(b), (__m512i)(c), table)
#define VECTOR_BYTES 64
#include "kernels/hamming_loops.h"

const hamming_kernels hamming_avx512bw = {distances, keep_near};
