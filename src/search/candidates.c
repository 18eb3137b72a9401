#include "search/candidates.h"

/* A row's second mention follows its first directly, unless its rank key was raised. */
static bool is_listed(const candidate *merged, size_t count, const candidate *c)
{
    if (c->rank_key == c->key) return count && candidate_id(&merged[count - 1]) == candidate_id(c);
    bool listed = false;
    for (size_t i = 0; i < count; i++) listed |= candidate_id(&merged[i]) == candidate_id(c);
    return listed;
}

size_t merge_candidates(candidate *list, size_t top, const found_pair *pairs, size_t count)
{
    size_t run = 1;
    while (run < count && pairs[run].row == pairs->row &&
           candidate_before(&pairs[run - 1].candidate, &pairs[run].candidate))
        run++;
    candidate merged[MOST_JOINED_TOP];
    size_t kept = 0;
    for (size_t old = 0, added = 0; kept < top;) {
        const bool has_old = old < top && list[old].packed;
        if (!has_old && added == run) break;
        const bool takes_added =
            !has_old || (added < run && candidate_before(&pairs[added].candidate, &list[old]));
        const candidate *next = takes_added ? &pairs[added].candidate : &list[old];
        added += takes_added;
        old += !takes_added;
        merged[kept] = *next;
        kept += !is_listed(merged, kept, next);
    }
    memcpy(list, merged, kept * sizeof *list);
    return run;
}
