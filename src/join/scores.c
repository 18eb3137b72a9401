/* The final score of two rows of a join. */
#include "coding/codes.h"
#include "coding/record.h"
#include "join/space.h"
#include "kernels/kernels.h"
#include "search/rerank.h"

size_t scoring_bytes(const join_space *s, size_t count)
{
    if (!s->coded) return s->shapes[MEMBERS].dimension * sizeof(float);
    return (count + 1) * 2 * code_words(s->coded->projections) * sizeof(uint64_t) +
           (model_stride(s->coded) + count) * sizeof(float);
}

/* With residuals r and s from centres that lie c apart, the squared distance is
 *     |c|^2 + 2 c . (r - s) + |r|^2 + |s|^2 - 2 |r| |s| rho.
 * The paper's two-sided estimator gives rho from the two codes, and each code's linear estimate gives the
 * term in c, which is zero within a cell. */
static neighbor estimate_pair(const join_space *s, const record_head *a, const uint64_t *a_code,
                              const record_head *b, const uint64_t *b_code, float rho, float *restrict apart)
{
    const model *m = s->coded;
    const dense_kernels *dense = kernels()->dense;
    const double both = 2.0 * a->norm * b->norm,
                 squares = (double)a->norm * a->norm + (double)b->norm * b->norm,
                 error = both * estimate_error(s->estimator, rho);
    double squared = squares - both * rho, variance = error * error;
    if (a->cell != b->cell) {
        const size_t stride = model_stride(m);
        const float *from = m->centres + a->cell * stride, *to = m->centres + b->cell * stride;
        for (size_t d = 0; d < stride; d++) apart[d] = from[d] - to[d];
        const double centres = dense->dot(apart, apart, stride);
        squared += centres + 2.0 * (record_scale(m, a) * dense->dot_code(apart, a_code, m->projections) -
                                    record_scale(m, b) * dense->dot_code(apart, b_code, m->projections));
        variance += 4.0 * CODE_NOISE * CODE_NOISE * centres * squares / m->projections;
    }
    const bool product = m->metric == DIBIT_INNER_PRODUCT;
    const query_facts query = {
        .squared_length = product ? -a->extra : 0, .tail = product ? 0 : a->extra, .scale = 1};
    return estimate_from_distance(m, &query, b->extra, squared, variance);
}

static void estimate_rows(const join_space *s, const exact_row *query, const exact_row *const *members,
                          size_t count, uint64_t *codes, neighbor *out)
{
    const model *m = s->coded;
    const size_t words = 2 * code_words(m->projections);
    uint64_t *own_code = codes + count * words;
    float *rho = (float *)(own_code + words);
    const record_head own = record_read_head((const uint8_t *)(query + 1));
    record_read_code(m, (const uint8_t *)(query + 1), own_code);
    for (size_t i = 0; i < count; i++)
        record_read_code(m, (const uint8_t *)(members[i] + 1), codes + i * words);
    estimate_codes(s->estimator, own_code, codes, NULL, count, rho);
    for (size_t i = 0; i < count; i++) {
        const record_head other = record_read_head((const uint8_t *)(members[i] + 1));
        out[i] = estimate_pair(s, &own, own_code, &other, codes + i * words, rho[i], rho + count);
        out[i].id = members[i]->id;
    }
}

void score_rows(const join_space *s, join_side side, const exact_row *query, const exact_row *const *members,
                size_t count, float limit, void *spare, neighbor *out)
{
    if (s->coded) {
        if (count) estimate_rows(s, query, members, count, spare, out);
        return;
    }
    const exact_scoring scoring = {s->metric, s->shapes[side], s->shapes[MEMBERS]};
    for (size_t i = 0; i < count; i++)
        out[i] = (neighbor){members[i]->id, exact_key(&scoring, query, members[i], limit, spare), 0};
}
