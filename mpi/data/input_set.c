#include "data/input_set.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "data/data.h"

static dibit_status check_output(const input_set *set, const char *const *paths, size_t path_count)
{
    const char *output = set->job->options.output, *lost = NULL;
    if (!output || access(output, F_OK) != 0) return DIBIT_OK;
    /* No other folder is ever replaced, and its refusal comes later. */
    struct stat facts;
    if (stat(output, &facts) == 0 && S_ISDIR(facts.st_mode) && !is_index_folder(output)) return DIBIT_OK;
    for (size_t i = 0; i < path_count && !lost; i++)
        if (would_replace(output, paths[i] + (*paths[i] == '@'))) lost = paths[i];
    input_file file;
    for (size_t at = 0; !lost && next_listed(&set->list, &at, &file);)
        if (would_replace(output, file.path)) lost = file.name;
    return lost ? fail_usage("-o %s would replace the input %s; choose another name", output, lost)
                : DIBIT_OK;
}

static dibit_status list_on_root(input_set *set, const char *const *paths, size_t path_count, bool are_lists)
{
    team *t = set->job->team;
    dibit_status status = DIBIT_OK;
    for (size_t i = 0; i < path_count && status == DIBIT_OK && t->rank == 0; i++)
        status = list_files(paths[i], are_lists, set->job->options.scratch, &set->list);
    if (status == DIBIT_OK && t->rank == 0) status = check_output(set, paths, path_count);
    status = agree(t, status);
    if (status == DIBIT_OK) status = team_broadcast_buffer(t, &set->list, 0);
    if (status != DIBIT_OK) return status;
    input_file file;
    size_t count = 0;
    for (size_t at = 0; next_listed(&set->list, &at, &file);) count++;
    set->inputs = pool_take(&set->memory, count, sizeof *set->inputs);
    for (size_t at = 0; set->inputs && next_listed(&set->list, &at, &file);)
        set->inputs[set->count++].file = file;
    return agree(t, pool_status(&set->memory));
}

/* Only the root can open its copy of a pipe, so with one in the set it works alone. */
static int working_ranks(const input_set *set)
{
    for (size_t i = 0; i < set->count; i++)
        if (set->inputs[i].file.copy >= 0) return 1;
    return set->job->team->size;
}

/* This rank's share of `total` things is `*start` to `*end`. */
static void own_share(const input_set *set, uint64_t total, uint64_t *start, uint64_t *end)
{
    uint64_t ranks = (uint64_t)working_ranks(set), rank = (uint64_t)set->job->team->rank;
    *start = share_start(total, min_size(rank, ranks), ranks);
    *end = share_start(total, min_size(rank + 1, ranks), ranks);
}

/* Shards nearly always have the same headings, which are then sent once. */
enum { NO_HEADINGS, SAME_HEADINGS, NEW_HEADINGS };

static void pack_headings(const probe *p, buffer *last, buffer *out)
{
    const buffer *own = p->headings;
    uint8_t kind = !own->size || own->size != p->found.shape.dimension * sizeof(uint64_t)     ? NO_HEADINGS
                   : own->size == last->size && memcmp(own->data, last->data, own->size) == 0 ? SAME_HEADINGS
                                                                                              : NEW_HEADINGS;
    buffer_append(out, &kind, sizeof kind);
    if (kind == NEW_HEADINGS) {
        buffer_append(out, own->data, own->size);
        last->size = 0;
        buffer_append(last, own->data, own->size);
    }
    out->failed |= own->failed || last->failed;
}

static void unpack_descriptions(input_set *set)
{
    const char *at = (const char *)set->descriptions.data, *headings = NULL;
    for (input *in = set->inputs; in < set->inputs + set->count; in++) {
        memcpy(&in->description, at, sizeof in->description);
        in->note = at + sizeof in->description;
        in->warning = strchr(in->note, 0) + 1;
        in->flaw = strchr(in->warning, 0) + 1;
        at = strchr(in->flaw, 0) + 1;
        char kind = *at++;
        if (kind == NEW_HEADINGS) {
            headings = at;
            at += in->description.shape.dimension * sizeof(uint64_t);
        }
        in->headings = kind == NO_HEADINGS ? NULL : (const uint8_t *)headings;
    }
}

static dibit_status describe_inputs(input_set *set, const char *format)
{
    team *t = set->job->team;
    buffer mine = {0}, headings = {0}, last_headings = {0};
    dibit_status status = DIBIT_OK;
    uint64_t start, end;
    own_share(set, set->count, &start, &end);
    for (uint64_t i = start; i < end && status == DIBIT_OK; i++) {
        probe p;
        headings.size = 0;
        status = describe_file(&set->inputs[i].file, format, &set->job->options, &headings, &p);
        buffer_append(&mine, &p.found, sizeof p.found);
        buffer_append(&mine, p.note, strlen(p.note) + 1);
        buffer_append(&mine, p.warning, strlen(p.warning) + 1);
        buffer_append(&mine, p.flaw, strlen(p.flaw) + 1);
        pack_headings(&p, &last_headings, &mine);
    }
    status = agree(t, status == DIBIT_OK ? buffer_status(&mine) : status);
    if (status == DIBIT_OK) status = team_concatenate(t, mine.data, mine.size, &set->descriptions);
    buffer_free(&mine);
    buffer_free(&headings);
    buffer_free(&last_headings);
    if (status == DIBIT_OK) unpack_descriptions(set);
    return status;
}

