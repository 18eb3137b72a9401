#include "dedup/by_priority.h"

#include <string.h>

#include <stdlib.h>

#include "comm/sorter.h"
#include "index/encode.h"

enum { SAMPLE_FOR_A_BIN = 48, APPENDED_BYTES = 256 << 10 };

typedef struct {
    job *job;
    dibit_data *data;
    sorter sorter; /* a body is the row's record, if it has one, padded to 8 bytes; and then its vector */
    size_t record_bytes;
    row_block priorities, blocks[SORTED_COLUMNS];
} sorting;

static sort_key key_of(const row_block *priorities, size_t row, uint64_t id)
{
    const double priority = *(const double *)rows_at(priorities, row, NULL) + 0.0;
    uint64_t bits;
    memcpy(&bits, &priority, sizeof bits);
    return (sort_key){bits >> 63 ? bits : ~bits & INT64_MAX, id};
}

static dibit_status choose_bins(sorting *s)
{
    team *t = s->job->team;
    const uint64_t seed = s->job->options.seed, rows = s->data->row_count,
                   size = min_size(SAMPLE_FOR_A_BIN * s->sorter.bin_count, rows);
    const turn own = team_turn(t, 0, size, size);
    buffer keys = {0}, all = {0};
    dibit_status status = column_sample(&s->data->priorities.column, seed, STREAM_WORK_SAMPLE, size,
                                        own.first, own.end, &s->priorities);
    for (uint64_t i = own.first; i < own.end && status == DIBIT_OK; i++) {
        const sort_key key =
            key_of(&s->priorities, i - own.first, sample_id(seed, STREAM_WORK_SAMPLE, rows, size, i));
        buffer_append(&keys, &key, sizeof key);
    }
    if (status == DIBIT_OK) status = agree(t, buffer_status(&keys));
    if (status == DIBIT_OK) status = team_concatenate(t, keys.data, keys.size, &all);
    if (status == DIBIT_OK) qsort(all.data, size, sizeof(sort_key), compare_sort_keys);
    for (size_t bin = 1; bin < s->sorter.bin_count && status == DIBIT_OK; bin++)
        s->sorter.firsts[bin] = ((const sort_key *)all.data)[bin * size / s->sorter.bin_count];
    buffer_free(&keys);
    buffer_free(&all);
    return status;
}

/* An invalid row is refused here, while it still has its place in the file. */
static dibit_status add_rows(sorting *s, uint64_t first)
{
    const row_block *vectors = &s->blocks[SORTED_VECTORS];
    dibit_status status = DIBIT_OK;
    for (size_t i = 0, size; i < vectors->count && status == DIBIT_OK; i++) {
        const void *vector = rows_at(vectors, i, &size);
        uint8_t *body =
            sorter_add(&s->sorter, key_of(&s->priorities, i, first + i), round_up(s->record_bytes, 8) + size);
        if (!body) return out_of_memory();
        if (s->record_bytes) memcpy(body, rows_at(&s->blocks[SORTED_RECORDS], i, NULL), s->record_bytes);
        if (size) memcpy(body + round_up(s->record_bytes, 8), vector, size);
        if (!s->data->is_index)
            status = tally_row(s->job, &s->data->vectors, first + i,
                               judge_row(metric_for(s->job, s->data), vectors, i), &(encode_tally){0});
    }
    return status;
}

static dibit_status send_rows(sorting *s)
{
    dibit_data *data = s->data;
    team *t = s->job->team;
    const uint64_t run = rows_fitting(min_size(s->sorter.memory / 16, 4 * MIB),
                                      column_row_bytes(&data->vectors) + s->record_bytes + 32, 0);
    dibit_status status = DIBIT_OK;
    for (uint64_t next = 0; next < data->row_count && status == DIBIT_OK;) {
        const turn own = team_turn(t, next, data->row_count, run);
        const size_t count = own.end - own.first;
        job_progress(s->job, next, data->row_count);
        next = own.next;
        status = job_agree_or_stop(s->job,
                                   column_read(&data->priorities.column, own.first, count, &s->priorities));
        if (status == DIBIT_OK && s->record_bytes)
            status = agree(t, column_read(&data->records, own.first, count, &s->blocks[SORTED_RECORDS]));
        if (status != DIBIT_OK) break;
        status = column_read(&data->vectors, own.first, count, &s->blocks[SORTED_VECTORS]);
        status = sorter_send(&s->sorter, status == DIBIT_OK ? add_rows(s, own.first) : status);
    }
    return status;
}

