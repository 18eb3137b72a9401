/* Selection and sorting against qsort, on keys that are spread, tied, and wildly scaled. */
#include <stdlib.h>
#include <string.h>

#include "coding/gaussian.h"
#include "tables/shortlist.h"

#undef fail
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum { MOST = 3000, TRIALS = 1500 };

static uint64_t next_bits(void)
{
    static uint64_t count;
    return random_bits(1, STREAM_CENTRES, count++);
}

static float random_key(int kind)
{
    float uniform = (float)(next_bits() % 1000003) / 1000003;
    if (kind == 0) return uniform - 0.5F;
    if (kind == 1) return floorf(uniform * 4);
    if (kind == 2) return ldexpf(1, (int)(uniform * 200) - 100);
    return kind == 3 ? 1 + floorf(uniform * 5) * 0x1p-23F : 7;
}

static int compare(const void *a, const void *b)
{
    return neighbor_before(b, a) - neighbor_before(a, b);
}

/* Fills `list` with distinct ids in a scattered order, and `sorted` with the same in order. */
static size_t random_list(int trial, neighbor *list, neighbor *sorted)
{
    size_t count = 1 + next_bits() % (trial % 10 ? 150 : MOST);
    for (size_t i = 0; i < count; i++)
        list[i] = (neighbor){.id = i * 7919 % 3001, .key = random_key(trial / 10 % 5)};
    memcpy(sorted, list, count * sizeof *list);
    qsort(sorted, count, sizeof *sorted, compare);
    return count;
}

static void the_best_come_sorted_with_ties_by_id(void **state)
{
    (void)state;
    static neighbor list[MOST], sorted[MOST];
    for (int trial = 0; trial < TRIALS; trial++) {
        size_t count = random_list(trial, list, sorted), top = next_bits() % (count + 3);
        size_t kept = neighbors_keep_best(list, count, top);
        assert_int_equal(kept, top && top < count ? top : count);
        assert_memory_equal(list, sorted, kept * sizeof *list);
    }
}

static void a_cut_keeps_a_prefix_of_the_order(void **state)
{
    (void)state;
    static neighbor list[MOST], sorted[MOST];
    static float keys[MOST];
    static uint32_t places[MOST];
    for (int trial = 0; trial < TRIALS; trial++) {
        size_t count = random_list(trial, list, sorted), least = 1 + next_bits() % count;
        size_t most = least + (trial % 2 ? 0 : next_bits() % 9);
        for (size_t i = 0; i < count; i++) {
            keys[i] = list[i].key;
            places[i] = (uint32_t)list[i].id;
        }
        shortlist cut = {keys, places, (uint32_t)count, MOST, INFINITY};
        shortlist_cut(&cut, least, most);
        assert_in_range(cut.count, least, most);
        assert_true(cut.cutoff >= sorted[least - 1].key);
        for (size_t i = 0; i < cut.count; i++) list[i] = (neighbor){.id = places[i], .key = keys[i]};
        qsort(list, cut.count, sizeof *list, compare);
        assert_memory_equal(list, sorted, cut.count * sizeof *list);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(the_best_come_sorted_with_ties_by_id),
                                       cmocka_unit_test(a_cut_keeps_a_prefix_of_the_order)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
