#ifndef DIBIT_KERNELS_INLINE_H
#define DIBIT_KERNELS_INLINE_H

/* Inlined with constant sizes, a function's loops unroll and its arrays become registers. */
#define INLINE static inline __attribute__((always_inline))

#endif
