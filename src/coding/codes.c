#include "coding/codes.h"

#include "kernels/kernels.h"

void code_pack(const float *values, size_t count, float threshold, uint64_t *code)
{
    kernels()->dense->pack_code(values, count, threshold, code);
}
