/* The kernels in use. A family has a scalar reference in FAMILY_scalar.c and a version for each instruction
 * set in FAMILY_ISA.c. Every version gives the same bits as the reference, so results do not depend on the
 * processor. */
#ifndef DIBIT_KERNELS_KERNELS_H
#define DIBIT_KERNELS_KERNELS_H

#include "base/status.h"
#include "kernels/dense.h"
#include "kernels/hamming.h"
#include "kernels/likelihood.h"
#include "kernels/scan.h"
#include "kernels/select.h"
#include "kernels/tile.h"

typedef struct {
    const char *name;
    const dense_kernels *dense;
    const scan_kernels *scan;
    const likelihood_kernels *likelihood;
    const select_kernels *select;
    const tile_kernels *tile;
    const hamming_kernels *hamming;
} kernel_set;

extern const kernel_set *_Atomic kernels_in_use;
const kernel_set *kernels_choose(void);

/* The best set for this processor, or the one that DIBIT_KERNELS names. Chosen once. */
static inline const kernel_set *kernels(void)
{
    const kernel_set *set = kernels_in_use;
    return set ? set : kernels_choose();
}

/* Fails where DIBIT_KERNELS names a set that is unknown or that this processor lacks. */
dibit_status kernels_check(void);
/* The sets that this processor can run, the reference first; NULL after the last. */
const kernel_set *kernels_available(size_t index);

#endif