static dibit_status fit_input(input_set *set, const input *in, const input **dense)
{
    const description *d = &in->description;
    if (!set->model) {
        set->model = in;
        set->shape = d->shape;
    }
    const input *pattern = set->model;
    if (d->has_names != pattern->description.has_names && takes_own_names(&set->job->options))
        return fail("%s has names for its rows and %s has none; --id-column none leaves them out",
                    (d->has_names ? in : pattern)->file.name, (d->has_names ? pattern : in)->file.name);
    if (d->metric && set->metric && d->metric != set->metric)
        return fail("%s declares another metric than the files before it", in->file.name);
    if (d->metric) set->metric = d->metric;
    if (d->shape.type < DIBIT_SPARSE && !*dense) *dense = in;
    if (d->shape.type < DIBIT_SPARSE && d->shape.dimension != (*dense)->description.shape.dimension)
        return fail("%s has rows of dimension %llu, but %s has rows of dimension %llu", in->file.name,
                    (unsigned long long)d->shape.dimension, (*dense)->file.name,
                    (unsigned long long)(*dense)->description.shape.dimension);
    set->shape.dimension = max_size(set->shape.dimension, d->shape.dimension);
    if (d->shape.type != set->shape.type && set->shape.type != DIBIT_SPARSE)
        set->shape.type = d->shape.type == DIBIT_SPARSE ? DIBIT_SPARSE
                          : (set->job->options.metric == DIBIT_L2 || set->job->options.as_numbers) &&
                                  (is_wide(d->shape.type) || is_wide(set->shape.type))
                              ? DIBIT_FLOAT64
                              : DIBIT_FLOAT32;
    return DIBIT_OK;
}

/* Finds at once the usual mistake of a file on one node's own disk. Others are checked as they are read. */
static dibit_status check_first_file(const input_set *set)
{
    if (!set->model || set->model->file.copy >= 0 || set->job->team->size == 1) return DIBIT_OK;
    int fd;
    dibit_status status = reopen_input(&set->model->file, set->model->description.fingerprint, &fd);
    if (status == DIBIT_OK) close(fd);
    return agree(set->job->team, status);
}

dibit_status input_set_open(input_set *set, const char *const *paths, size_t path_count, const char *format)
{
    bool are_lists = format && strcasecmp(format, "list") == 0;
    dibit_status status = list_on_root(set, paths, path_count, are_lists);
    if (status == DIBIT_OK) status = describe_inputs(set, are_lists ? NULL : format);
    if (status == DIBIT_OK) status = agree(set->job->team, match_shards(set));
    const input *dense = NULL;
    for (size_t i = 0; i < set->count && status == DIBIT_OK; i++)
        if (!set->inputs[i].description.is_empty) status = fit_input(set, &set->inputs[i], &dense);
    return status == DIBIT_OK ? check_first_file(set) : status;
}

static uint64_t bytes_to_parse(const input *in)
{
    return in->description.is_empty || is_read_in_place(in) ? 0 : in->file.size;
}

/* The files are laid end to end and cut into even shares. A rank stops at its first flaw. */
static dibit_status parse_share(input_set *set, buffer *parts)
{
    uint64_t total = 0, start, end;
    for (size_t i = 0; i < set->count; i++) total += bytes_to_parse(&set->inputs[i]);
    own_share(set, total, &start, &end);
    for (uint64_t i = 0, offset = 0; i < set->count; offset += bytes_to_parse(&set->inputs[i++])) {
        const input *in = &set->inputs[i];
        uint64_t from = max_size(start, offset), to = min_size(end, offset + bytes_to_parse(in));
        if (from >= to) continue;
        held_part part = {.input = i, .skip = set->sink.rows, .holder = set->job->team->rank};
        set->sink.order = in->order;
        dibit_status status =
            read_part(&in->file, &in->description, from - offset, to - offset, &set->sink, &part.result);
        if (status != DIBIT_OK) return status;
        buffer_append(parts, &part, sizeof part);
        if (part.result.flawed) snprintf(set->flaw, sizeof set->flaw, "%s", dibit_error_message());
        if (part.result.flawed || part.result.stopped) break;
    }
    return buffer_status(parts);
}

