#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>

#include "kernels/kernels.h"

static bool always(void)
{
    return true;
}

#ifdef __x86_64__
static bool has_avx2(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
           __builtin_cpu_supports("popcnt");
}

static bool has_avx512bw(void)
{
    return has_avx2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
           __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
}

static bool has_avx512(void)
{
    return has_avx512bw() && __builtin_cpu_supports("avx512vnni") &&
           __builtin_cpu_supports("avx512vpopcntdq");
}
#elif defined __aarch64__
static bool has_dot_product(void)
{
    return getauxval(AT_HWCAP) & HWCAP_ASIMDDP;
}
#endif

/* From the slowest up. A processor that lacks one set lacks all after it. */
static const struct {
    kernel_set set;
    bool (*supported)(void);
} sets[] = {
    {{"scalar", &dense_scalar, &scan_scalar, &likelihood_scalar, &select_scalar, &tile_scalar,
      &hamming_scalar},
     always},
#ifdef __x86_64__
    {{"avx2", &dense_avx2, &scan_avx2, &likelihood_avx2, &select_avx2, &tile_avx2, &hamming_avx2}, has_avx2},
    {{"avx512bw", &dense_avx512bw, &scan_avx512bw, &likelihood_avx512bw, &select_avx512bw, &tile_avx512bw,
      &hamming_avx512bw},
     has_avx512bw},
    {{"avx512", &dense_avx512bw, &scan_avx512, &likelihood_avx512, &select_avx512bw, &tile_avx512,
      &hamming_avx512bw},
     has_avx512},
#elif defined __aarch64__
    {{"neon", &dense_neon, &scan_neon, &likelihood_neon, &select_scalar, &tile_neon, &hamming_scalar},
     has_dot_product},
#endif
};

static const kernel_set *chosen;
const kernel_set *_Atomic kernels_in_use;
static pthread_once_t once = PTHREAD_ONCE_INIT;

const kernel_set *kernels_available(size_t index)
{
    return index < sizeof sets / sizeof *sets && sets[index].supported() ? &sets[index].set : NULL;
}

static const char *wanted(void)
{
    const char *name = getenv("DIBIT_KERNELS");
    return name && *name ? name : NULL;
}

static void choose(void)
{
    const char *name = wanted();
    for (size_t i = 0; kernels_available(i); i++) {
        chosen = &sets[i].set;
        if (name && strcmp(name, chosen->name) == 0) break;
    }
}

const kernel_set *kernels_choose(void)
{
    pthread_once(&once, choose);
    kernels_in_use = chosen;
    return chosen;
}

dibit_status kernels_check(void)
{
    const char *name = wanted();
    if (!name || strcmp(name, kernels()->name) == 0) return DIBIT_OK;
    char names[64] = "";
    for (size_t i = 0, used = 0; kernels_available(i); i++)
        used += (size_t)snprintf(names + used, sizeof names - used, "%s%s", i ? ", " : "", sets[i].set.name);
    return fail_usage("DIBIT_KERNELS is '%s', but this processor runs only: %s", name, names);
}
