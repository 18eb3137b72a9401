#define VECTOR_BYTES 32
#include "kernels/hamming_loops.h"

const hamming_kernels hamming_avx2 = {distances, keep_near};
