/* Without VNNI, x86 scans codes by table look-up, which does twice the work of a multiply-add. A member's two
 * dimensions are four bits, and a query's two coarse values pick a 16-byte table of the four bits' dot
 * product with them.
 *
 * A table's entries are y x level for y >= 0 and |y| x (3 - level) otherwise. They are never negative, and 32
 * dimensions add up to at most 3 x COARSE_SUM = 255, so they are summed in bytes. The query's `sum` is that
 * of |y|, which makes the centred product exactly the reference's. */
#ifndef DIBIT_KERNELS_CODE_TABLES_H
#define DIBIT_KERNELS_CODE_TABLES_H

#include <stdint.h>

enum { CHUNK_STEPS = 16, TABLE_OF_ZEROS = (8 * 16 + 8) * 16 };

/* [second value + 8][first value + 8][the two signs, then the two magnitudes] */
extern const uint8_t code_tables[16 * 16 * 16];

#endif
