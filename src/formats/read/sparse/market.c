/* Matrix Market: a banner, comments, the sizes, then entries in any order or values column by column. */
#include <inttypes.h>

#include "formats/read/sparse/sparse_matrix.h"

static bool is_skipped(span line)
{
    line = trim(line);
    return !span_size(line) || *line.start == '%';
}

bool looks_like_market(const probe *p)
{
    span line = p->lines[0].text;
    const char *mark = skip_blanks(line.start);
    return *mark == '%' && strncasecmp(mark + strspn(mark, "%"), "MatrixMarket", 12) == 0;
}

static dibit_status read_banner(span line, market_layout *m)
{
    span words[5] = {next_word(line.start, line.end)};
    for (size_t i = 1; i < 5; i++) words[i] = next_word(words[i - 1].end, line.end);
    if (is_one_of(words[3], "complex"))
        return fail("the values are complex; save their real parts or their sizes");
    m->is_array = is_one_of(words[2], "array");
    m->is_pattern = is_one_of(words[3], "pattern");
    m->mirror =
        is_one_of(words[4], "skew-symmetric") ? -1 : (int8_t)is_one_of(words[4], "symmetric hermitian");
    if (is_one_of(words[1], "matrix") && (m->is_array ? !m->is_pattern : is_one_of(words[2], "coordinate")) &&
        is_one_of(words[3], "real double integer unsigned-integer pattern") &&
        (m->mirror || is_one_of(words[4], "general")))
        return DIBIT_OK;
    return fail("expected a banner like '%%%%MatrixMarket matrix coordinate real general'");
}

/* Reads whole numbers that each end at a blank or the line's end. Returns where they end, or NULL. */
static const char *read_counts(const char *p, size_t count, uint64_t *values)
{
    for (size_t i = 0; i < count && p; i++) {
        p = parse_count(skip_blanks(p), &values[i]);
        if (p && *p && !is_blank(*p)) return NULL;
    }
    return p;
}

static dibit_status read_sizes(probe *p, span line)
{
    market_layout *m = &p->found.market;
    uint64_t sizes[3] = {0};
    const char *end = read_counts(line.start, m->is_array ? 2 : 3, sizes);
    if (!end || skip_blanks(end) != line.end)
        return fail("expected the numbers of rows%s", m->is_array ? " and columns" : ", columns and entries");
    if (m->mirror && sizes[0] != sizes[1]) return fail("a symmetric matrix must be square");
    dibit_status status = describe_sparse(p, sizes[0], sizes[1]);
    m->entries = sizes[2];
    if (status != DIBIT_OK || !m->is_array || !sizes[0]) return status;
    p->found.shape.type = DIBIT_FLOAT32;
    m->entries = m->mirror ? sizes[0] * (sizes[0] + (uint64_t)m->mirror) / 2 : times(sizes[0], sizes[1]);
    return check_dimension(sizes[1]);
}

/* Comments may go on past the sample, so the sizes are looked for from the file's start. */
dibit_status describe_market(probe *p)
{
    dibit_status status = looks_like_market(p) ? read_banner(p->lines[0].text, &p->found.market)
                                               : fail("a Matrix Market file starts with %%%%MatrixMarket");
    if (status != DIBIT_OK) return fail_on_line(&p->lines[0]);
    sample_line line = {0};
    status = stream_restart(&p->stream, p->file, true);
    do {
        if (status == DIBIT_OK) status = stream_line(&p->stream, &line.text);
    } while (status == DIBIT_OK && line.text.start && is_skipped(line.text));
    if (status != DIBIT_OK) return status;
    if (!line.text.start) return fail("the file ends before the matrix's sizes");
    line.number = p->stream.lines;
    p->found.start = stream_offset(&p->stream);
    return read_sizes(p, line.text) == DIBIT_OK ? DIBIT_OK : fail_on_line(&line);
}

typedef struct {
    const description *d;
    uint64_t entries;
    uint64_t row, column; /* of the last entry, or in an array of the next */
    int side;             /* of the diagonal that entries have been on; 0 before the first off it */
} position;

static dibit_status read_place(position *at, const char **p)
{
    uint64_t place[2];
    *p = read_counts(*p, 2, place);
    if (!*p) return fail("expected a row and a column");
    at->row = place[0] - 1;
    at->column = place[1] - 1;
    if (at->row >= at->d->count || at->column >= at->d->shape.dimension)
        return fail("row %" PRIu64 ", column %" PRIu64 " is outside the %" PRIu64 " by %" PRIu64
                    " matrix, which counts from 1",
                    place[0], place[1], at->d->count, at->d->shape.dimension);
    int side = (at->row > at->column) - (at->row < at->column);
    if (at->d->market.mirror && side * at->side < 0)
        return fail("a symmetric matrix has entries on both sides of the diagonal; call it general");
    if (side) at->side = side;
    return DIBIT_OK;
}

static dibit_status take_line(position *at, span line, entry_sieve *sieve)
{
    const market_layout *m = &at->d->market;
    if (at->entries++ == m->entries)
        return fail("the header promises %" PRIu64 " entries, but the file holds more", m->entries);
    const char *p = line.start;
    dibit_status status = m->is_array ? DIBIT_OK : read_place(at, &p);
    if (status != DIBIT_OK) return status;
    float value = 1;
    if (!m->is_pattern) p = parse_number(skip_blanks(p), '.', &value);
    if (!p || skip_blanks(p) != line.end)
        return fail("'%.*s' is not %s", SHOWN(line),
                    m->is_array     ? "one number"
                    : m->is_pattern ? "a row and a column"
                                    : "a row, a column and a number");
    status = sieve_add(sieve, at->row, (uint32_t)at->column, value);
    if (status == DIBIT_OK && m->mirror && at->row != at->column)
        status = sieve_add(sieve, at->column, (uint32_t)at->row, value * (float)m->mirror);
    if (m->is_array && ++at->row == at->d->count) {
        at->column++;
        at->row = m->mirror ? at->column + (m->mirror < 0) : 0;
    }
    return status;
}

static dibit_status walk_entries(void *context, entry_sieve *sieve)
{
    const file_share *share = context;
    const description *d = share->description;
    stream *s = share->stream;
    position at = {d, .row = d->market.mirror < 0};
    dibit_status status = stream_restart(s, share->file, true);
    for (span line; status == DIBIT_OK;) {
        bool is_header = stream_offset(s) < d->start;
        status = stream_line(s, &line);
        if (status == DIBIT_OK && !line.start) break;
        if (status == DIBIT_OK && !is_header && !is_skipped(line)) status = take_line(&at, line, sieve);
    }
    if (status != DIBIT_OK) return fail_on_line(&(sample_line){.number = s->lines});
    if (at.entries == d->market.entries) return DIBIT_OK;
    return fail("the header promises %" PRIu64 " entries, but the file holds %" PRIu64, d->market.entries,
                at.entries);
}

dibit_status scan_market(file_share *share)
{
    return gather_rows(share, walk_entries, share);
}
