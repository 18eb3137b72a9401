#include <string.h>

#include "harness.h"

/* Few distinct values, so that bounds tie with keys. */
static float random_key(void)
{
    return (float)(random_bits() % 13) - 6.5F;
}

/* Two lists with the same entries. */
static void make_twins(size_t count, size_t capacity, shortlist twins[2])
{
    float cutoff = random_key();
    for (int side = 0; side < 2; side++)
        twins[side] = (shortlist){random_floats(capacity), random_picks(capacity, UINT32_MAX),
                                  (uint32_t)count, (uint32_t)capacity, cutoff};
    for (size_t i = 0; i < count; i++) twins[0].keys[i] = twins[1].keys[i] = random_key();
    memcpy(twins[1].places, twins[0].places, count * sizeof *twins[0].places);
}

static void expect_twins(const char *kernel, const shortlist twins[2])
{
    size_t count = twins[0].count;
    expect_equal(kernel, count, twins[0].count, twins[1].count);
    expect_same(kernel, count, twins[0].keys, twins[1].keys, count * sizeof *twins[0].keys);
    expect_same(kernel, count, twins[0].places, twins[1].places, count * sizeof *twins[0].places);
}

static void compare_list(const select_kernels *select, size_t count)
{
    shortlist twins[2];
    make_twins(count, count, twins);
    float bound = twins[0].cutoff, expected[2], got[2], *distinct = random_floats(count);
    if (count) {
        select_scalar.range(distinct, count, expected);
        select->range(distinct, count, got);
        expect_same("range", count, expected, got, sizeof got);
    }
    expect_equal("count_up_to", count, (double)select_scalar.count_up_to(twins[0].keys, count, bound),
                 (double)select->count_up_to(twins[1].keys, count, bound));
    select_scalar.keep_up_to(&twins[0], bound);
    select->keep_up_to(&twins[1], bound);
    expect_twins("keep_up_to", twins);
    release_arrays();
}

static void compare_collect(const select_kernels *select, size_t count)
{
    enum { LISTS = 3, BLOCKS = 5 };
    shortlist twins[LISTS][2], *lists[2][LISTS];
    for (size_t q = 0; q < LISTS; q++) {
        make_twins(q, BLOCK_ROWS + q + random_bits() % 80, twins[q]);
        for (int side = 0; side < 2; side++) lists[side][q] = &twins[q][side];
    }
    uint32_t *places = random_picks(BLOCKS * BLOCK_ROWS, UINT32_MAX);
    scan_hit *hits = random_bytes(count * sizeof *hits);
    for (scan_hit *hit = hits; hit < hits + count; hit++) {
        hit->query %= LISTS;
        hit->block %= BLOCKS;
        if (random_bits() % 4 == 0) hit->mask = UINT16_MAX;
        for (size_t i = 0; i < BLOCK_ROWS; i++) hit->keys[i] = random_key();
    }
    expect_equal("collect", count, (double)select_scalar.collect(hits, count, places, lists[0]),
                 (double)select->collect(hits, count, places, lists[1]));
    for (size_t q = 0; q < LISTS; q++) expect_twins("collect", twins[q]);
    release_arrays();
}

void compare_selection(const select_kernels *select)
{
    for (size_t count = 0; count < 70; count++) {
        compare_list(select, count);
        compare_collect(select, count);
    }
}
