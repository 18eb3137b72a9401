#include "data/views.h"

#include <xxhash.h>

#include "base/invariant.h"
#include "data/bits.h"
#include "data/compatible.h"
#include "data/offset.h"

dibit_status views_append(const data_views *v, const row_block *rows, row_block *out)
{
    if (v->offset) return append_less_offset(v->offset, rows, out);
    if (!v->bits) {
        rows_append_from(out, rows, 0, rows->count);
        return rows_status(out);
    }
    if (rows->shape.type == DIBIT_SPARSE) return fail("--metric hamming takes no sparse queries");
    rows_reset(out, v->rows->shape);
    return unpack_bits(NULL, 0, rows, out);
}

static dibit_status move_rows(const void *offset, uint64_t first, const row_block *rows, row_block *out)
{
    (void)first;
    return append_less_offset(offset, rows, out);
}

static dibit_status unpack_rows(const void *origin, uint64_t first, const row_block *rows, row_block *out)
{
    return unpack_bits(origin, first, rows, out);
}

static dibit_status change_values(data_views *v, size_t dimension, data_view *view)
{
    dibit_data *given = view->whole, *copy = view->whole = &view->changed;
    *copy = *given;
    copy->is_view = true;
    copy->shape = v->bits ? (row_shape){DIBIT_UINT8, v->bits} : (row_shape){DIBIT_FLOAT32, dimension};
    copy->metric = scoring_metric(given->metric);
    copy->offset = v->offset;
    copy->holds_bits = v->bits > 0;
    if (v->offset && copy->model.mean) copy->model.mean = pool_take(&v->memory, dimension, sizeof(float));
    if (v->memory.failed) return out_of_memory();
    const dibit_status status =
        v->bits ? column_view(&given->vectors, copy->shape, unpack_rows, &given->vectors, &view->vectors)
                : column_view(&given->vectors, copy->shape, move_rows, v->offset, &view->vectors);
    copy->vectors = view->vectors;
    return status;
}

/* Its removed rows are gone from it already. */
static void renumber_truth_sample(const id_set *ids, pool *memory, truth_sample *w)
{
    uint64_t *own = pool_take(memory, w->rows.count, sizeof *own);
    neighbor *lists = pool_take(memory, w->rows.count * TRUTH_DEPTH, sizeof *lists);
    if (memory->failed) return;
    for (size_t i = 0; i < w->rows.count; i++) own[i] = id_set_place(ids, ((const uint64_t *)w->ids.data)[i]);
    for (size_t i = 0; i < w->rows.count * TRUTH_DEPTH; i++) {
        lists[i] = ((const neighbor *)w->neighbors.data)[i];
        if (lists[i].id != NO_ROW) lists[i].id = id_set_place(ids, lists[i].id);
    }
    w->ids.data = (uint8_t *)own;
    w->neighbors.data = (uint8_t *)lists;
}

static dibit_status choose_rows(data_views *v, data_view *view)
{
    dibit_data *copy = &view->chosen, *whole = view->whole;
    *copy = *whole;
    copy->is_view = true;
    copy->row_count = view->ids.count;
    copy->identity = XXH3_64bits_withSeed(view->ids.runs.data, view->ids.runs.size, whole->identity);
    copy->removed = (id_set){0};
    renumber_truth_sample(&view->ids, &v->memory, &copy->truth);
    column *from[VIEWED_COLUMNS] = {&whole->vectors, &whole->records, &whole->priorities.column,
                                    &whole->labels.column},
           *to[VIEWED_COLUMNS] = {&copy->vectors, &copy->records, &copy->priorities.column,
                                  &copy->labels.column};
    dibit_status status = pool_status(&v->memory);
    for (size_t i = 0; i < VIEWED_COLUMNS && status == DIBIT_OK; i++) {
        status = column_subset(from[i], &view->ids, &view->subsets[i]);
        *to[i] = view->subsets[i];
    }
    return status;
}

