#include "estimate/coder.h"

#include <stdlib.h>

#include "base/array.h"
#include "base/options.h"
#include "coding/codes.h"

enum { USUAL_PROJECTIONS = 256 };

static dibit_status check_request(row_shape shape, const dibit_options *options)
{
    uint64_t most = shape.type == DIBIT_SPARSE ? MAX_SPARSE_DIMENSION : MAX_DENSE_DIMENSION;
    if ((unsigned)shape.type > DIBIT_SPARSE) return fail_usage("a coder needs a type of vector");
    if (shape.dimension < 1 || shape.dimension > most)
        return fail_usage("the dimension is %llu, but must be from 1 to %llu",
                          (unsigned long long)shape.dimension, (unsigned long long)most);
    if (options->code_queries == DIBIT_NO && options->estimator != DIBIT_ESTIMATOR_MLE)
        return fail_usage("--no-code-queries needs the estimator mle");
    return DIBIT_OK;
}

dibit_status coder_open(row_shape shape, const dibit_options *options, dibit_coder **out)
{
    *out = NULL;
    dibit_status status = check_request(shape, options);
    if (status != DIBIT_OK) return status;
    if (options->metric == DIBIT_HAMMING)
        return fail_usage(
            "a coder takes bits as zeros and ones under l2, whose square is the Hamming distance");
    dibit_coder *coder = calloc(1, sizeof *coder);
    if (!coder) return out_of_memory();
    uint32_t usual = options->preset == DIBIT_PRESET_PAPER ? PAPER_PROJECTIONS : USUAL_PROJECTIONS;
    coder->model = (model){.shape = shape,
                           .metric = options->metric ? options->metric : DIBIT_COSINE,
                           .seed = options->seed,
                           .projections = options->projections ? options->projections : usual,
                           .code_width = options->code_width != 0 ? options->code_width : PAPER_CODE_WIDTH};
    coder->one_sided = options->code_queries == DIBIT_NO;
    status = estimator_create(options->estimator, coder->model.projections, coder->model.code_width,
                              &coder->estimator);
    if (status == DIBIT_OK) status = model_prepare_projection(&coder->model);
    if (status == DIBIT_OK)
        *out = coder;
    else
        dibit_coder_free(coder);
    return status;
}

dibit_status dibit_coder_create(dibit_type type, uint64_t dimension, const dibit_options *options,
                                dibit_coder **coder)
{
    *coder = NULL;
    dibit_options full;
    dibit_status status = options_read(options, &full);
    if (status != DIBIT_OK) return status;
    if (full.code_queries == DIBIT_NO)
        return fail_usage("a coder estimates from two codes, so code_queries cannot be off");
    return coder_open((row_shape){type, dimension}, &full, coder);
}

void dibit_coder_free(dibit_coder *coder)
{
    if (!coder) return;
    estimator_free(coder->estimator);
    model_free(&coder->model);
    free(coder);
}

size_t dibit_coder_words(const dibit_coder *coder)
{
    return 2 * code_words(coder->model.projections);
}

const char *row_fault(row_state state)
{
    return state == ROW_NOT_FINITE ? "holds NaN or infinity" : "is too long or too short for 32-bit floats";
}

/* Returns the norm. */
static float code_point(const projector *p, size_t i, uint64_t *code)
{
    const model *m = p->model;
    float length = p->facts[i].length;
    code_pack(p->points + i * p->columns, m->projections,
              (float)m->code_width * length / sqrtf((float)m->projections), code);
    return length;
}

/* Rebuilds the metric from |a - b|^2 = |a|^2 + |b|^2 - 2 |a| |b| rho. */
static pair_estimate rebuild(dibit_metric metric, double rho, double error, double a, double b)
{
    if (metric == DIBIT_COSINE)
        return a * b > 0 ? (pair_estimate){.score = (float)rho, .error = (float)error}
                         : (pair_estimate){.score = NAN, .error = NAN};
    if (metric == DIBIT_INNER_PRODUCT)
        return (pair_estimate){.score = (float)(a * b * rho + 0.0), .error = (float)(a * b * error)};
    double distance = sqrt((a - b) * (a - b) + 2 * a * b * (1 - rho)), spread = a * b * error;
    /* The root's slope is infinite at 0; there the error is the distance that rho's own error stands for. */
    return (pair_estimate){.score = (float)distance,
                           .error = spread > 0 ? (float)(spread / fmax(distance, sqrt(spread))) : 0};
}

