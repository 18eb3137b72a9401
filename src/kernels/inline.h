/* Control over the compiler, for the kernels' inner loops. */
#ifndef DIBIT_KERNELS_INLINE_H
#define DIBIT_KERNELS_INLINE_H

/* Inlined with constant sizes, a function's loops unroll and its arrays become registers. */
#define INLINE static inline __attribute__((always_inline))

/* Keeps the compiler from regrouping a chain of additions, which would spill its terms to memory. */
#if defined __AVX512F__ || (defined __AVX2__ && !defined EMULATED_AVX512)
#define KEEP_IN_REGISTER(sum) __asm__("" : "+v"(sum))
#else
#define KEEP_IN_REGISTER(sum) (void)(sum)
#endif

#endif
