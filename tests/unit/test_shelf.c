/* Shelves in memory and in scratch, against a plain array. */
#include "base/machine.h"
#include "base/shelf.h"
#include "coding/gaussian.h"

#undef fail
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum { ITEMS = 9000, WORDS = 5, VISITS = 20000 };

static void add_visit(void *context, size_t which, void *item)
{
    (void)context;
    ((uint64_t *)item)[WORDS - 1] += which + 1;
}

static void read_last(void *context, size_t which, void *item)
{
    ((uint64_t *)context)[which] = ((const uint64_t *)item)[WORDS - 1];
}

static void check_shelf(const char *folder, int threads)
{
    pool memory = {0};
    uint32_t *indices = pool_take(&memory, VISITS, sizeof *indices);
    uint64_t *expected = pool_take(&memory, ITEMS, sizeof *expected),
             *read = pool_take(&memory, VISITS, sizeof *read), *items;
    shelf s;
    assert_int_equal(shelf_open(&s, ITEMS, WORDS * sizeof(uint64_t), folder), DIBIT_OK);
    assert_int_equal(shelf_get(&s, ITEMS - 2, 2, (void **)&items), DIBIT_OK);
    items[2 * WORDS - 1] = expected[ITEMS - 1] = 77;
    assert_int_equal(shelf_put(&s, ITEMS - 2, 2), DIBIT_OK);
    for (size_t i = 0; i < VISITS; i++) {
        indices[i] = i ? (uint32_t)(random_bits(1, STREAM_MATRIX, i) % (i % 2 ? ITEMS : 10)) : ITEMS - 1;
        expected[indices[i]] += i + 1;
    }
    assert_int_equal(shelf_visit(&s, indices, VISITS, &(shelf_visitor){add_visit, NULL, 0, 8, true, threads}),
                     DIBIT_OK);
    assert_int_equal(
        shelf_visit(&s, indices, VISITS, &(shelf_visitor){read_last, read, 0, 8, false, threads}), DIBIT_OK);
    for (size_t i = 0; i < VISITS; i++) assert_int_equal(read[i], expected[indices[i]]);
    shelf_close(&s);
    pool_free(&memory);
}

static void every_visit_is_made_once_in_memory_and_in_scratch(void **state)
{
    (void)state;
    check_shelf(NULL, 1);
    check_shelf(NULL, 3);
    check_shelf(default_scratch(), 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_visit_is_made_once_in_memory_and_in_scratch)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
