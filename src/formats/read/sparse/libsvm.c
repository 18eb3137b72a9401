/* LIBSVM and SVMlight: a label, which is ignored, then index:value pairs. */
#include "formats/read/reader.h"

/* Numbers, with commas between them where a row has several. */
static bool is_label(span word)
{
    float value;
    const char *p = parse_number(word.start, '.', &value);
    while (p && p < word.end && *p == ',') p = parse_number(p + 1, '.', &value);
    return p == word.end;
}

/* Where the pairs start: after the label and the query id, either of which may be missing. */
static const char *first_pair(span line)
{
    span word = next_word(line.start, line.end);
    if (is_label(word)) word = next_word(word.end, line.end);
    if (strncmp(word.start, "qid:", 4) == 0) word = next_word(word.end, line.end);
    return word.start;
}

static const char *parse_pair(const char *p, uint64_t *index, float *value)
{
    p = parse_count(p, index);
    return p && *p == ':' ? parse_number(p + 1, '.', value) : NULL;
}

bool looks_like_libsvm(const probe *p)
{
    size_t with_pairs = 0, others = 0;
    for (size_t i = 0; i < p->line_count; i++) {
        span line = p->lines[i].text;
        span last = next_word(first_pair(line), line.end);
        if (!span_size(last) || *last.start == '#') continue;
        /* A time of day may lead a line of plain numbers, so look at the second pair too. */
        span next = next_word(last.end, line.end);
        if (span_size(next) && *next.start != '#') last = next;
        *(parse_pair(last.start, &(uint64_t){0}, &(float){0}) == last.end ? &with_pairs : &others) += 1;
    }
    return with_pairs > others;
}

dibit_status describe_libsvm(probe *p)
{
    p->found.one_based = p->options->one_based;
    p->found.obeyed = OBEYS_ONE_BASED;
    if (p->found.one_based) return DIBIT_OK;
    for (size_t i = 0; i < p->line_count; i++)
        if (strncmp(first_pair(p->lines[i].text), "0:", 2) == 0) return DIBIT_OK;
    add_note(p,
             "indices are taken as written, which is right among LIBSVM files; where index 1 must meet the "
             "first column of another format, give --one-based");
    return DIBIT_OK;
}

static dibit_status fail_on_index(const description *d, uint64_t index)
{
    if (!index) return fail("index 0, though --one-based was given");
    return fail("index %llu is past the limit of 2^31 dimensions%s", (unsigned long long)index,
                index == MAX_SPARSE_DIMENSION && !d->one_based ? "; --one-based counts them from 1" : "");
}

dibit_status parse_libsvm(const description *d, span line, parsed_rows *out)
{
    if (*skip_blanks(line.start) == '#') return DIBIT_OK;
    size_t start = out->rows.data.size, count = 0;
    /* A pair and the blank after it take four bytes or more. */
    size_t most = min_size(span_size(line) / 4 + 1, MAX_LINE_BYTES / sizeof(dibit_entry));
    dibit_entry *entries = buffer_extend(&out->rows.data, most * sizeof *entries);
    if (!entries) return out_of_memory();
    uint64_t dimension = out->dimension;
    for (const char *p = first_pair(line); p < line.end && *p != '#'; count++) {
        uint64_t index;
        float value;
        const char *end = parse_pair(p, &index, &value);
        if (!end || (end != line.end && !is_blank(*end) && *end != '#'))
            return fail("'%.*s' is not index:value", SHOWN(next_word(p, line.end)));
        if (index - d->one_based >= MAX_SPARSE_DIMENSION) return fail_on_index(d, index);
        if (count == most) return fail("a sparse row may have at most %zu entries", most);
        entries[count] = (dibit_entry){(uint32_t)(index - d->one_based), value};
        dimension = max_size(dimension, (uint64_t)entries[count].index + 1);
        p = skip_blanks(end);
    }
    out->dimension = dimension;
    out->rows.data.size = start + count * sizeof *entries;
    return finish_sparse_row(&out->rows, start, false);
}
