/* The library's calls that need no MPI, against scores computed here from the rows. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdlib.h>

#include "dibit.h"

enum { ROWS = 400, DIMENSION = 300, WORDS = 8 };

typedef struct {
    float values[ROWS][DIMENSION], norms[ROWS];
    uint64_t codes[ROWS][WORDS];
} side;

static side a, b;

static dibit_array array_of(const side *s)
{
    return (dibit_array){
        .size = sizeof(dibit_array), .dimension = DIMENSION, .count = ROWS, .values = s->values};
}

static int make_rows(void **state)
{
    (void)state;
    unsigned short seed[3] = {4, 5, 6};
    for (size_t row = 0; row < ROWS; row++) {
        double noise = 2 * erand48(seed), length = 0.5 + 3 * erand48(seed);
        for (size_t d = 0; d < DIMENSION; d++) {
            a.values[row][d] = (float)(erand48(seed) - 0.5);
            b.values[row][d] = (float)(length * (a.values[row][d] + noise * (erand48(seed) - 0.5)));
        }
    }
    return 0;
}

static double true_score(dibit_metric metric, size_t row)
{
    double aa = 0, bb = 0, ab = 0;
    for (size_t d = 0; d < DIMENSION; d++) {
        aa += (double)a.values[row][d] * a.values[row][d];
        bb += (double)b.values[row][d] * b.values[row][d];
        ab += (double)a.values[row][d] * b.values[row][d];
    }
    return metric == DIBIT_COSINE ? ab / sqrt(aa * bb) : metric == DIBIT_L2 ? sqrt(aa + bb - 2 * ab) : ab;
}

static dibit_coder *encode_both(dibit_metric metric, dibit_estimator estimator)
{
    dibit_options options = DIBIT_OPTIONS_INIT;
    options.metric = metric;
    options.estimator = estimator;
    dibit_coder *coder;
    assert_int_equal(dibit_coder_create(DIBIT_FLOAT32, DIMENSION, &options, &coder), DIBIT_OK);
    assert_int_equal(dibit_coder_words(coder), WORDS);
    dibit_array a_rows = array_of(&a), b_rows = array_of(&b);
    assert_int_equal(dibit_coder_encode(coder, &a_rows, (uint64_t *)a.codes, a.norms), DIBIT_OK);
    assert_int_equal(dibit_coder_encode(coder, &b_rows, (uint64_t *)b.codes, b.norms), DIBIT_OK);
    return coder;
}

static void misses_are_the_size_of_their_standard_errors(void **state)
{
    (void)state;
    for (dibit_metric metric = DIBIT_COSINE; metric <= DIBIT_INNER_PRODUCT; metric++) {
        for (dibit_estimator kind = DIBIT_ESTIMATOR_MLE; kind <= DIBIT_ESTIMATOR_SIGN; kind++) {
            dibit_coder *coder = encode_both(metric, kind);
            float scores[ROWS], errors[ROWS];
            dibit_coder_estimate(coder, ROWS, (uint64_t *)a.codes, a.norms, (uint64_t *)b.codes, b.norms,
                                 scores, errors);
            double squares = 0;
            for (size_t row = 0; row < ROWS; row++)
                squares += pow((scores[row] - true_score(metric, row)) / errors[row], 2);
            assert_float_equal(sqrt(squares / ROWS), 0.95, 0.15);
            dibit_coder_free(coder);
        }
    }
}

static void a_sparse_row_has_the_code_of_its_dense_form(void **state)
{
    (void)state;
    const int8_t dense[2][5] = {{0, 3, 0, 0, -4}, {0}};
    const dibit_entry entries[] = {{1, 3}, {4, -4}};
    const uint64_t starts[] = {0, 2, 2};
    const dibit_array arrays[2] = {{sizeof(dibit_array), DIBIT_INT8, 5, 2, dense, NULL},
                                   {sizeof(dibit_array), DIBIT_SPARSE, 5, 2, entries, starts}};
    uint64_t codes[2][2 * WORDS];
    for (size_t i = 0; i < 2; i++) {
        dibit_coder *coder;
        float norms[2], scores[2];
        assert_int_equal(dibit_coder_create(arrays[i].type, 5, NULL, &coder), DIBIT_OK);
        assert_int_equal(dibit_coder_encode(coder, &arrays[1 - i], codes[i], norms), DIBIT_USAGE);
        assert_int_equal(dibit_coder_encode(coder, &arrays[i], codes[i], norms), DIBIT_OK);
        dibit_coder_estimate(coder, 2, codes[0], norms, codes[i], norms, scores, NULL);
        assert_true(scores[0] == 1 && isnan(scores[1]));
        dibit_coder_free(coder);
    }
}

static void bad_rows_and_options_are_refused(void **state)
{
    (void)state;
    dibit_coder *coder = encode_both(DIBIT_L2, DIBIT_ESTIMATOR_MLE);
    dibit_array rows = array_of(&a);
    a.values[123][7] = NAN;
    assert_int_equal(dibit_coder_encode(coder, &rows, (uint64_t *)a.codes, a.norms), DIBIT_FAILED);
    assert_string_equal(dibit_error_message(), "row 123 holds NaN or infinity");
    rows.dimension--;
    assert_int_equal(dibit_coder_encode(coder, &rows, (uint64_t *)a.codes, a.norms), DIBIT_USAGE);
    dibit_coder_free(coder);

    const dibit_entry falling[] = {{3, 1}, {2, 1}};
    rows = (dibit_array){sizeof rows, DIBIT_SPARSE, 5, 1, falling, (const uint64_t[]){0, 2}};
    assert_int_equal(dibit_coder_create(DIBIT_SPARSE, 5, NULL, &coder), DIBIT_OK);
    assert_int_equal(dibit_coder_encode(coder, &rows, (uint64_t *)a.codes, a.norms), DIBIT_FAILED);
    dibit_coder_free(coder);

    dibit_options options = {0};
    assert_int_equal(dibit_coder_create(DIBIT_FLOAT32, 5, &options, &coder), DIBIT_USAGE);
    assert_int_equal(dibit_coder_create(DIBIT_FLOAT32, 0, NULL, &coder), DIBIT_USAGE);
    assert_int_equal(dibit_coder_create(DIBIT_TEXT, 5, NULL, &coder), DIBIT_USAGE);
    assert_null(coder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(misses_are_the_size_of_their_standard_errors, make_rows),
        cmocka_unit_test(a_sparse_row_has_the_code_of_its_dense_form),
        cmocka_unit_test_setup(bad_rows_and_options_are_refused, make_rows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
