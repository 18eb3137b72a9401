#include "join/found.h"

#include "base/invariant.h"

enum { LEAST_PIECE = 8 << 10 };

static dibit_status open_bins(found_store *f)
{
    bins_close(&f->arrived);
    f->bin_space.spilled = 0;
    return bins_open(&f->arrived, divide_up(f->home->own, f->bin_rows), f->part, &f->bin_space);
}

dibit_status found_open(found_store *f, const home *queries, uint32_t top, const join_budget *budget)
{
    const job *j = queries->job;
    *f = (found_store){.home = queries, .top = top, .part = budget->part};
    f->outgoing_space = f->bin_space = (spool_space){.folder = j->options.scratch, .memory_left = f->part};
    f->outgoing.space = &f->outgoing_space;
    f->bin_rows = top ? f->part / (top * sizeof(candidate)) + 1
                      : queries->block * divide_up(queries->steps, f->part / LEAST_PIECE);
    dibit_status status = top ? spill_open(&f->lists, queries->own, top * sizeof(candidate),
                                           budget->lists_spilled ? j->options.scratch : NULL)
                              : DIBIT_OK;
    if (status == DIBIT_OK && !f->lists.items) status = open_bins(f);
    return agree(j->team, status);
}

void found_close(found_store *f)
{
    spool_free(&f->outgoing);
    spill_close(&f->lists);
    bins_close(&f->arrived);
    buffer_free(&f->window);
    buffer_free(&f->piece);
}

dibit_status found_add(void *store, const found_pair *pairs, size_t count)
{
    found_store *f = store;
    dibit_status status;
#pragma omp critical(dibit_found)
    {
        status = spool_append(&f->outgoing, pairs, count * sizeof *pairs);
        f->added += count;
    }
    return status;
}

/* The lists of the places from `first` on. */
typedef struct {
    const found_store *store;
    candidate *lists;
    size_t first;
} list_window;

static dibit_status merge_pairs(void *context, const void *records, size_t count)
{
    enum { RUNS = 16 };
    const list_window *w = context;
    const found_pair *pairs = records;
    const size_t top = w->store->top;
    DIBIT_ASSERT(!count || home_rank(w->store->home, pairs->row) == w->store->home->job->team->rank);
    /* Lists are far apart, so several are fetched before any is merged. */
    for (size_t first = 0, end = 0; first < count;) {
        candidate *lists[RUNS];
        size_t ends[RUNS], runs = 0;
        for (; runs < RUNS && end < count; ends[runs++] = end) {
            const uint64_t row = pairs[end].row;
            lists[runs] = w->lists + (home_place(w->store->home, row) - w->first) * top;
            for (size_t i = 0; i < min_size(top + 3, 16); i += 4) __builtin_prefetch(lists[runs] + i);
            while (end < count && pairs[end].row == row) end++;
        }
        for (size_t run = 0; run < runs; run++)
            while (first < ends[run])
                first += merge_candidates(lists[run], top, pairs + first, ends[run] - first);
    }
    return DIBIT_OK;
}

static dibit_status sort_into_bins(void *context, const void *records, size_t count)
{
    enum { LONGEST_RUN = 32 };
    found_store *f = context;
    const found_pair *pairs = records;
    dibit_status status = DIBIT_OK;
    for (size_t first = 0, run; first < count && status == DIBIT_OK; first += run) {
        for (run = 1; run < LONGEST_RUN && first + run < count && pairs[first + run].row == pairs[first].row;)
            run++;
        status = bins_add(&f->arrived, home_place(f->home, pairs[first].row) / f->bin_rows, pairs + first,
                          run * sizeof *pairs);
    }
    return status;
}

dibit_status found_read_bin(found_store *f, size_t bin, record_reader *read, void *context)
{
    dibit_status status = DIBIT_OK;
    for (size_t piece = 0; piece < bins_piece_count(&f->arrived, bin) && status == DIBIT_OK; piece++) {
        f->piece.size = 0;
        status = bins_read(&f->arrived, bin, piece, &f->piece);
        if (status == DIBIT_OK) status = read(context, f->piece.data, f->piece.size / sizeof(found_pair));
    }
    return status;
}

/* One pass over the spilled lists takes in all the bins. */
static dibit_status merge_bins(found_store *f)
{
    dibit_status status = DIBIT_OK;
    for (size_t bin = 0; bin < f->arrived.count && status == DIBIT_OK; bin++) {
        list_window w = {.store = f, .first = bin * f->bin_rows};
        const size_t count = min_size(f->bin_rows, f->home->own - w.first);
        if (!f->arrived.pending[bin].size) continue;
        status = spill_read(&f->lists, w.first, count, &f->window, (void **)&w.lists);
        if (status == DIBIT_OK) status = found_read_bin(f, bin, merge_pairs, &w);
        if (status == DIBIT_OK) status = spill_write(&f->lists, w.first, count, w.lists);
    }
    return status == DIBIT_OK ? open_bins(f) : status;
}

dibit_status found_deliver(found_store *f, dibit_status status)
{
    list_window whole = {f, (candidate *)f->lists.items, 0};
    status = whole.lists ? send_home(f->home, &f->outgoing, sizeof(found_pair), merge_pairs, &whole, status)
                         : send_home(f->home, &f->outgoing, sizeof(found_pair), sort_into_bins, f, status);
    f->most_scratch = max_size(f->most_scratch, spill_scratch_bytes(&f->lists) + f->outgoing_space.spilled +
                                                    f->bin_space.spilled);
    f->outgoing_space.spilled = 0;
    if (status != DIBIT_OK) return status;
    return agree(f->home->job->team, f->top && !whole.lists ? merge_bins(f) : DIBIT_OK);
}

/* Each list has its best first, and its unused places last. */
static bool lists_are_ordered(const candidate *lists, size_t count, size_t top)
{
    for (const candidate *list = lists; count--; list += top)
        for (size_t i = 1; i < top; i++)
            if (list[i].packed && (!list[i - 1].packed || candidate_before(&list[i], &list[i - 1])))
                return false;
    return true;
}

dibit_status found_lists(found_store *f, size_t place, size_t count, const candidate **lists)
{
    DIBIT_ASSERT(place + count <= f->home->own);
    const dibit_status status = spill_read(&f->lists, place, count, &f->window, (void **)lists);
    DIBIT_ASSERT(status != DIBIT_OK || lists_are_ordered(*lists, count, f->top));
    return status;
}
