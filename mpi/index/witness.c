/* The ground-truth sample of an index without vectors. */
#include "base/scores.h"
#include "index/encode.h"
#include "index/exact_lists.h"

static void convert_keys(dibit_metric metric, bool to_plain, witness *w)
{
    for (size_t at = 0; at < w->neighbors.size && metric == DIBIT_COSINE; at += sizeof(neighbor)) {
        float *key = &((neighbor *)(w->neighbors.data + at))->key;
        *key = to_plain ? plain_key(metric, *key) : cosine_key(1.0 + *key);
    }
}

dibit_status witness_update(job *j, const model *m, column *vectors, uint64_t first_id, witness *w)
{
    const list_rules rules = {m->metric, PAIR_OTHERS, WITNESS_DEPTH, first_id};
    job_phase(j, "witness");
    dibit_status status =
        w->rows.count ? DIBIT_OK : draw_listed_rows(j, &rules, vectors, m->seed, WITNESS_ROWS, w);
    convert_keys(m->metric, false, w);
    if (status == DIBIT_OK) status = offer_to_lists(j, &rules, vectors, w);
    convert_keys(m->metric, true, w);
    return status;
}