static pair_estimate compare_codes(const dibit_coder *coder, const uint64_t *a, float a_norm,
                                   const uint64_t *b, float b_norm)
{
    float rho;
    estimate_codes(coder->estimator, a, b, NULL, 1, &rho);
    return rebuild(coder->model.metric, rho, estimate_error(coder->estimator, rho), a_norm, b_norm);
}

void dibit_coder_estimate(const dibit_coder *coder, size_t count, const uint64_t *a_codes,
                          const float *a_norms, const uint64_t *b_codes, const float *b_norms, float *scores,
                          float *errors)
{
    size_t words = dibit_coder_words(coder);
    for (size_t i = 0; i < count; i++) {
        pair_estimate pair =
            compare_codes(coder, a_codes + i * words, a_norms[i], b_codes + i * words, b_norms[i]);
        scores[i] = pair.score;
        if (errors) errors[i] = pair.error;
    }
}

static dibit_status check_array(row_shape shape, const dibit_array *array)
{
    dibit_status status = array_check(array);
    if (status != DIBIT_OK || !array->count) return status;
    bool sparse = shape.type == DIBIT_SPARSE;
    if ((array->type == DIBIT_SPARSE) != sparse)
        return fail_usage("the coder was made for %s rows", sparse ? "sparse" : "dense");
    if (array->dimension != shape.dimension)
        return fail_usage("the rows have dimension %llu, but the coder has %llu",
                          (unsigned long long)array->dimension, (unsigned long long)shape.dimension);
    return DIBIT_OK;
}

dibit_status dibit_coder_encode(const dibit_coder *coder, const dibit_array *array, uint64_t *codes,
                                float *norms)
{
    pool memory = {0};
    row_block rows = {0};
    projector p;
    projector_init(&p, &coder->model, &memory);
    dibit_status status = pool_status(&memory);
    if (status == DIBIT_OK) status = check_array(coder->model.shape, array);
    for (size_t first = 0; status == DIBIT_OK && first < array->count; first += p.batch) {
        size_t count = min_size(p.batch, array->count - first);
        rows_reset(&rows, (row_shape){array->type, array->dimension});
        status = array_read(array, first, count, &rows);
        if (status == DIBIT_OK) project_rows(&p, &rows, 0, count, false);
        for (size_t i = 0; i < count && status == DIBIT_OK; i++) {
            norms[first + i] = code_point(&p, i, codes + (first + i) * dibit_coder_words(coder));
            if (p.facts[i].state > ROW_ZERO)
                status = fail("row %zu %s", first + i, row_fault(p.facts[i].state));
        }
    }
    rows_free(&rows);
    pool_free(&memory);
    return status;
}

void coder_space_init(coder_space *space, const dibit_coder *coder, pool *memory)
{
    for (int side = 0; side < 2; side++) projector_init(&space->sides[side], &coder->model, memory);
}

static pair_estimate compare_points(const dibit_coder *coder, coder_space *space, size_t i)
{
    const projector *a = &space->sides[0], *b = &space->sides[1];
    uint64_t a_code[2 * MAX_PROJECTIONS / 64], b_code[2 * MAX_PROJECTIONS / 64];
    float a_norm = code_point(a, i, a_code), b_norm = code_point(b, i, b_code);
    if (!coder->one_sided || a_norm < SHORTEST_ROW)
        return compare_codes(coder, a_code, a_norm, b_code, b_norm);
    float *query = a->points + i * a->columns, scale = sqrtf((float)coder->model.projections) / a_norm;
    for (size_t j = 0; j < coder->model.projections; j++) query[j] *= scale;
    float rho = estimate_one_sided(coder->estimator, query, b_code);
    return rebuild(coder->model.metric, rho, estimate_one_sided_error(coder->estimator, rho), a_norm, b_norm);
}

void coder_compare(const dibit_coder *coder, coder_space *space, const row_block rows[2], size_t first,
                   size_t count, pair_estimate *out)
{
    for (size_t done = 0; done < count; done += space->sides[0].batch) {
        size_t batch = min_size(space->sides[0].batch, count - done);
        for (int side = 0; side < 2; side++)
            project_rows(&space->sides[side], &rows[side], first + done, batch, false);
        for (size_t i = 0; i < batch; i++, out++) {
            *out = compare_points(coder, space, i);
            for (int side = 0; side < 2; side++) {
                out->states[side] = space->sides[side].facts[i].state;
                if (out->states[side] != ROW_USABLE) out->score = NAN;
            }
        }
    }
}
