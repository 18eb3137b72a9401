#include "kernels/code_tables.h"

#define MAGNITUDE(y) ((y) < 0 ? -(y) : (y))
#define TERM(y, sign, large) (MAGNITUDE(y) * ((sign) == ((y) >= 0) ? 2 + (large) : 1 - (large)))
#define ENTRY(a, b, bits) (TERM(a, (bits)&1, (bits) >> 2 & 1) + TERM(b, (bits) >> 1 & 1, (bits) >> 3))
#define ENTRIES_4(a, b, bits)                                                                                \
    ENTRY(a, b, bits), ENTRY(a, b, (bits) + 1), ENTRY(a, b, (bits) + 2), ENTRY(a, b, (bits) + 3)
#define TABLE(a, b) ENTRIES_4(a, b, 0), ENTRIES_4(a, b, 4), ENTRIES_4(a, b, 8), ENTRIES_4(a, b, 12)
#define TABLES_4(a, b) TABLE(a, b), TABLE((a) + 1, b), TABLE((a) + 2, b), TABLE((a) + 3, b)
#define TABLES_16(b) TABLES_4(-8, b), TABLES_4(-4, b), TABLES_4(0, b), TABLES_4(4, b)
#define TABLES_64(b) TABLES_16(b), TABLES_16((b) + 1), TABLES_16((b) + 2), TABLES_16((b) + 3)
const _Alignas(64) uint8_t code_tables[16 * 16 * 16] = {TABLES_64(-8), TABLES_64(-4), TABLES_64(0),
                                                        TABLES_64(4)};
