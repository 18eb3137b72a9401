/* word2vec, GloVe and fastText text: a token, then its values. Only GloVe lacks a first line "ROWS
 * DIMENSION". */
#include "formats/read/reader.h"

static bool is_number(span word)
{
    return span_size(word) && parse_number(word.start, '.', &(float){0}) == word.end;
}

/* How many numbers end the line, after its first word. */
static uint64_t count_values(span line)
{
    uint64_t count = 0;
    span word = next_word(line.start, line.end);
    while (span_size(word = next_word(word.end, line.end))) count = is_number(word) ? count + 1 : 0;
    return count;
}

static bool read_header(const probe *p, uint64_t *rows, uint64_t *dimension)
{
    span line = trim(p->lines[0].text);
    const char *at = parse_count(line.start, rows);
    if (!at || !is_blank(*at) || parse_count(skip_blanks(at), dimension) != line.end) return false;
    if (p->options->header != DIBIT_AUTO) return p->options->header == DIBIT_YES;
    /* With one value a row, the line could as well be a token and its value. */
    if (p->line_count == 1) return *dimension > 1 || !*rows;
    span next = trim(p->lines[1].text);
    uint64_t values = count_values(next);
    return values > 1 || (*dimension == 1 && !is_number(next_word(next.start, next.end)));
}

bool looks_like_words(const probe *p)
{
    if (p->options->id_column || p->options->vector_field) return false;
    uint64_t rows, dimension;
    if (p->line_count > 1 && read_header(p, &rows, &dimension)) return true;
    /* A header, a title or tabs make this a table. */
    if (p->options->header == DIBIT_YES || strchr(p->lines[0].text.start, '\t')) return false;
    uint64_t values = count_values(p->lines[0].text);
    size_t fitting = 0;
    for (size_t i = 0; i < p->line_count; i++) {
        span line = p->lines[i].text, token = next_word(line.start, line.end);
        bool has_separator = span_size(token) > 1 && (token.end[-1] == ',' || token.end[-1] == ';');
        bool is_quoted = span_size(token) > 2 && *token.start == '"';
        fitting += !is_number(token) && !has_separator && !is_quoted && count_values(line) == values;
    }
    return values && 2 * fitting > p->line_count;
}

/* The count that most lines have, since a token may itself end in a number. */
static uint64_t usual_values(const probe *p)
{
    uint64_t leader = 0;
    int lead = 0;
    for (size_t i = 0; i < p->line_count; i++) {
        uint64_t values = count_values(p->lines[i].text);
        if (!lead) leader = values;
        lead += values == leader ? 1 : -1;
    }
    return leader;
}

dibit_status describe_words(probe *p)
{
    description *d = &p->found;
    uint64_t rows, dimension;
    d->has_names = true;
    if (p->options->id_column && strcmp(p->options->id_column, "1") == 0) d->obeyed = OBEYS_ID_COLUMN;
    if (!read_header(p, &rows, &dimension)) {
        d->shape.dimension = usual_values(p);
        if (d->shape.dimension) return check_dimension(d->shape.dimension);
        set_message("expected a token and then numbers, with blanks between them");
        return fail_on_line(&p->lines[0]);
    }
    d->obeyed |= OBEYS_HEADER;
    d->declared = rows;
    d->shape.dimension = dimension;
    d->start = p->lines[0].offset + 1;
    return check_dimension(dimension);
}

/* Reads exactly `count` numbers, each after blanks, that end the line. */
static bool read_values(const char *p, const char *end, size_t count, float *values)
{
    for (size_t i = 0; i < count; i++) {
        if (!is_blank(*p)) return false;
        p = parse_number(skip_blanks(p + 1), '.', &values[i]);
        if (!p) return false;
    }
    return skip_blanks(p) == end;
}

/* The last word of `line`, which is left without it. */
static span pop_word(span *line)
{
    while (line->end > line->start && is_blank(line->end[-1])) line->end--;
    span word = {line->end, line->end};
    while (word.start > line->start && !is_blank(word.start[-1])) word.start--;
    line->end = word.start;
    return word;
}

/* A token may hold blanks or be one, so count the values from the line's end. */
static dibit_status find_token(span line, size_t dimension, float *values, span *token)
{
    *token = line;
    size_t found = 0;
    for (span word; found < dimension && span_size(word = pop_word(token)); found++) {
        if (token->end == line.start) break;
        if (parse_number(word.start, '.', &values[dimension - 1 - found]) != word.end)
            return fail("'%.*s' is not a number", SHOWN(word));
    }
    if (found < dimension) return fail("the other rows have %zu values, and this has %zu", dimension, found);
    token->end--;
    span rest = *token, last = pop_word(&rest);
    bool is_value = is_number(last) && parse_count(last.start, &(uint64_t){0}) != last.end;
    if (is_value && span_size(trim(rest)))
        return fail("the other rows have %zu values, and this has more", dimension);
    if (span_size(last)) *token = trim(*token);
    return DIBIT_OK;
}

dibit_status parse_words(const description *d, span line, parsed_rows *out)
{
    float *values = rows_extend(&out->rows, 1);
    if (!values) return out_of_memory();
    span token = next_word(line.start, line.end);
    dibit_status status = read_values(token.end, line.end, d->shape.dimension, values)
                              ? DIBIT_OK
                              : find_token(line, d->shape.dimension, values, &token);
    return status == DIBIT_OK ? append_name(&out->names, token) : status;
}
