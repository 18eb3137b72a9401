/* The ground-truth sample of an index without vectors. */
#include "base/scores.h"
#include "index/encode.h"
#include "index/exact_lists.h"

static void convert_keys(dibit_metric metric, bool to_plain, truth_sample *w)
{
    for (size_t at = 0; at < w->neighbors.size && metric == DIBIT_COSINE; at += sizeof(neighbor)) {
        float *key = &((neighbor *)(w->neighbors.data + at))->key;
        *key = to_plain ? plain_key(metric, *key) : cosine_key(1.0 + *key);
    }
}

dibit_status truth_sample_update(job *j, const model *m, column *vectors, uint64_t first_id, truth_sample *w)
{
    const list_rules rules = {m->metric, PAIR_OTHERS, TRUTH_DEPTH, first_id};
    job_phase(j, "witness");
    dibit_status status =
        w->rows.count ? DIBIT_OK : draw_listed_rows(j, &rules, vectors, m->seed, TRUTH_ROWS, w);
    convert_keys(m->metric, false, w);
    if (status == DIBIT_OK) status = offer_to_lists(j, &rules, vectors, w);
    convert_keys(m->metric, true, w);
    return status;
}

dibit_status truth_sample_forget(truth_sample *w, const id_set *ids)
{
    truth_sample made = {.rows.shape = w->rows.shape};
    for (size_t i = 0; i < w->rows.count; i++) {
        const uint64_t *id = (const uint64_t *)w->ids.data + i;
        const neighbor *list = (const neighbor *)w->neighbors.data + i * TRUTH_DEPTH;
        if (id_set_has(ids, *id)) continue;
        rows_append_from(&made.rows, &w->rows, i, 1);
        buffer_append(&made.ids, id, sizeof *id);
        neighbor kept[TRUTH_DEPTH];
        size_t count = 0;
        for (size_t n = 0; n < TRUTH_DEPTH; n++)
            if (list[n].id != NO_ROW && !id_set_has(ids, list[n].id)) kept[count++] = list[n];
        while (count < TRUTH_DEPTH) kept[count++] = (neighbor){NO_ROW, INFINITY, 0};
        buffer_append(&made.neighbors, kept, sizeof kept);
    }
    truth_sample_free(w);
    *w = made;
    return made.ids.failed || made.neighbors.failed ? out_of_memory() : rows_status(&w->rows);
}
