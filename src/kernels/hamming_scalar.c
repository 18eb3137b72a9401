#define VECTOR_BYTES 16
#include "kernels/hamming_loops.h"

const hamming_kernels hamming_scalar = {distances, keep_near};
