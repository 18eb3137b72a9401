#include "formats/read/results/compare.h"

#include <inttypes.h>
#include <stdlib.h>

#include "formats/read/results/results.h"

#define NOT_FOUND UINT64_MAX

typedef struct {
    uint64_t query, id;
    uint64_t place;    /* in the truth's list */
    uint64_t found_at; /* in the result's list */
    float score;
} pair;

typedef struct {
    uint64_t query;
    size_t first, count; /* in the pairs */
    uint64_t seen;       /* the result's entries so far */
    float last_score;
} true_list;

typedef struct {
    buffer pairs, lists;
    /* On each scale: pairs that the truth lacks, but whose score in the result equals that of its last. */
    buffer claims[SCALE_COUNT];
    uint64_t longest_true, shortest_true, longest_found, entries;
    uint64_t scored,
        agreeing[SCALE_COUNT]; /* pairs with a score in both files; those where it is about the same */
    double score_error[SCALE_COUNT];
    true_list *recent;
} comparison;

static int order(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_place(const void *a, const void *b)
{
    const pair *x = a, *y = b;
    return x->query != y->query ? order(x->query, y->query) : order(x->place, y->place);
}

static int by_id(const void *a, const void *b)
{
    const pair *x = a, *y = b;
    return x->query != y->query ? order(x->query, y->query) : order(x->id, y->id);
}

static int by_query(const void *a, const void *b)
{
    return order(((const true_list *)a)->query, ((const true_list *)b)->query);
}

static void sort_pairs(pair *pairs, size_t count, int (*compare)(const void *, const void *))
{
    size_t sorted = 1;
    while (sorted < count && compare(&pairs[sorted - 1], &pairs[sorted]) <= 0) sorted++;
    if (sorted < count) qsort(pairs, count, sizeof *pairs, compare);
}

/* Equal but for the last bits, in which two exact computations may differ. */
static bool tied(float a, float b)
{
    return fabsf(a - b) <= 5e-7f * fminf(fabsf(a), fabsf(b));
}

static void add_true_pair(void *context, uint64_t query, uint64_t id, float score)
{
    buffer *pairs = &((comparison *)context)->pairs;
    buffer_append(pairs, &(pair){query, id, pairs->size / sizeof(pair), NOT_FOUND, score}, sizeof(pair));
}

/* Cuts the pairs into lists, each sorted by id. */
static dibit_status index_truth(comparison *c, const char *path)
{
    pair *pairs = (pair *)c->pairs.data;
    const size_t count = c->pairs.size / sizeof *pairs;
    if (c->pairs.failed)
        return fail("%s: the truth does not fit in memory; give a sample of its queries", path);
    if (!count) return fail("%s has no neighbours, so there is no recall to measure", path);
    sort_pairs(pairs, count, by_place);
    c->shortest_true = count;
    for (size_t first = 0, end = 0; first < count; first = end) {
        for (; end < count && pairs[end].query == pairs[first].query; end++) pairs[end].place = end - first;
        const true_list list = {pairs[first].query, first, end - first, 0, pairs[end - 1].score};
        buffer_append(&c->lists, &list, sizeof list);
        sort_pairs(pairs + first, list.count, by_id);
        c->longest_true = max_size(c->longest_true, list.count);
        c->shortest_true = min_size(c->shortest_true, list.count);
    }
    return buffer_status(&c->lists);
}

static float as_found(float true_score, score_scale scale)
{
    switch (scale) {
    case SCALE_SQUARED: return true_score < 0 ? 0 : sqrtf(true_score);
    case SCALE_FROM_ONE: return 1 - true_score;
    case SCALE_NEGATED: return -true_score;
    default: return true_score;
    }
}

static void compare_scores(comparison *c, float found, float true_score)
{
    if (!isfinite(found) || !isfinite(true_score)) return;
    c->scored++;
    for (score_scale scale = 0; scale < SCALE_COUNT; scale++) {
        const float expected = as_found(true_score, scale);
        const double error = fabs((double)found - expected);
        c->agreeing[scale] += error <= 1e-4 * fabsf(expected) + 1e-6;
        c->score_error[scale] = fmax(c->score_error[scale], error);
    }
}

static void add_found_pair(void *context, uint64_t query, uint64_t id, float score)
{
    comparison *c = context;
    c->entries++;
    if (!c->recent || c->recent->query != query)
        c->recent = bsearch(&(true_list){.query = query}, c->lists.data, c->lists.size / sizeof(true_list),
                            sizeof(true_list), by_query);
    true_list *list = c->recent;
    if (!list) return;
    const pair found = {.query = query, .id = id, .found_at = list->seen++};
    c->longest_found = max_size(c->longest_found, list->seen);
    pair *match = bsearch(&found, (pair *)c->pairs.data + list->first, list->count, sizeof found, by_id);
    if (match && match->found_at == NOT_FOUND) {
        match->found_at = found.found_at;
        compare_scores(c, score, match->score);
    }
    for (score_scale scale = 0; scale < SCALE_COUNT && !match; scale++)
        if (tied(score, as_found(list->last_score, scale)))
            buffer_append(&c->claims[scale], &found, sizeof found);
}

/* The distinct ids that claim a tie for `query` within the first `top`. `*next` moves through the claims. */
static uint64_t count_claims(const buffer *all, size_t *next, uint64_t query, uint64_t top)
{
    const pair *claims = (const pair *)all->data, *counted = NULL;
    uint64_t count = 0;
    for (; *next < all->size / sizeof *claims && claims[*next].query == query; ++*next) {
        if (claims[*next].found_at >= top || (counted && counted->id == claims[*next].id)) continue;
        counted = &claims[*next];
        count++;
    }
    return count;
}

/* A row that ties with the last true neighbour may stand in for one that does, but never for a better one. */
static void count_list(const comparison *c, const true_list *list, uint64_t top, uint64_t claims,
                       file_recall *out)
{
    const pair *pairs = (const pair *)c->pairs.data + list->first;
    const uint64_t wanted = min_size(top, list->count);
    float cutoff = NAN;
    for (size_t i = 0; i < list->count; i++)
        if (pairs[i].place == wanted - 1) cutoff = pairs[i].score;
    uint64_t missed_ties = 0, stand_ins = tied(cutoff, list->last_score) ? claims : 0;
    for (size_t i = 0; i < list->count; i++) {
        const bool is_true = pairs[i].place < wanted, found = pairs[i].found_at < top,
                   ties = tied(pairs[i].score, cutoff);
        out->found += is_true && found;
        missed_ties += is_true && !found && ties;
        stand_ins += !is_true && found && ties;
    }
    out->true_pairs += wanted;
    out->found += min_size(missed_ties, stand_ins);
    out->ties += min_size(missed_ties, stand_ins);
}

static void count_all(comparison *c, const result_file *result, file_recall *out)
{
    const uint64_t most = c->scored - c->scored / 10;
    for (score_scale scale = 0; scale < SCALE_COUNT; scale++)
        if (c->agreeing[scale] >= most && c->agreeing[scale] > c->agreeing[out->scale]) out->scale = scale;
    buffer *claims = &c->claims[out->scale];
    /* The result's own scores vouch for a tie only where they are exact and on the truth's scale. */
    const bool trusted = out->top && !result->estimates && c->agreeing[out->scale] >= most;
    if (!trusted) claims->size = 0;
    sort_pairs((pair *)claims->data, claims->size / sizeof(pair), by_id);
    const true_list *lists = (const true_list *)c->lists.data;
    const uint64_t top = out->top ? out->top : NOT_FOUND;
    out->queries = c->lists.size / sizeof *lists;
    size_t next_claim = 0;
    for (size_t i = 0; i < out->queries; i++)
        count_list(c, &lists[i], top, count_claims(claims, &next_claim, lists[i].query, top), out);
    out->extra_pairs = out->top ? 0 : c->entries - out->found;
    out->score_error = c->scored ? c->score_error[out->scale] : NAN;
}

static dibit_status check_match(const comparison *c, const result_file *result, const result_file *truth,
                                uint32_t top)
{
    if (c->entries && result->named != truth->named)
        return fail("%s calls rows by name and %s by number; compare files of one kind",
                    (result->named ? result : truth)->path, (result->named ? truth : result)->path);
    if (result->width && result->query_count < truth->query_count)
        return fail("%s answers %" PRIu64 " queries, and %s has %" PRIu64, result->path, result->query_count,
                    truth->path, truth->query_count);
    if (top > max_size(truth->width, c->longest_true))
        return fail("%s has at most %" PRIu64 " neighbours for a query, too few for --top %" PRIu32,
                    truth->path, max_size(truth->width, c->longest_true), top);
    for (score_scale scale = 0; scale < SCALE_COUNT; scale++)
        if (c->claims[scale].failed) return out_of_memory();
    return DIBIT_OK;
}

static uint64_t choose_top(const comparison *c, const result_file *result, const result_file *truth)
{
    if (!truth->width && c->shortest_true != c->longest_true) return 0;
    const uint64_t found = result->width ? result->width : c->longest_found;
    return found ? min_size(found, c->longest_true) : c->longest_true;
}

dibit_status compare_files(const char *result_path, const char *truth_path, const char *format, uint32_t top,
                           file_recall *out)
{
    comparison c = {0};
    result_file truth = {.path = truth_path, .context = &c, .on_entry = add_true_pair};
    result_file result = {.path = result_path, .context = &c, .on_entry = add_found_pair};
    if (!results_name_tells(truth_path) || results_name_tells(result_path))
        truth.format = format;
    else
        result.format = format;
    dibit_status status = results_read(&truth);
    if (status == DIBIT_OK) status = index_truth(&c, truth_path);
    if (status == DIBIT_OK) status = results_read(&result);
    if (status == DIBIT_OK) status = check_match(&c, &result, &truth, top);
    if (status == DIBIT_OK) {
        *out = (file_recall){.top = top ? top : choose_top(&c, &result, &truth)};
        count_all(&c, &result, out);
    }
    buffer_free(&c.pairs);
    buffer_free(&c.lists);
    for (score_scale scale = 0; scale < SCALE_COUNT; scale++) buffer_free(&c.claims[scale]);
    return status;
}