static dibit_status view_side(job *j, data_views *v, size_t dimension, bool filtered, data_view *view,
                              dibit_data **data)
{
    const dibit_options *o = &j->options;
    dibit_data *given = view->whole = *data;
    dibit_status status = v->bits || v->offset ? agree(j->team, change_values(v, dimension, view)) : DIBIT_OK;
    *data = view->whole;
    if (status != DIBIT_OK || (!filtered && !given->removed.count)) return status;
    if (filtered && !given->vectors.count)
        return fail("--allow needs vectors to measure its recall, but %s was built with --vectors none",
                    given->name);
    if (filtered)
        status = read_row_list(j, given, o->allow, o->allowed_ids, o->allowed_ids ? o->allowed_count : 0,
                               &view->ids);
    else
        id_set_add(&view->ids, 0, given->row_count);
    id_set_subtract(&view->ids, &given->removed);
    status = agree(j->team, status == DIBIT_OK ? buffer_status(&view->ids.runs) : status);
    if (status != DIBIT_OK) return status;
    if (!view->ids.count)
        return fail("%s: no row is %s", given->name, filtered ? "both allowed and present" : "left");
    *data = &view->chosen;
    return agree(j->team, choose_rows(v, view));
}

static dibit_status find_bits(job *j, dibit_data *rows, const dibit_data *queries, uint64_t *bits)
{
    const dibit_metric asked = j->options.metric;
    DIBIT_ASSERT(asked || rows->metric != DIBIT_HAMMING);
    if (rows->is_index && check_metric(asked, rows->metric, rows->name) != DIBIT_OK) return DIBIT_FAILED;
    if (asked != DIBIT_HAMMING) return DIBIT_OK;
    if (queries->shape.type == DIBIT_SPARSE)
        return fail_usage("%s is sparse, and --metric hamming takes packed bytes or booleans", queries->name);
    *bits = rows->model.shape.dimension;
    const dibit_status status = rows->is_index ? DIBIT_OK : count_bits_of(j, rows, bits);
    return status == DIBIT_OK ? check_shape(rows->shape, rows->name, queries->shape, queries->name) : status;
}

dibit_status views_open(job *j, dibit_data *rows, dibit_data *queries, view_purpose purpose, data_views *v)
{
    const bool self = rows == queries;
    *v = (data_views){rows,
                      queries,
                      {{.whole = rows}, {.whole = queries}},
                      .of_rows = &v->sides[0],
                      .of_queries = &v->sides[!self]};
    if (rows->is_view) return DIBIT_OK;
    const uint64_t dimension = rows->shape.dimension;
    /* What does not fit together is refused later. */
    const bool fits = queries->vectors.count &&
                      (queries->shape.type == DIBIT_SPARSE ? queries->shape.dimension <= dimension
                                                           : queries->shape.dimension == dimension);
    const bool filtered =
        team_max(j->team, purpose == VIEW_TO_SEARCH && (j->options.allow || j->options.allowed_ids));
    dibit_status status = find_bits(j, rows, queries, &v->bits);
    if (status == DIBIT_OK && !v->bits && fits && purpose != VIEW_TO_CODE)
        status = find_offset(j, rows, purpose == VIEW_TO_TRAIN, &v->memory, &v->offset);
    if (status == DIBIT_OK) status = view_side(j, v, dimension, filtered, &v->sides[0], &v->rows);
    if (self) v->queries = v->rows;
    return status == DIBIT_OK && !self ? view_side(j, v, dimension, false, &v->sides[1], &v->queries)
                                       : status;
}

void views_close(data_views *v)
{
    for (data_view *view = v->sides; view < v->sides + 2; view++) {
        column_close(&view->vectors);
        for (size_t i = 0; i < VIEWED_COLUMNS; i++) column_close(&view->subsets[i]);
        id_set_free(&view->ids);
    }
    pool_free(&v->memory);
}
