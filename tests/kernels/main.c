#include <stdio.h>
#include <string.h>

#include "harness.h"

enum { EXIT_SKIPPED = 77 };

static const kernel_set *set_to_compare(size_t index)
{
#ifdef EMULATED_AVX512
    static const kernel_set emulated[] = {
        {"avx512bw through SIMDe", &dense_avx512bw, &scan_avx512bw, &likelihood_avx512bw, &select_avx512bw,
         &tile_avx512bw, &hamming_scalar},
        {"avx512 through SIMDe", &dense_avx512bw, &scan_avx512, &likelihood_avx512, &select_avx512bw,
         &tile_avx512, &hamming_scalar}};
    /* The emulation itself needs AVX2. */
    return index < COUNT(emulated) && kernels_available(1) ? &emulated[index] : NULL;
#else
    return kernels_available(index + 1);
#endif
}

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "--time") == 0) {
        time_sets();
        return 0;
    }
    if (argc > 1) {
        fprintf(stderr, "usage: %s [--time]\n", argv[0]);
        return 2;
    }
    if (!set_to_compare(0)) {
        puts("skipped: this processor runs only the reference");
        return EXIT_SKIPPED;
    }
    bool failed = false;
    for (size_t i = 0; set_to_compare(i); i++) {
        size_t differences = compare_set(set_to_compare(i));
        printf("%s: %zu differences from the reference\n", set_to_compare(i)->name, differences);
        failed |= differences > 0;
    }
    return failed;
}
