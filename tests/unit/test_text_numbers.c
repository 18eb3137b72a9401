/* The readers' number parser, against the C library's. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>
#include <math.h>

#include "formats/read/streams/text.h"

static uint64_t next_random(uint64_t *state)
{
    *state = *state * 6364136223846793005 + 1442695040888963407;
    return *state ^ *state >> 32;
}

static void expect_as_strtof(const char *text)
{
    char line[600] = "", *end;
    snprintf(line, sizeof line - LINE_PADDING, "%s", text);
    float found = 0, wanted = strtof(line, &end);
    const char *stop = parse_number(line, '.', &found);
    if (end == line ? stop != NULL
                    : stop != end || signbit(found) != signbit(wanted) ||
                          (found != wanted && !(isnan(found) && isnan(wanted))))
        fail_msg("'%s' gave %a, not %a", text, found, wanted);
}

static void odd_spellings(void **unused)
{
    (void)unused;
    static const char *const texts[] = {"0",
                                        "-0",
                                        "+7",
                                        "007",
                                        "9999",
                                        "10000",
                                        "1.",
                                        ".5",
                                        "-.5",
                                        ".",
                                        "-",
                                        "",
                                        "e5",
                                        "1e",
                                        "1e+",
                                        "1E5",
                                        "12x",
                                        "nan",
                                        "-NaN",
                                        "inf",
                                        "-Infinity",
                                        "in",
                                        "1e39",
                                        "1e-46",
                                        "0e999",
                                        "1e99999999999",
                                        "1e-99999999999",
                                        "3.4028235e38",
                                        "3.4028236e38",
                                        "1.17549435e-38",
                                        "1.4e-45",
                                        "7e-46",
                                        "16777217",
                                        "16777219",
                                        "18446744073709551616",
                                        "0.000000000000000000000000000001",
                                        "16777217.000000000000000000001"};
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++) expect_as_strtof(texts[i]);
}

static void floats_and_the_points_half_way_between(void **unused)
{
    (void)unused;
    uint64_t state = 1;
    for (int i = 0; i < 50000; i++) {
        uint32_t bits = (uint32_t)next_random(&state);
        float value;
        memcpy(&value, &bits, sizeof value);
        int digits = (int)(next_random(&state) % 30);
        char text[128];
        snprintf(text, sizeof text, i % 2 ? "%.*e" : "%.*f", digits, value);
        expect_as_strtof(text);
        snprintf(text, sizeof text, "%.*e", digits, ((double)value + nextafterf(value, 0)) / 2);
        expect_as_strtof(text);
    }
}

static void decimal_commas(void **unused)
{
    (void)unused;
    const char line[32] = "-12,25e1;3.5";
    float value;
    assert_ptr_equal(parse_number(line, ',', &value), line + 8);
    assert_true(value == -122.5F);
    assert_ptr_equal(parse_number(line + 9, ',', &value), line + 10);
    assert_true(value == 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(odd_spellings),
        cmocka_unit_test(floats_and_the_points_half_way_between),
        cmocka_unit_test(decimal_commas),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
