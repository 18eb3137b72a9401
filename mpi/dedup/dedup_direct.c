#include "dedup/dedup_direct.h"

#include <string.h>

#include "base/order.h"

enum { WINDOW_BYTES = 256 << 10, SENT_AT_ONCE = 8 << 10 };

typedef struct {
    uint64_t row;
    claim claim;
} sent_claim;

uint64_t direct_memory(uint64_t row_count, int ranks)
{
    return divide_up(row_count, (uint64_t)ranks) * sizeof(claim) + 3 * WINDOW_BYTES;
}

dibit_status direct_open(team *t, dibit_metric metric, uint64_t row_count, direct_groups *d)
{
    *d = (direct_groups){.team = t, .metric = metric};
    d->waiting = pool_take(&d->memory, divide_up(row_count, (uint64_t)t->size), sizeof *d->waiting);
    dibit_status status = exchange_open(t, &d->exchange);
    return status == DIBIT_OK ? agree(t, pool_status(&d->memory)) : status;
}

void direct_close(direct_groups *d)
{
    buffer *buffers[] = {&d->ends, &d->earlier, &d->arrived, &d->best, &d->starts, &d->groups, &d->scores};
    for (size_t i = 0; i < sizeof buffers / sizeof(buffer *); i++) buffer_free(buffers[i]);
    exchange_close(&d->exchange);
    pool_free(&d->memory);
}

static void keep_better(claim *held, claim offered)
{
    if (!held->keeper || offered.key < held->key ||
        (offered.key == held->key && offered.keeper < held->keeper))
        *held = offered;
}

/* Where a rank puts the claims that reach it. */
typedef struct {
    claim *claims;
    uint64_t first, spacing;
} claim_table;

static dibit_status take_claims(void *context, const void *records, size_t count)
{
    const claim_table *table = context;
    for (const sent_claim *sent = records; count--; sent++)
        keep_better(&table->claims[(sent->row - table->first) / table->spacing], sent->claim);
    return DIBIT_OK;
}

static dibit_status deliver(direct_groups *d, claim_table table, dibit_status status)
{
    exchange_stream(&d->exchange,
                    &(record_stream){sizeof(sent_claim), WINDOW_BYTES, WINDOW_BYTES, take_claims, &table},
                    &status);
    return status;
}

static void send_to_holder(direct_groups *d, uint64_t row, claim made)
{
    const size_t holder =
        keys_at_most((const uint64_t *)d->ends.data, sizeof row, (size_t)d->team->size - 1, row);
    buffer_append(&d->exchange.out[holder], &(sent_claim){row, made}, sizeof(sent_claim));
}

static dibit_status start_round(direct_groups *d, uint64_t first, uint64_t end)
{
    team *t = d->team;
    const uint64_t ranks = (uint64_t)t->size, count = d->pairs->query_count;
    dibit_status status = team_concatenate(t, &count, sizeof count, &d->ends);
    if (status != DIBIT_OK) return status;
    for (uint64_t rank = 0, *ends = (uint64_t *)d->ends.data; rank < ranks; rank++)
        ends[rank] += rank ? ends[rank - 1] : first;
    const bool has_room = buffer_resize(&d->earlier, count * sizeof(claim)) &&
                          buffer_resize(&d->arrived, count * sizeof(claim)) &&
                          buffer_resize(&d->best, count * sizeof(claim)) &&
                          buffer_resize(&d->starts, (count + 1) * sizeof(uint64_t)) &&
                          buffer_resize(&d->groups, count * sizeof(uint64_t)) &&
                          buffer_resize(&d->scores, count * sizeof(float));
    if (has_room) memset(d->earlier.data, 0, d->earlier.size);
    for (uint64_t row = first + ((uint64_t)t->rank + ranks - first % ranks) % ranks; row < end; row += ranks)
        if (d->waiting[row / ranks].keeper) send_to_holder(d, row, d->waiting[row / ranks]);
    return agree(t, deliver(d, (claim_table){(claim *)d->earlier.data, d->pairs->first_query, 1},
                            has_room ? DIBIT_OK : out_of_memory()));
}

