/* Which rows of a page a query may pair with. */
#ifndef DIBIT_SEARCH_PAIRING_H
#define DIBIT_SEARCH_PAIRING_H

#include "search/pages.h"
#include "tables/sweep.h"

static inline bool row_may_pair(const sweep_rules *rules, const page *p, size_t row, const routed_query *s)
{
    return p->copies[row] <= rules->copy_limit &&
           (rules->rule < PAIR_LATER || pair_allowed(rules->rule, s->id, p->ids[row])) &&
           (!rules->match || labels_match(rules->match, s->label, p->labels[row]));
}

#endif
