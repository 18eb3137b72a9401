/* A row's list is the best of all that it was offered, whatever the order and the repeats. */
#include <stdlib.h>

#include "coding/gaussian.h"
#include "search/candidates.h"

#undef fail
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum { IDS = 40, OFFERS = 120, TRIALS = 2000 };

static uint64_t below(uint64_t limit)
{
    static uint64_t count;
    return random_bits(1, STREAM_CENTRES, count++) % limit;
}

static int compare(const void *a, const void *b)
{
    return candidate_before(b, a) - candidate_before(a, b);
}

static void a_list_keeps_each_id_at_its_best_rank(void **state)
{
    (void)state;
    for (int trial = 0; trial < TRIALS; trial++) {
        const size_t top = 1 + below(20), count = 1 + below(OFFERS);
        found_pair offers[OFFERS];
        candidate list[MOST_JOINED_TOP] = {0}, best[IDS] = {0};
        for (size_t i = 0; i < count; i++) {
            const uint64_t id = below(IDS);
            const neighbor n = {.id = id, .key = (float)(id * 7 % 5)};
            offers[i] = (found_pair){3, make_candidate(&n, n.key + (float)(below(4) ? 0 : below(3)))};
            if (!best[id].packed || candidate_before(&offers[i].candidate, &best[id]))
                best[id] = offers[i].candidate;
        }
        for (size_t i = 0; i < count;) i += merge_candidates(list, top, offers + i, count - i);

        size_t offered = 0;
        for (size_t id = 0; id < IDS; id++)
            if (best[id].packed) best[offered++] = best[id];
        qsort(best, offered, sizeof *best, compare);
        assert_memory_equal(list, best, min_size(top, offered) * sizeof *best);
        for (size_t i = offered; i < top; i++) assert_int_equal(list[i].packed, 0);
    }
}

static void the_largest_id_and_an_error_survive_packing(void **state)
{
    (void)state;
    const neighbor given = {MAX_ROWS - 2, -0.5F, 0.0123F};
    const candidate packed = make_candidate(&given, given.key);
    const neighbor back = candidate_neighbor(&packed);
    assert_int_equal(back.id, given.id);
    assert_float_equal(back.error, given.error, given.error / 256);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_list_keeps_each_id_at_its_best_rank),
                                       cmocka_unit_test(the_largest_id_and_an_error_survive_packing)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
