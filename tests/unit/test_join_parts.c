/* A join's codes against exact distances, and its lists against sorting all that they were offered. */
#include "base/order.h"
#include "coding/gaussian.h"
#include "join/codes.h"
#include "join/descent.h"
#include "join/rotation.h"
#include "kernels/kernels.h"

#undef fail
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum { WIDEST = 784, MOST_OFFERS = 600 };

static uint64_t next_bits(void)
{
    static uint64_t count;
    return random_bits(1, STREAM_CENTRES, count++);
}

static void a_rotation_keeps_lengths_and_spreads_a_spike(void **state)
{
    (void)state;
    pool memory = {0};
    for (size_t width = 16; width <= WIDEST; width += 48) {
        float values[WIDEST] = {0}, largest = 0;
        values[next_bits() % width] = 3;
        rotate(make_signs(width, width, &memory), width, values);
        for (size_t d = 0; d < width; d++) largest = fmaxf(largest, fabsf(values[d]));
        assert_float_equal(kernels()->dense->dot(values, values, width), 9, 1e-4);
        assert_true(largest < 5 * 3 / sqrtf((float)width));
    }
    pool_free(&memory);
}

/* Returns the root mean square of the rough keys' errors, in units of those that rounding_error expects. */
static double key_errors(size_t width, unsigned bits, float apart)
{
    enum { PAIRS = 200 };
    const row_shape shape = {DIBIT_FLOAT32, width};
    join_space s = {DIBIT_L2, {shape, shape}, width, .stride = width, .bits = bits};
    s.mean = pool_take(&s.memory, width, sizeof(float));
    s.signs = make_signs(7, width, &s.memory);
    const size_t bytes = whole_row_bytes(&s, MEMBERS);
    uint8_t *rows = pool_take(&s.memory, 2, bytes), *codes = pool_take(&s.memory, 2, code_bytes(&s));
    float *spare = pool_take(&s.memory, coding_bytes(&s, 2), 1), *a = (float *)(rows + sizeof(exact_row)),
          *b = (float *)(rows + bytes + sizeof(exact_row));
    tile_point *p = pool_take(&s.memory, 1, point_bytes(width)),
               *q = pool_take(&s.memory, 1, point_bytes(width));
    double squares = 0;
    for (size_t pair = 0; pair < PAIRS; pair++) {
        gaussian_row(1, next_bits(), width, a);
        gaussian_row(1, next_bits(), width, b);
        for (size_t d = 0; d < width; d++) b[d] = a[d] + apart * b[d];
        code_rows(&s, MEMBERS, rows, 2, spare, codes);
        const float exact = kernels()->dense->squared_distance(a, b, width);
        const tile_point *first = code_point(&s, codes, p),
                         *second = code_point(&s, codes + code_bytes(&s), q);
        const float key = point_key(first, second, width);
        assert_true(key == point_key(second, first, width));
        squares += pow((key - exact) / rounding_error(first, exact), 2);
        bounding_point(&s, codes, p);
        bounding_point(&s, codes + code_bytes(&s), q);
        assert_true(point_key(p, q, width) <= exact);
    }
    join_space_free(&s);
    return sqrt(squares / PAIRS);
}

static void rough_keys_have_their_stated_error_and_bounds_stay_below(void **state)
{
    (void)state;
    const size_t widths[] = {32, 96, 256, WIDEST};
    for (size_t i = 0; i < sizeof widths / sizeof *widths; i++) {
        for (unsigned bits = 4; bits <= 8; bits += 4) {
            const double errors = key_errors(widths[i], bits, 0.6F);
            assert_true(errors > 0.7 && errors < 1.4);
            key_errors(widths[i], bits, 0.003F);
        }
    }
}

static void offer_in_turn(tile_entry *list, size_t depth, const tile_entry *entries, size_t count)
{
    for (size_t i = 0; i < count; i++)
        kernels()->tile->insert(&(tile_lists){list, &(uint8_t){0}, depth}, &(tile_offer){.entry = entries[i]},
                                1, &(float){0});
}

static void offer_in_runs(tile_entry *list, size_t depth, const tile_entry *entries, size_t count)
{
    tile_entry run[MOST_OFFERS], spare[MOST_OFFERS];
    for (size_t first = 0, taken; first < count; first += taken) {
        taken = min_size(1 + next_bits() % 90, count - first);
        memcpy(run, entries + first, taken * sizeof *run);
        sort_entries(run, taken, spare);
        for (size_t i = 1; i < taken; i++) assert_true(run[i - 1] <= run[i]);
        merge_entries(list, depth, run, sort_distinct(run, taken), spare);
    }
}

static void a_list_is_the_best_of_its_offers_in_any_order(void **state)
{
    (void)state;
    for (size_t trial = 0; trial < 400; trial++) {
        const size_t depth = LIST_BLOCK * (1 + trial % 12), count = next_bits() % MOST_OFFERS;
        tile_entry offers[MOST_OFFERS], lists[2][12 * LIST_BLOCK];
        for (size_t i = 0; i < count; i++) {
            const uint64_t row = next_bits() % 300;
            const float key =
                trial % 3 ? ldexpf((float)(row * 37 % 101) - 20, (int)(row % 5) * (int)(trial % 7)) : 1;
            offers[i] = make_entry(key, row << trial % 27);
            assert_true(entry_key(offers[i]) >= key && entry_id(offers[i]) == row << trial % 27);
        }
        clear_lists(lists[0], depth);
        clear_lists(lists[1], depth);
        offer_in_turn(lists[0], depth, offers, count);
        offer_in_runs(lists[1], depth, offers, count);
        const size_t length = min_size(sort_distinct(offers, count), depth);
        assert_int_equal(list_length(lists[0], depth), length);
        assert_memory_equal(lists[0], offers, length * sizeof *offers);
        assert_memory_equal(lists[0], lists[1], depth * sizeof *offers);
    }
}

static void a_circle_has_each_neighbour_once_and_the_new_ones_first(void **state)
{
    (void)state;
    const circle_shape shape = {2, LIST_BLOCK};
    tile_entry list[] = {make_entry(1, 5) ^ ENTRY_NEW, make_entry(2, 6), make_entry(3, 7)}, forward[2],
               reverse[LIST_BLOCK];
    start_circle(shape, list, forward);
    assert_false(has_news(list, 2));
    assert_true(list[2] & ENTRY_NEW);
    clear_lists(reverse, LIST_BLOCK);
    /* Rows 6 and 9 list row 0, which lists 6 too. */
    const reverse_edge edges[] = {reverse_edge_of(6, make_entry(2, 0), 0),
                                  reverse_edge_of(9, make_entry(4, 0), 1)};
    add_reverse_edges(shape, forward, &(tile_lists){reverse, &(uint8_t){0}, LIST_BLOCK}, 0, edges, 2);
    uint64_t members[MOST_CIRCLE + 1];
    size_t fresh;
    assert_int_equal(circle_members(shape, forward, reverse, members, &fresh), 3);
    assert_int_equal(fresh, 2);
    const uint64_t expected[] = {6 << 1 | HAS_LIST, 9 << 1 | HAS_LIST, 5 << 1 | HAS_LIST};
    assert_memory_equal(members, expected, sizeof expected);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_rotation_keeps_lengths_and_spreads_a_spike),
        cmocka_unit_test(rough_keys_have_their_stated_error_and_bounds_stay_below),
        cmocka_unit_test(a_list_is_the_best_of_its_offers_in_any_order),
        cmocka_unit_test(a_circle_has_each_neighbour_once_and_the_new_ones_first)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
