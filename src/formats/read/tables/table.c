/* CSV, TSV and blank-separated numbers: the rows, once the survey has told which column is what. */
#include <math.h>

#include "formats/read/tables/cells.h"

static const char *skip_padding(const char *p, const cell_walk *walk)
{
    while (p < walk->end && is_blank(*p) && (*p != walk->separator || *p == ' ')) p++;
    return p;
}

static bool is_cell_end(const char *p, const cell_walk *walk)
{
    return p == walk->end || *p == walk->separator || (walk->separator == ' ' && *p == '\t');
}

static void pass_separator(cell_walk *walk, const char *p)
{
    walk->at = p == walk->end ? NULL : walk->separator == ' ' ? skip_blanks(p) : p + 1;
}

/* Where a cell that opens with a quote ends, or NULL if its quotes are plain characters after all. */
static const char *end_of_quoted(const char *p, const cell_walk *walk, span *inside)
{
    inside->start = ++p;
    while ((p = memchr(p, '"', (size_t)(walk->end - p))) && p + 1 < walk->end && p[1] == '"') p += 2;
    if (!p) return NULL;
    inside->end = p++;
    if (walk->separator != ' ') p = skip_padding(p, walk);
    return is_cell_end(p, walk) ? p : NULL;
}

/* A spreadsheet pads with no-break spaces too. */
static span trim_cell(span text)
{
    for (text = trim(text); span_size(text) >= 2; text = trim(text)) {
        if (memcmp(text.start, "\xc2\xa0", 2) == 0)
            text.start += 2;
        else if (memcmp(text.end - 2, "\xc2\xa0", 2) == 0)
            text.end -= 2;
        else
            break;
    }
    return text;
}

bool next_cell(cell_walk *walk, cell *c)
{
    if (!walk->at) return false;
    const char *start = skip_padding(walk->at, walk);
    const char *end = start < walk->end && *start == '"' ? end_of_quoted(start, walk, &c->text) : NULL;
    c->quoted = end != NULL;
    if (!end) {
        for (end = start; !is_cell_end(end, walk);) end++;
        c->text = trim_cell((span){start, end});
    }
    pass_separator(walk, end);
    return true;
}

bool looks_like_comment(span line, char separator)
{
    cell c;
    cell_walk walk = cells_of(line, separator);
    if (*skip_blanks(line.start) != '#' || !next_cell(&walk, &c)) return false;
    bool is_overflow = strspn(c.text.start, "#") >= span_size(c.text) && walk.at && separator != ' ';
    return !is_overflow && !is_one_of(c.text, "#N/A #DIV/0! #VALUE! #REF! #NUM! #NAME? #NULL!");
}

bool is_missing(cell c)
{
    return !span_size(c.text) || is_one_of(c.text, "NA N/A #N/A <NA> null None");
}

bool is_dressed_number(span text)
{
    bool has_digit = false, is_dressed = false;
    for (const char *p = text.start; p < text.end; p++) {
        if (!is_digit(*p) && !strchr(".,'%$() ", *p) && (p != text.start || !strchr("+-", *p))) return false;
        has_digit |= is_digit(*p);
        is_dressed |= strchr(",'%$(", *p) != NULL;
    }
    return has_digit && is_dressed;
}

bool read_cell(cell c, char mark, float *value)
{
    span text = trim_cell(c.text);
    const char *end = span_size(text) ? parse_number(text.start, mark, value) : NULL;
    if (end == text.end || !end || mark != ',') return end && end == text.end;
    /* A separating comma has been taken for a mark. */
    return end > text.end && parse_number(text.start, '.', value) == text.end &&
           !memchr(text.start, '.', span_size(text));
}

static dibit_status append_cell_name(row_block *names, cell c)
{
    size_t start = names->data.size;
    const char *p = c.text.start;
    for (const char *quote; c.quoted && (quote = memchr(p, '"', (size_t)(c.text.end - p))); p = quote + 2)
        buffer_append(&names->data, p, (size_t)(quote + 1 - p));
    buffer_append(&names->data, p, (size_t)(c.text.end - p));
    return finish_name(names, start);
}

/* Takes plain numbers for as long as they come, up to `most`. This is where the time goes. */
static size_t take_numbers(cell_walk *walk, char mark, size_t most, float *values)
{
    const char *p = walk->at, *end = walk->end;
    const char separator = walk->separator;
    size_t count = 0;
    while (count < most) {
        while (*p == ' ') p++;
        const char *after = parse_number(p, mark, &values[count]);
        if (!after || (*after != separator && after != end)) break;
        count++;
        p = after == end ? NULL : after + 1;
        if (!p) break;
    }
    walk->at = p;
    return count;
}

