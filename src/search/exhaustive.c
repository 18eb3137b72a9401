#include "search/exhaustive.h"

/* Below this many seekers, or past this dimension, where its integer sums overflow, the bound is left out. */
enum { FEW_SEEKERS = 4, WIDEST_BOUNDED = 1 << 18 };

size_t exhaustive_bytes(row_shape shape)
{
    return 3 * MIB + (shape.type == DIBIT_SPARSE ? 0 : 64 * shape.dimension);
}

void exact_offer(const exact_rules *rules, exact_seeker *s, const exact_row *member, float *spare)
{
    if (!pair_allowed(rules->rule, s->row->id, member->id)) return;
    neighbor found = {.id = member->id, .key = exact_key(&rules->scoring, s->row, member, s->limit, spare)};
    if (!(found.key <= s->limit)) return;
    if (!rules->top && atomic_fetch_sub(rules->room, 1) <= 0) {
        s->limit = -INFINITY;
        return;
    }
    buffer_append(&s->found, &found, sizeof found);
    size_t count = s->found.size / sizeof found;
    if (rules->top && count >= rules->top + rules->top / 2 + 1) {
        neighbor *list = (neighbor *)s->found.data;
        s->found.size = neighbors_keep_best(list, count, rules->top) * sizeof found;
        s->limit = list[rules->top - 1].key;
    }
}

static dibit_status search_plainly(const exact_rules *rules, const page *p, exact_seeker *seekers,
                                   size_t count)
{
    pool memory = {0};
    float *spare = pool_take(&memory, exact_spare_count(&rules->scoring), sizeof *spare);
    if (memory.failed) return out_of_memory();
    for (size_t row = 0; row < p->count; row++)
        for (size_t i = 0; i < count && p->copies[row] <= rules->copy_limit; i++)
            exact_offer(rules, &seekers[i], page_row(p, row), spare);
    pool_free(&memory);
    return DIBIT_OK;
}

dibit_status search_exhaustively(const exact_rules *rules, const page *p, exact_seeker *seekers, size_t count)
{
    const row_shape shape = rules->scoring.members;
    dibit_status status;
    if (count < FEW_SEEKERS || (shape.type != DIBIT_SPARSE && shape.dimension > WIDEST_BOUNDED))
        status = search_plainly(rules, p, seekers, count);
    else
        status = shape.type == DIBIT_SPARSE ? search_sparse(rules, p, seekers, count)
                                            : search_dense(rules, p, seekers, count);
    for (size_t i = 0; i < count && status == DIBIT_OK; i++) status = buffer_status(&seekers[i].found);
    return status;
}
