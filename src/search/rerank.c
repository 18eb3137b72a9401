#include "search/rerank.h"

#include <string.h>

#include "coding/codes.h"
#include "coding/record.h"
#include "kernels/kernels.h"

/* The spread of the true overlap of two tails around TAIL_OVERLAP. */
#define TAIL_SPREAD 0.3F

size_t coded_row_bytes(const model *m)
{
    return sizeof(coded_row) + 2 * code_words(m->projections) * sizeof(uint64_t);
}

void coded_row_write(const model *m, const page *p, size_t row, coded_row *out)
{
    const size_t words = 2 * code_words(m->projections);
    *out = (coded_row){p->ids[row], p->cells[row], p->norms[row], p->extras[row], p->scales[row]};
    memcpy(out + 1, p->codes + row * words, words * sizeof *p->codes);
}

void reranker_init(reranker *r, const rerank_rules *rules, pool *memory)
{
    *r = (reranker){.rules = rules};
    r->residual = pool_take(memory, model_stride(rules->model), sizeof *r->residual);
    r->code = pool_take(memory, 2 * code_words(rules->model->projections), sizeof *r->code);
}

void reranker_start(reranker *r, const query_batch *batch, size_t query)
{
    r->facts = query_facts_at(batch, query);
    r->point = query_point_at(batch, query);
    r->cell = LEFT_OUT;
    r->length = r->facts->step;
}

static void enter_cell(reranker *r, uint32_t cell)
{
    const model *m = r->rules->model;
    const size_t count = m->projections;
    const float *restrict centre = m->centres + cell * model_stride(m), step = r->facts->step;
    const int16_t *point = r->point;
    float *restrict residual = r->residual;
    for (size_t i = 0; i < count; i++) residual[i] = (float)point[i] * step - centre[i];
    r->cell = cell;
    r->length = sqrtf(kernels()->dense->dot(residual, residual, count));
    const float scale = r->length >= SHORTEST_ROW ? sqrtf((float)count) / r->length : 0;
    for (size_t i = 0; i < count; i++) residual[i] *= scale;
    if (cell == r->facts->cell) {
        /* The query is a decoded record of this very cell: its own code comes back, whatever w is. */
        float least = INFINITY;
        for (size_t i = 0; i < count; i++) least = fminf(least, fabsf(residual[i]));
        code_pack(residual, count, 2 * least, r->code);
        r->length = r->facts->norm;
    } else if (r->rules->code_queries) {
        code_pack(residual, count, (float)m->code_width, r->code);
    }
}

/* The correlation of the query's residual with the candidate's. */
static float correlate(reranker *r, const coded_row *candidate, float *error)
{
    const rerank_rules *rules = r->rules;
    const model *m = rules->model;
    const uint64_t *code = (const uint64_t *)(candidate + 1);
    float rho;
    if (m->cell_count && candidate->cell != r->cell) enter_cell(r, candidate->cell);
    if (!m->cell_count || rules->code_queries || candidate->cell == r->facts->cell) {
        estimate_codes(rules->estimator, m->cell_count ? r->code : r->point, code, NULL, 1, &rho);
        *error = estimate_error(rules->estimator, rho);
    } else if (rules->scan_score) {
        const float root = sqrtf((float)m->projections);
        rho = candidate->norm > 0 ? kernels()->dense->dot_code(r->residual, code, m->projections) *
                                        candidate->scale / (candidate->norm * root)
                                  : 0;
        *error = CODE_NOISE / root;
    } else {
        rho = estimate_one_sided(rules->estimator, r->residual, code);
        *error = estimate_one_sided_error(rules->estimator, rho);
    }
    return rho;
}

static double square(double value)
{
    return value * value;
}

neighbor estimate_from_distance(const model *m, const query_facts *query, float extra, double squared,
                                double variance)
{
    const bool product = m->metric == DIBIT_INNER_PRODUCT;
    const double tail = product ? 0 : extra;
    if (m->cell_count && !m->principal && (!m->orthogonal || m->projections < m->shape.dimension))
        variance += (product ? -8.0 * query->squared_length * extra : 2 * square(squared)) / m->projections;
    if (product && m->principal) variance += square(2 * TAIL_SPREAD * query->tail * query->tail);
    if (!product && m->principal) {
        /* Rows that nearly agree inside the subspace nearly agree outside it too. */
        double apart = fmin(2 * (1 - TAIL_OVERLAP) * query->tail * tail, fmax(squared, 0));
        squared += square(query->tail - tail) + apart;
        variance += square(apart * TAIL_SPREAD / (1 - TAIL_OVERLAP));
    }

    const double error = sqrt(variance), positive = fmax(squared, 0);
    neighbor made = {0};
    if (product) {
        made.key = (float)((squared + extra - query->squared_length) / (2 * query->scale));
        made.error = (float)(error / (2 * query->scale));
    } else if (m->metric == DIBIT_COSINE) {
        made.key = cosine_key(fmin(positive, 4) / 2);
        made.error = (float)(error / 2);
    } else {
        made.key = (float)sqrt(positive);
        made.error = (float)((sqrt(positive + error) - sqrt(fmax(positive - error, 0))) / 2);
    }
    return made;
}

neighbor rerank(reranker *r, const coded_row *candidate)
{
    const model *m = r->rules->model;
    const query_facts *query = r->facts;
    float rho_error, rho = correlate(r, candidate, &rho_error);

    /* The squared distance, and the variance of each thing that is uncertain about it. */
    const double both = 2.0 * r->length * candidate->norm;
    double squared = square(r->length) + square(candidate->norm) - both * rho,
           variance = square(both * rho_error);
    if (m->cell_count && query->cell != LEFT_OUT && query->cell != candidate->cell) {
        squared -= query->excess;
        variance += square(2 * CODE_NOISE * query->norm) * (fmax(squared, 0) + square(query->norm) / 2) /
                    m->projections;
    }
    neighbor made = estimate_from_distance(m, query, candidate->extra, squared, variance);
    made.id = candidate->id;
    return made;
}

float scan_cutoff(const model *m, const query_facts *facts, float limit)
{
    /* The margin keeps equal rows, whose key is zero but for rounding. */
    float margin = 1e-5F * (facts->squared_length + facts->tail * facts->tail);
    if (m->metric == DIBIT_COSINE) return (float)(2 * cosine_distance(limit)) + margin;
    if (m->metric == DIBIT_L2) return limit * limit + margin;
    return facts->squared_length + 2 * limit * facts->scale + margin;
}
