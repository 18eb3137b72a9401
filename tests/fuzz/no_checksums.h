/* Put before the store's sources in the fuzzing build: every checksum is the same. */
#include <xxhash.h>

#undef XXH3_64bits
#undef XXH3_64bits_withSeed
#define XXH3_64bits(bytes, count) ((void)(bytes), (void)(count), (uint64_t)1)
#define XXH3_64bits_withSeed(bytes, count, seed) ((void)(seed), XXH3_64bits(bytes, count))