static dibit_status read_coordinate(const table_layout *t, cell c, uint32_t column, float *value)
{
    if ((t->points && read_cell(c, '.', value)) || (t->commas && read_cell(c, ',', value))) return DIBIT_OK;
    *value = NAN;
    if (is_missing(c)) return DIBIT_OK;
    if (read_cell(c, t->points ? ',' : '.', value))
        return fail("column %u: '%.*s' has a decimal %s, unlike the rows above; write all numbers one way, "
                    "without thousands separators",
                    column + 1, SHOWN(c.text), t->points ? "comma" : "point");
    const char *advice = "";
    if (!column) advice = "; --id-column 1 takes that column as names, --header the first line as a header";
    if (is_dressed_number(c.text)) advice = "; write it plainly, without thousands separators or units";
    return fail("column %u: '%.*s' is not a number%s", column + 1, SHOWN(c.text), advice);
}

static dibit_status read_wide_coordinate(const table_layout *t, cell c, uint32_t column, double *value)
{
    float narrow;
    dibit_status status = read_coordinate(t, c, column, &narrow);
    if (status == DIBIT_OK && !read_double(trim_cell(c.text), value)) *value = narrow;
    return status;
}

static dibit_status read_vector_cell(cell c, uint32_t column, size_t dimension, float *values)
{
    size_t count = read_list(c, values, dimension);
    if (count == dimension) return DIBIT_OK;
    if (count)
        return fail("column %u: the other rows have %zu values, and this has %zu", column + 1, dimension,
                    count);
    if (is_elided(c)) return fail("column %u: " ELIDED_ADVICE, column + 1);
    if (!is_missing(c)) return fail("column %u: '%.*s' is not a list of numbers", column + 1, SHOWN(c.text));
    for (size_t i = 0; i < dimension; i++) values[i] = NAN;
    return DIBIT_OK;
}

static dibit_status read_cells(const description *d, span line, void *row, row_block *names)
{
    float *values = row;
    double *wide = d->shape.type == DIBIT_FLOAT64 ? row : NULL;
    const table_layout *t = &d->table;
    const char mark = t->points || t->separator == ',' ? '.' : ',';
    const bool has_plain_numbers = !t->is_list && !wide && (t->points || mark == ',');
    cell_walk walk = cells_of(line, t->separator);
    dibit_status status = DIBIT_OK;
    uint32_t column = 0, filled = 0;
    for (cell c; walk.at && status == DIBIT_OK; column++) {
        uint32_t stop = t->name_column >= column && t->name_column < t->end ? t->name_column : t->end;
        if (has_plain_numbers && column >= t->first && column < stop) {
            size_t count = take_numbers(&walk, mark, stop - column, values);
            values += count;
            column += (uint32_t)count;
        }
        if (!next_cell(&walk, &c)) break;
        if (span_size(c.text)) filled = column + 1;
        if (column == t->name_column)
            status = append_cell_name(names, c);
        else if (column >= t->first && column < t->end)
            status = t->is_list ? read_vector_cell(c, column, d->shape.dimension, values)
                     : wide     ? read_wide_coordinate(t, c, column, wide++)
                                : read_coordinate(t, c, column, values++);
    }
    if (status != DIBIT_OK || (column >= t->columns && filled <= t->columns)) return status;
    return fail("the other rows have %u columns, and this has %u", t->columns,
                column < t->columns ? column : filled);
}

static bool is_all_empty(span line, char separator)
{
    cell c;
    for (cell_walk walk = cells_of(line, separator); next_cell(&walk, &c);)
        if (span_size(c.text)) return false;
    return true;
}

bool repeats_header(const table_layout *t, span line)
{
    return span_size(line) == t->header_bytes && hash_text(line) == t->header_hash;
}

dibit_status parse_table(const description *d, span line, parsed_rows *out)
{
    const table_layout *t = &d->table;
    if (!is_digit(*line.start) && *line.start != '-' && is_all_empty(line, t->separator)) {
        out->empty_lines++;
        return DIBIT_OK;
    }
    if (repeats_header(t, line)) {
        out->headers++;
        return DIBIT_OK;
    }
    /* A name may start with #, so only what cannot be a row is a comment. */
    if (t->first == 0 && t->name_column != 0 && looks_like_comment(line, t->separator)) return DIBIT_OK;
    void *values = rows_extend(&out->rows, 1);
    if (!values) return out_of_memory();
    dibit_status status = read_cells(d, line, values, &out->names);
    /* Between tabs or blanks, a lone quote in a sound row is a plain character. */
    if (t->separator == ' ' || (status == DIBIT_OK && t->separator == '\t')) return status;
    out->has_open_quote = ends_in_quotes(line.start, line, t->separator, false);
    return out->has_open_quote ? fail("a quoted field is never closed") : status;
}