static dibit_status keep_rows(sorting *s, const sort_entry *const *entries, size_t count, sorted_rows *sorted)
{
    const size_t skipped = round_up(s->record_bytes, 8),
                 columns = s->record_bytes ? SORTED_COLUMNS : SORTED_RECORDS;
    dibit_status status = DIBIT_OK;
    for (size_t next = 0; next < count && status == DIBIT_OK;) {
        for (size_t c = 0; c < columns; c++) rows_reset(&s->blocks[c], sorted->columns[c].shape);
        for (size_t bytes = 0; next < count && bytes < APPENDED_BYTES;
             bytes += sizeof(sort_entry) + entries[next++]->size) {
            const uint8_t *body = (const uint8_t *)(entries[next] + 1);
            rows_append(&s->blocks[SORTED_IDS], &entries[next]->key.minor, sizeof(uint64_t));
            rows_append(&s->blocks[SORTED_VECTORS], body + skipped, entries[next]->size - skipped);
            if (s->record_bytes) rows_append(&s->blocks[SORTED_RECORDS], body, s->record_bytes);
        }
        for (size_t c = 0; c < columns && status == DIBIT_OK; c++)
            if ((status = rows_status(&s->blocks[c])) == DIBIT_OK)
                status = row_spool_append(&sorted->spools[c], &s->blocks[c]);
    }
    return status;
}

static dibit_status fill_columns(sorting *s, sorted_rows *sorted)
{
    dibit_status status = DIBIT_OK;
    for (size_t step = 0, held = 0, count; step < s->sorter.steps && status == DIBIT_OK;
         step++, held += count) {
        const sort_entry **entries;
        status = sorter_read(&s->sorter, step, &entries, &count);
        status = agree(s->job->team, status == DIBIT_OK ? keep_rows(s, entries, count, sorted) : status);
        for (size_t c = 0; c < (s->record_bytes ? SORTED_COLUMNS : SORTED_RECORDS) && status == DIBIT_OK; c++)
            status = column_add_held(&sorted->columns[c], &sorted->spools[c], held, count);
    }
    return status;
}

dibit_status sort_by_priority(job *j, dibit_data *data, uint64_t memory, sorted_rows *sorted)
{
    sorting s = {
        .job = j, .data = data, .record_bytes = data->records.count ? shape_width(data->records.shape) : 0};
    const row_shape shapes[SORTED_COLUMNS] = {{DIBIT_UINT64, 1}, data->vectors.shape, data->records.shape};
    dibit_status status = DIBIT_OK;
    job_phase(j, "sort");
    sorted->space = (spool_space){.folder = j->options.scratch, .memory_left = memory};
    for (size_t c = 0; c < SORTED_COLUMNS && status == DIBIT_OK; c++) {
        sorted->columns[c] = (column){.team = j->team, .shape = shapes[c]};
        status = row_spool_create(&sorted->space, &sorted->spools[c]);
    }
    sorted->columns[SORTED_VECTORS].bytes = data->vectors.bytes;
    status = agree(j->team, status);
    if (status == DIBIT_OK)
        status = sorter_open(&s.sorter, j->team, data->row_count,
                             data->row_count * (column_row_bytes(&data->vectors) + s.record_bytes),
                             j->options.scratch, clamp_size(job_budget(j) / 2, MIB, GIB));
    if (status == DIBIT_OK) status = choose_bins(&s);
    if (status == DIBIT_OK) status = send_rows(&s);
    if (status == DIBIT_OK) status = fill_columns(&s, sorted);
    j->report.spilled_bytes += team_sum(j->team, sorted->space.spilled);
    sorter_close(&s.sorter);
    rows_free(&s.priorities);
    for (size_t c = 0; c < SORTED_COLUMNS; c++) rows_free(&s.blocks[c]);
    return status;
}

void sorted_rows_free(sorted_rows *sorted)
{
    for (size_t c = 0; c < SORTED_COLUMNS; c++) {
        column_close(&sorted->columns[c]);
        if (sorted->spools[c].close) sorted->spools[c].close(sorted->spools[c].state);
    }
}
