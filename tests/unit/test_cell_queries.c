#include <setjmp.h>
#include <stdarg.h>

#include "tables/sweep.h"
#undef fail
#include <cmocka.h>

static void probes_outside_the_range_are_passed_over(void **state)
{
    (void)state;
    const uint32_t probes[] = {2, 5, 900, 6, 7};
    const routed_query query = {.probes = probes, .probe_count = 5};
    cell_queries it = {0};
    assert_int_equal(cell_queries_make(&it, &query, 1, false, 5, 2), DIBIT_OK);
    assert_int_equal(it.indexes.size, 2 * sizeof(uint32_t));
    cell_queries_free(&it);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(probes_outside_the_range_are_passed_over)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