/* What the row at `place` claims through one of its pairs. An equal row shares its fate. */
static claim claim_through(const direct_groups *d, size_t place, uint64_t entry)
{
    const claim own = ((const claim *)d->best.data)[place];
    const float score = d->pairs->scores[entry];
    const uint64_t keeper = d->pairs->first_query + place + 1;
    if (isinf(score)) return own.keeper ? own : (claim){keeper, d->metric == DIBIT_L2 ? 0 : -1, 0};
    return own.keeper ? (claim){0} : (claim){keeper, d->metric == DIBIT_L2 ? score : -score, 0};
}

/* Goes through this rank's rows in order, given the claims that have arrived. */
static void sweep(direct_groups *d, uint64_t end)
{
    const dibit_results *pairs = d->pairs;
    claim *best = memcpy(d->best.data, d->arrived.data, d->best.size);
    for (size_t place = 0; place < pairs->query_count; place++) {
        for (uint64_t entry = pairs->starts[place]; entry < pairs->starts[place + 1]; entry++) {
            const uint64_t row = pairs->ids[entry];
            const claim made = claim_through(d, place, entry);
            if (made.keeper && row - pairs->first_query < pairs->query_count)
                keep_better(&best[row - pairs->first_query], made);
            else if (made.keeper && row < end)
                send_to_holder(d, row, made);
        }
    }
}

/* All ranks sweep at once, and again while that changes what arrives. Each time one more rank is surely
 * right, so a chain takes an exchange for each rank that it crosses. */
static dibit_status settle_round(direct_groups *d, uint64_t end)
{
    buffer latest = {0};
    dibit_status status =
        agree(d->team, buffer_resize(&latest, d->earlier.size) ? DIBIT_OK : out_of_memory());
    if (status == DIBIT_OK) memcpy(d->arrived.data, d->earlier.data, latest.size);
    for (bool changed = true; changed && status == DIBIT_OK;) {
        sweep(d, end);
        memcpy(latest.data, d->earlier.data, latest.size);
        status = agree(d->team,
                       deliver(d, (claim_table){(claim *)latest.data, d->pairs->first_query, 1}, DIBIT_OK));
        changed = team_max(d->team, memcmp(latest.data, d->arrived.data, latest.size) != 0);
        memcpy(d->arrived.data, latest.data, latest.size);
    }
    buffer_free(&latest);
    return status;
}

static dibit_status claim_later_rows(direct_groups *d, uint64_t end)
{
    const dibit_results *pairs = d->pairs;
    const uint64_t ranks = (uint64_t)d->team->size;
    dibit_status status = DIBIT_OK;
    for (size_t place = 0; status == DIBIT_OK && team_max(d->team, place < pairs->query_count);) {
        for (size_t sent = 0; place < pairs->query_count && sent < SENT_AT_ONCE; place++) {
            for (uint64_t entry = pairs->starts[place]; entry < pairs->starts[place + 1]; entry++) {
                const sent_claim made = {pairs->ids[entry], claim_through(d, place, entry)};
                if (!made.claim.keeper || made.row < end) continue;
                buffer_append(&d->exchange.out[made.row % ranks], &made, sizeof made);
                sent++;
            }
        }
        status = agree(d->team, deliver(d, (claim_table){d->waiting, 0, ranks}, DIBIT_OK));
    }
    return status;
}

dibit_status direct_round(direct_groups *d, uint64_t first, uint64_t end, const dibit_results *pairs,
                          dibit_results *groups)
{
    d->pairs = pairs;
    dibit_status status = start_round(d, first, end);
    if (status == DIBIT_OK) status = settle_round(d, end);
    if (status == DIBIT_OK) status = claim_later_rows(d, end);
    if (status != DIBIT_OK) return status;
    const claim *best = (const claim *)d->best.data;
    uint64_t *starts = (uint64_t *)d->starts.data, *ids = (uint64_t *)d->groups.data;
    float *scores = (float *)d->scores.data;
    for (size_t i = 0; i <= pairs->query_count; i++) starts[i] = i;
    for (size_t i = 0; i < pairs->query_count; i++) {
        ids[i] = best[i].keeper ? best[i].keeper - 1 : pairs->first_query + i;
        scores[i] = !best[i].keeper ? NAN : d->metric == DIBIT_L2 ? best[i].key : -best[i].key;
    }
    *groups = (dibit_results){.first_query = pairs->first_query,
                              .query_count = pairs->query_count,
                              .starts = starts,
                              .ids = ids,
                              .scores = scores};
    return DIBIT_OK;
}
