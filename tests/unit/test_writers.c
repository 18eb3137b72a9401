#include <float.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "formats/read/results/results.h"
#include "formats/write/text.h"
#undef fail
#include <cmocka.h>

static const char *text_of(float value)
{
    static char text[NUMBER_BYTES];
    *put_float(text, value) = 0;
    return text;
}

static void floats_have_their_usual_spelling(void **state)
{
    (void)state;
    const struct {
        float value;
        const char *text;
    } cases[] = {{0, "0.0"},
                 {-0.0f, "0.0"},
                 {1, "1.0"},
                 {-1, "-1.0"},
                 {0.1f, "0.1"},
                 {0.99999994f, "0.99999994"},
                 {1234.5f, "1234.5"},
                 {100, "100.0"},
                 {0.0001f, "0.0001"},
                 {1e-5f, "1e-05"},
                 {1.5e12f, "1.5e+12"},
                 {16777216, "16777216.0"},
                 {FLT_MAX, "3.4028235e+38"},
                 {FLT_TRUE_MIN, "1e-45"},
                 {-INFINITY, "-inf"},
                 {NAN, "nan"}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_string_equal(text_of(cases[i].value), cases[i].text);
}

static void check_reads_back(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    const char *text = text_of(value);
    assert_true(strtof(text, NULL) == value);
    assert_true((float)strtod(text, NULL) == value);
    assert_true(strlen(text) <= 15);
}

static void floats_read_back_exactly(void **state)
{
    (void)state;
    const uint32_t infinity = 0x7f800000, mantissa = 1 << 23;
    for (uint32_t bits = 1; bits < infinity; bits += 4999) check_reads_back(bits);
    for (uint32_t power = mantissa; power < infinity; power += mantissa)
        for (uint32_t bits = power - 2; bits <= power + 2; bits++) check_reads_back(bits);
}

static void integers_match_printf(void **state)
{
    (void)state;
    for (uint64_t power = 1, digits = 1; digits <= 20; power *= 10, digits++) {
        const uint64_t values[] = {power - 1, power, power + 7, UINT64_MAX / power};
        for (int i = 0; i < 4; i++) {
            char text[NUMBER_BYTES], expected[NUMBER_BYTES];
            *put_integer(text, values[i]) = 0;
            snprintf(expected, sizeof expected, "%llu", (unsigned long long)values[i]);
            assert_string_equal(text, expected);
        }
    }
}

static void narrow_formats_refuse_wide_ids(void **state)
{
    (void)state;
    const writer *w;
    result_shape shape = {.kind = OUTPUT_LISTS, .query_count = 1, .row_count = (uint64_t)1 << 31, .top = 1};
    assert_int_equal(writer_choose(NULL, "a.ibin", &shape, &w), DIBIT_OK);
    shape.row_count++;
    assert_int_equal(writer_choose(NULL, "a.ibin", &shape, &w), DIBIT_USAGE);
    assert_int_equal(writer_choose(NULL, "a.IVECS", &shape, &w), DIBIT_USAGE);
    assert_non_null(strstr(dibit_error_message(), "2147483649 rows"));
    buffer header = {0};
    shape.query_count = (uint64_t)1 << 32;
    assert_int_equal(ibin_writer.header(&shape, 0, &header), DIBIT_USAGE);
    assert_int_equal(hdf5_writer.header(&shape, 0, &header), DIBIT_OK);
    assert_in_range(header.size, 1, 16 * KIB);
    buffer_free(&header);
}

static void collect_id(void *ids, uint64_t query, uint64_t id, float score)
{
    assert_int_equal(query, 0);
    assert_true(score == 0.5f);
    buffer_append(ids, &id, sizeof id);
}

static void wide_ids_read_back(void **state)
{
    (void)state;
    const uint64_t starts[] = {0, 2}, ids[] = {((uint64_t)1 << 32) + 5, ((uint64_t)1 << 40) - 1};
    const float scores[] = {0.5f, 0.5f};
    const dibit_results results = {.query_count = 1, .starts = starts, .ids = ids, .scores = scores};
    const result_shape shape = {OUTPUT_LISTS, DIBIT_COSINE, 1, (uint64_t)1 << 40, 3, false, false};
    const char *const formats[] = {"tsv", "csv", "jsonl", "npy", "h5", "pb", "mtx"};
    for (size_t i = 0; i < sizeof formats / sizeof *formats; i++) {
        const writer *w = writer_named(formats[i]);
        buffer bytes = {0}, found = {0};
        if (w->header) assert_int_equal(w->header(&shape, 2, &bytes), DIBIT_OK);
        for (int section = 0; section < MAX_SECTIONS && w->append[section]; section++)
            w->append[section](&shape, &results, 0, &bytes);
        char path[64];
        snprintf(path, sizeof path, "wide-XXXXXX.%s", formats[i]);
        int fd = mkstemps(path, (int)strlen(formats[i]) + 1);
        assert_int_equal(write(fd, bytes.data, bytes.size), bytes.size);
        close(fd);
        result_file file = {.path = path, .context = &found, .on_entry = collect_id};
        const dibit_status status = results_read(&file);
        unlink(path);
        assert_int_equal(status, DIBIT_OK);
        assert_int_equal(found.size, sizeof ids);
        assert_memory_equal(found.data, ids, sizeof ids);
        buffer_free(&bytes);
        buffer_free(&found);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(floats_have_their_usual_spelling), cmocka_unit_test(floats_read_back_exactly),
        cmocka_unit_test(integers_match_printf), cmocka_unit_test(narrow_formats_refuse_wide_ids),
        cmocka_unit_test(wide_ids_read_back)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
