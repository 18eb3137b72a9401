#include "output/output_slices.h"

enum { ENTRY_BYTES = 32, LEAST_ENTRIES_A_THREAD = 1024 };

static uint64_t name_bytes(const column *names)
{
    return names ? column_row_bytes(names) + sizeof(char *) : 0;
}

/* Lists of a fixed width are padded, so they cost that width however short they are. */
static uint64_t weigh_list(const slicer *s, const dibit_results *results, size_t list)
{
    const bool padded = s->shape.kind == OUTPUT_LISTS && s->writer && s->writer->list_bytes;
    const uint64_t entries = padded ? s->shape.top : results->starts[list + 1] - results->starts[list];
    const uint64_t query_name = name_bytes(s->query_names);
    return sizeof(uint64_t) + query_name + entries * (ENTRY_BYTES + query_name + name_bytes(s->row_names));
}

uint64_t slicer_weigh(const slicer *s, const dibit_results *results)
{
    uint64_t weight = 0;
    for (size_t list = 0; list < results->query_count; list++) weight += weigh_list(s, results, list);
    return weight;
}

void slicer_start(slicer *s, const dibit_results *results, uint64_t position)
{
    s->results = results;
    s->next = 0;
    s->position = position;
}

static dibit_status point_at(const row_block *text, buffer *pointers, const char *const **out)
{
    const char **names = buffer_resize(pointers, text->count * sizeof *names);
    for (size_t i = 0; names && i < text->count; i++) names[i] = rows_at(text, i, NULL);
    *out = names;
    return buffer_status(pointers);
}

static dibit_status fetch_neighbor_names(slicer *s)
{
    dibit_results *slice = &s->slice;
    const uint64_t entries = slice->ids ? slice->starts[slice->query_count] : 0;
    buffer matches = {0};
    for (size_t i = 0; i < entries; i++)
        if (slice->ids[i] != NO_MATCH) buffer_append(&matches, &slice->ids[i], sizeof *slice->ids);
    dibit_status status = column_gather(s->row_names, (const uint64_t *)matches.data,
                                        matches.size / sizeof *slice->ids, &s->neighbor_text);
    const char **names = buffer_resize(&s->neighbor_pointers, entries * sizeof *names);
    if (status == DIBIT_OK && (!names || matches.failed)) status = out_of_memory();
    for (size_t i = 0, next = 0; i < entries && status == DIBIT_OK; i++)
        names[i] = slice->ids[i] == NO_MATCH ? "" : rows_at(&s->neighbor_text, next++, NULL);
    slice->neighbor_names = names;
    buffer_free(&matches);
    return status;
}

static dibit_status fetch_names(slicer *s)
{
    dibit_results *slice = &s->slice;
    dibit_status status = DIBIT_OK;
    if (s->query_names) {
        status = column_read(s->query_names, slice->first_query, slice->query_count, &s->query_text);
        if (status == DIBIT_OK) status = point_at(&s->query_text, &s->query_pointers, &slice->query_names);
        status = agree(s->query_names->team, status);
    }
    return status == DIBIT_OK && s->row_names ? fetch_neighbor_names(s) : status;
}

dibit_status slicer_take(slicer *s, uint64_t step)
{
    const dibit_results *all = s->results;
    const size_t first = s->next;
    while (s->next < all->query_count && s->position < (step + 1) * s->slice_bytes)
        s->position += weigh_list(s, all, s->next++);
    const size_t count = s->next - first;
    uint64_t *starts = buffer_resize(&s->starts, (count + 1) * sizeof *starts);
    s->slice = (dibit_results){.starts = starts};
    if (starts) starts[0] = 0;
    if (starts && count) {
        const uint64_t base = all->starts[first];
        for (size_t i = 1; i <= count; i++) starts[i] = all->starts[first + i] - base;
        s->slice = (dibit_results){.first_query = all->first_query + first,
                                   .query_count = count,
                                   .starts = starts,
                                   .ids = all->ids ? all->ids + base : NULL,
                                   .scores = all->scores ? all->scores + base : NULL,
                                   .errors = all->errors ? all->errors + base : NULL};
    }
    dibit_status status = fetch_names(s);
    return status == DIBIT_OK ? buffer_status(&s->starts) : status;
}

/* The first list of a part, such that parts have about equal numbers of entries and lists. */
static size_t part_start(const dibit_results *slice, uint64_t part, uint64_t parts)
{
    const uint64_t goal = share_start(slice->starts[slice->query_count] + slice->query_count, part, parts);
    size_t low = 0, high = slice->query_count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (slice->starts[middle] + middle < goal)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

dibit_status slicer_format(slicer *s, int section, buffer *out)
{
    const dibit_results *slice = &s->slice;
    if (!slice->query_count) return buffer_status(out);
    if (s->writer->append_slice) return s->writer->append_slice(&s->shape, slice, out);
    /* The fixed-width formats are little more than a copy, which threads would not speed up. */
    const uint64_t worth =
        s->writer->list_bytes ? 1 : slice->starts[slice->query_count] / LEAST_ENTRIES_A_THREAD;
    const int count = (int)clamp_size(worth, 1, max_size(s->threads, 1));
    while (!s->parts.failed && s->parts.size < count * sizeof(buffer))
        buffer_append(&s->parts, &(buffer){0}, sizeof(buffer));
    if (s->parts.failed) return out_of_memory();
    buffer *parts = (buffer *)s->parts.data;

#pragma omp parallel for num_threads(count) schedule(static, 1)
    for (int part = 0; part < count; part++) {
        buffer *home = part ? &parts[part] : out, text = *home; /* a copy, off the others' cache lines */
        const size_t end = part_start(slice, (uint64_t)part + 1, (uint64_t)count);
        for (size_t list = part_start(slice, (uint64_t)part, (uint64_t)count); list < end; list++)
            s->writer->append[section](&s->shape, slice, list, &text);
        *home = text;
    }
    for (int part = 1; part < count; part++) {
        buffer_append(out, parts[part].data, parts[part].size);
        out->failed |= parts[part].failed;
        parts[part].size = 0;
    }
    return buffer_status(out);
}

void slicer_free(slicer *s)
{
    for (size_t i = 0; i < s->parts.size / sizeof(buffer); i++) buffer_free((buffer *)s->parts.data + i);
    buffer_free(&s->parts);
    buffer_free(&s->starts);
    buffer_free(&s->query_pointers);
    buffer_free(&s->neighbor_pointers);
    rows_free(&s->query_text);
    rows_free(&s->neighbor_text);
}