/* Collective. `rows` and `lines` count from the file's start. */
static void place_flaw(input_set *set, const held_part *part, uint64_t rows, uint64_t lines)
{
    const input *in = &set->inputs[part->input];
    bool is_text = reader_of(&in->description)->parse && in->description.quoted_separator != JSON_ARRAY;
    team_broadcast(set->job->team, set->flaw, sizeof set->flaw, (int)part->holder);
    set_message("%s: %s %llu: %s", in->file.name, is_text ? "line" : "row",
                (unsigned long long)(is_text ? lines : rows), set->flaw);
}

/* Collective. Adds a file's whole rows, and steps `*next` past its parts. Fails at a flaw. */
static dibit_status count_input(input_set *set, size_t index, size_t *next)
{
    const input *in = &set->inputs[index];
    const held_part *parts = (const held_part *)set->parts.data, *last = NULL;
    uint64_t rows = is_read_in_place(in) ? in->description.count : 0, lines = 0;
    while (*next < set->parts.size / sizeof *parts && parts[*next].input == index && set->is_complete) {
        last = &parts[(*next)++];
        rows += last->result.rows;
        lines += last->result.lines;
        set->shape.dimension = max_size(set->shape.dimension, last->result.dimension);
        set->is_complete = !last->result.stopped && !last->result.flawed;
    }
    uint64_t declared = in->description.declared;
    set->whole_rows += min_size(rows, declared);
    if (rows > declared)
        return fail("%s: the header promises %llu rows, but the file holds more", in->file.name,
                    (unsigned long long)declared);
    if (last && last->result.flawed) return place_flaw(set, last, rows, lines), DIBIT_FAILED;
    if (!set->is_complete) return DIBIT_OK;
    if (*in->flaw) return fail("%s: %s", in->file.name, in->flaw);
    if (declared != UNDECLARED && rows < declared)
        return fail("%s: the header promises %llu rows, but the file holds %llu", in->file.name,
                    (unsigned long long)declared, (unsigned long long)rows);
    return DIBIT_OK;
}

static void close_spools(part_sink *sink)
{
    if (sink->vectors.close) sink->vectors.close(sink->vectors.state);
    if (sink->names.close) sink->names.close(sink->names.state);
}

static dibit_status parse_and_count(input_set *set, spool_space *space, uint64_t enough)
{
    team *t = set->job->team;
    /* A sparse dimension comes from all the rows, so that it does not depend on how ranks share them. */
    set->sink = (part_sink){.shape = set->shape,
                            .enough = set->shape.type == DIBIT_SPARSE ? UINT64_MAX : enough,
                            .memory = job_budget(set->job) / 2};
    buffer mine = {0};
    dibit_status status = row_spool_create(space, &set->sink.vectors);
    if (status == DIBIT_OK) status = row_spool_create(space, &set->sink.names);
    if (status == DIBIT_OK) status = parse_share(set, &mine);
    status = agree(t, status);
    if (status == DIBIT_OK) status = team_concatenate(t, mine.data, mine.size, &set->parts);
    buffer_free(&mine);
    if (status != DIBIT_OK) return status;

    size_t next = 0;
    set->whole_rows = 0;
    set->is_complete = true;
    for (size_t i = 0; i < set->count && set->is_complete && status == DIBIT_OK; i++)
        status = count_input(set, i, &next);
    set->parts.size = next * sizeof(held_part);
    set->is_complete &= status == DIBIT_OK;
    snprintf(set->flaw, sizeof set->flaw, "%s", status == DIBIT_OK ? "" : dibit_error_message());
    return DIBIT_OK;
}

/* Tables are first cut at any newline, which lets ranks seek. If that ends in an open quote, some field holds
 * a newline, and they are read again with each rank following the quotes from the file's start. */
static bool follow_quotes(input_set *set)
{
    if (!set->parts.size) return false;
    const held_part *last = (const held_part *)(set->parts.data + set->parts.size) - 1;
    if (!last->result.has_open_quote || set->inputs[last->input].description.quoted_separator) return false;
    for (input *in = set->inputs; in < set->inputs + set->count; in++) {
        description *d = &in->description;
        if (reader_of(d)->parse == parse_table && d->table.separator != ' ')
            d->quoted_separator = d->table.separator;
    }
    return true;
}

dibit_status input_set_parse(input_set *set, spool_space *space, uint64_t enough)
{
    dibit_status status = parse_and_count(set, space, enough);
    if (status != DIBIT_OK || !follow_quotes(set)) return status;
    close_spools(&set->sink);
    return parse_and_count(set, space, enough);
}

void input_set_close(input_set *set)
{
    input_file file;
    for (size_t at = 0; set->job->team->rank == 0 && next_listed(&set->list, &at, &file);)
        if (file.copy >= 0) close(file.copy);
    close_spools(&set->sink);
    buffer_free(&set->parts);
    buffer_free(&set->list);
    buffer_free(&set->descriptions);
    pool_free(&set->memory);
    *set = (input_set){.job = set->job};
}
