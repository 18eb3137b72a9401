#include "join/found.h"

enum { LEAST_PIECE = 8 << 10 };

dibit_status found_open(found_store *f, join_rows *rows)
{
    const uint64_t part = rows->budget.part;
    *f = (found_store){.rows = rows, .home = query_home(rows)};
    f->outgoing_space = f->bin_space =
        (spool_space){.folder = rows->job->options.scratch, .memory_left = part};
    f->outgoing.space = &f->outgoing_space;
    f->bin_rows = f->home->block * divide_up(f->home->steps, part / LEAST_PIECE);
    return agree(rows->job->team,
                 bins_open(&f->arrived, divide_up(f->home->own, f->bin_rows), part, &f->bin_space));
}

void found_close(found_store *f)
{
    spool_free(&f->outgoing);
    spill_close(&f->scores.own);
    bins_close(&f->arrived);
    buffer_free(&f->piece);
}

dibit_status found_add(void *store, const found_pair *pairs, size_t count)
{
    found_store *f = store;
    dibit_status status;
#pragma omp critical(dibit_found)
    status = spool_append(&f->outgoing, pairs, count * sizeof *pairs);
    return status;
}

static dibit_status sort_into_bins(void *context, const void *records, size_t count)
{
    enum { MOST_TOGETHER = 32 };
    found_store *f = context;
    const found_pair *pairs = records;
    dibit_status status = DIBIT_OK;
    for (size_t first = 0, run; first < count && status == DIBIT_OK; first += run) {
        for (run = 1;
             run < MOST_TOGETHER && first + run < count && pairs[first + run].row == pairs[first].row;)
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

dibit_status found_deliver(found_store *f, dibit_status status)
{
    status = send_home(f->home, &f->outgoing, sizeof(found_pair), sort_into_bins, f, status);
    f->most_scratch = max_size(f->most_scratch, f->outgoing_space.spilled + f->bin_space.spilled);
    f->outgoing_space.spilled = 0;
    return status;
}
