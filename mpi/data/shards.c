/* Each file of a set is described alone, but shards of one table must be read alike. */
#include <stdlib.h>

#include "data/input_set.h"

typedef struct {
    uint64_t hash;
    uint32_t place;
} heading;

static int by_hash(const void *a, const void *b)
{
    uint64_t x = ((const heading *)a)->hash, y = ((const heading *)b)->hash;
    return (x > y) - (x < y);
}

static heading heading_at(const input *in, uint32_t place)
{
    heading h = {.place = place};
    memcpy(&h.hash, in->headings + place * sizeof h.hash, sizeof h.hash);
    return h;
}

/* Fills `order`, and counts the columns whose heading the model has, and has elsewhere. */
static dibit_status find_places(const input *model, const input *in, uint32_t *order, size_t *found,
                                size_t *moved)
{
    const uint32_t count = (uint32_t)in->description.shape.dimension;
    heading *known = malloc(count * sizeof *known);
    if (!known) return out_of_memory();
    for (uint32_t i = 0; i < count; i++) known[i] = heading_at(model, i);
    qsort(known, count, sizeof *known, by_hash);
    for (uint32_t i = 0; i < count; i++) {
        const heading own = heading_at(in, i);
        heading *match = bsearch(&own, known, count, sizeof own, by_hash);
        *moved += match && heading_at(model, i).hash != own.hash;
        if (!match || match->place == NO_COLUMN) continue;
        order[i] = match->place;
        match->place = NO_COLUMN;
        ++*found;
    }
    free(known);
    return DIBIT_OK;
}

static dibit_status match_headings(input_set *set, const input *model, input *in, bool *has_warned)
{
    const uint64_t count = in->description.shape.dimension;
    if (count != model->description.shape.dimension ||
        memcmp(in->headings, model->headings, count * sizeof(uint64_t)) == 0)
        return DIBIT_OK;
    size_t found = 0, moved = 0;
    uint32_t *order = pool_take(&set->memory, count, sizeof *order);
    dibit_status status = order ? find_places(model, in, order, &found, &moved) : out_of_memory();
    if (status != DIBIT_OK) return status;
    if (found < count && moved)
        return fail("%s has some of the headings of %s in other columns, and lacks others; give the files "
                    "the same columns",
                    in->file.name, model->file.name);
    if (found == count)
        in->order = order;
    else if (!*has_warned)
        job_say(set->job, DIBIT_EVENT_WARNING,
                "%s has other headings than %s; its columns are taken in their order", in->file.name,
                model->file.name);
    *has_warned |= found < count;
    return DIBIT_OK;
}

/* A row index starts at 0 or 1 only in the first shard. */
static void continue_index(const input *first, input *in)
{
    const table_layout *model = &first->description.table;
    table_layout *t = &in->description.table;
    if (!model->counts_rows || model->first == 0 || !t->counts_rows || t->first != 0 ||
        t->columns != model->columns || t->end != model->end || t->name_column != model->name_column)
        return;
    t->first = model->first;
    in->description.shape.dimension = first->description.shape.dimension;
    in->note = first->note;
    in->warning = first->warning;
}

dibit_status match_shards(input_set *set)
{
    const input *first_table = NULL, *first_headed = NULL;
    bool has_warned = false;
    dibit_status status = DIBIT_OK;
    for (input *in = set->inputs; in < set->inputs + set->count && status == DIBIT_OK; in++) {
        if (in->description.is_empty) continue;
        if (reader_of(&in->description)->parse == parse_table) {
            if (!first_table) first_table = in;
            continue_index(first_table, in);
        }
        if (!in->headings) continue;
        if (!first_headed) first_headed = in;
        status = match_headings(set, first_headed, in, &has_warned);
    }
    return status;
}
