/* Tells what separates a table's cells, and where its header and its rows start. */
#include "formats/read/tables/table_survey.h"

bool is_whole(cell c, uint64_t *value)
{
    return span_size(c.text) && parse_count(c.text.start, value) == c.text.end;
}

cell_kind kind_of(cell c, bool is_alone, size_t *length)
{
    float value;
    *length = 1;
    if (read_cell(c, '.', &value) || read_cell(c, ',', &value)) return CELL_NUMBER;
    if (is_missing(c)) return CELL_EMPTY;
    size_t count = read_list(c, NULL, 0);
    if (!count && count_garbled(c)) return *length = count_garbled(c), CELL_GARBLED;
    bool is_bracketed = *c.text.start == '[' || *c.text.start == '{' || (*c.text.start == '(' && count > 1);
    if (!count || !(is_bracketed || (count > 2 && (c.quoted || !is_alone)))) return CELL_TEXT;
    *length = count;
    return CELL_LIST;
}

line_counts count_line(span line, char separator)
{
    line_counts counts = {0};
    cell c;
    for (cell_walk walk = cells_of(line, separator); next_cell(&walk, &c);) {
        size_t length;
        cell_kind kind = kind_of(c, !counts.cells && !walk.at, &length);
        counts.cells++;
        if (span_size(c.text)) counts.filled = counts.cells;
        counts.texts += kind == CELL_TEXT;
        if (kind == CELL_NUMBER || kind == CELL_LIST || kind == CELL_GARBLED) counts.numbers += length;
    }
    return counts;
}

/* Sums over the last lines of the sample, with `cells` counting the lines that split and hold numbers. */
static line_counts try_separator(const probe *p, size_t lines, char separator)
{
    line_counts sum = {0};
    for (size_t i = p->line_count - lines; i < p->line_count; i++) {
        line_counts counts = count_line(p->lines[i].text, separator);
        sum.numbers += counts.numbers;
        sum.texts += counts.texts;
        sum.cells += counts.cells > 1 && counts.numbers;
    }
    return sum;
}

/* The separator that finds the most numbers, then the least text; on a tie, 1,5;2,5 has decimal commas.
 * Blanks come last, since they would find numbers in names like "room 12". */
static char choose_separator(const probe *p)
{
    if (p->found.quoted_separator) return p->found.quoted_separator;
    size_t lines = min_size(p->line_count, 20);
    char best = '\t';
    line_counts most = try_separator(p, lines, best);
    for (const char *separator = ";|,"; *separator; separator++) {
        line_counts sum = try_separator(p, lines, *separator);
        bool wins_tie = sum.cells && (!most.cells || sum.texts < most.texts);
        if (sum.numbers < most.numbers || (sum.numbers == most.numbers && !wins_tie)) continue;
        best = *separator;
        most = sum;
    }
    line_counts blanks = try_separator(p, lines, ' ');
    bool only_blanks_fit = 2 * most.cells < blanks.cells || (most.texts && !blanks.texts);
    return blanks.cells && blanks.numbers >= most.numbers && only_blanks_fit ? ' ' : best;
}

/* What most lines that hold numbers are like. */
static line_counts usual_line(const probe *p, const line_counts *counts)
{
    line_counts usual = {0};
    size_t most = 0;
    for (size_t i = 0; i < p->line_count; i++) {
        size_t alike = 0;
        for (size_t j = 0; j < p->line_count; j++)
            alike += counts[j].numbers && counts[j].cells == counts[i].cells;
        if (counts[i].numbers && (alike > most || (alike == most && counts[i].numbers > usual.numbers))) {
            most = alike;
            usual = counts[i];
        }
    }
    return usual;
}

static bool is_wordy(const survey *s, span line, line_counts counts)
{
    bool fits = counts.cells == s->usual.cells && counts.numbers >= s->usual.numbers;
    if (looks_like_comment(line, s->t->separator)) return !fits || !s->usual.texts;
    if (!counts.texts) return !counts.filled;
    return 2 * counts.numbers < s->usual.numbers || (counts.cells != s->usual.cells && counts.numbers <= 1);
}

/* pandas heads unnamed columns 0, 1, 2 and so on, after the heading of the index and before any others. */
static bool is_numbered_header(const survey *s, size_t line)
{
    uint64_t expected = 0, value;
    bool is_headed = false;
    cell c;
    cell_walk walk = cells_of(s->p->lines[line].text, s->t->separator);
    for (size_t column = 0; next_cell(&walk, &c); column++) {
        size_t length;
        if (kind_of(c, false, &length) != CELL_NUMBER)
            is_headed |= span_size(c.text) ? is_one_of(c.text, NAME_HEADINGS) : column == 0;
        else if (!is_whole(c, &value) || value != expected++)
            return false;
    }
    if (!expected || line + 1 == s->p->line_count) return expected && is_headed;
    /* Among small whole numbers, a short row like this is as likely to be data. */
    const char *next = s->p->lines[line + 1].text.start;
    return is_headed || expected > 3 || strchr(next, '.') || (s->t->separator != ',' && strchr(next, ','));
}

static bool can_head(const survey *s, line_counts counts)
{
    return counts.cells + 1 >= s->usual.filled && counts.filled <= s->usual.cells &&
           (counts.filled > 1 || s->usual.filled <= 2);
}

static void find_first_row(survey *s, const line_counts *counts)
{
    probe *p = s->p;
    size_t line = 0, titles = 0;
    if (p->options->header == DIBIT_NO) return;
    for (; line < p->line_count && is_wordy(s, p->lines[line].text, counts[line]); line++) {
        titles += counts[line].filled != 0;
        /* A line of units under the headings has gaps. */
        const line_counts best = s->header ? counts[s->header - p->lines] : (line_counts){0};
        bool is_better = !s->header || counts[line].cells > best.cells ||
                         (counts[line].cells == best.cells &&
                          (counts[line].texts + counts[line].numbers >= best.texts + best.numbers ||
                           looks_like_comment(s->header->text, s->t->separator)));
        if (counts[line].filled && can_head(s, counts[line]) && is_better) s->header = &p->lines[line];
    }
    bool has_full_header = s->header && counts[s->header - p->lines].filled + 1 >= s->usual.filled &&
                           counts[s->header - p->lines].filled > 1;
    if (line < p->line_count && !has_full_header) {
        if (p->options->header == DIBIT_YES && !s->header) {
            s->header = &p->lines[line++];
            titles++;
        } else if (is_numbered_header(s, line)) {
            s->header = &p->lines[line++];
            titles++;
            bool is_sure = p->options->header == DIBIT_YES || !is_digit(*s->header->text.start);
            (is_sure ? add_note : add_warning)(
                p, "line %llu counts up from 0 and is taken as a header (--no-header makes it a row)",
                (unsigned long long)s->header->number);
        }
    }
    s->first_line = line;
    if (s->header) {
        s->t->header_bytes = span_size(s->header->text);
        s->t->header_hash = hash_text(s->header->text);
    }
    /* A skipped line with numbers in it may be a damaged row, and the ids of all the others would shift. */
    bool may_be_rows = false;
    for (size_t i = 0; i < line; i++)
        may_be_rows |= &p->lines[i] != s->header && counts[i].numbers &&
                       !looks_like_comment(p->lines[i].text, s->t->separator);
    if (titles > (s->header != NULL))
        (may_be_rows ? add_warning
                     : add_note)(p, "the lines of text above line %llu are skipped",
                                 (unsigned long long)p->lines[min_size(line, p->line_count - 1)].number);
}

/* Empty columns at the end come from a trailing separator, unless the header names them. */
static size_t count_columns(const survey *s, const line_counts *counts)
{
    size_t columns = 0;
    for (size_t i = 0; i < s->p->line_count; i++)
        if (counts[i].cells == s->usual.cells && (i >= s->first_line || &s->p->lines[i] == s->header))
            columns = max_size(columns, counts[i].filled);
    return columns;
}

static dibit_status lay_out(survey *s, line_counts *counts, pool *memory)
{
    probe *p = s->p;
    for (size_t i = 0; i < p->line_count; i++) counts[i] = count_line(p->lines[i].text, s->t->separator);
    s->usual = usual_line(p, counts);
    if (!s->usual.numbers) {
        p->found.is_empty = p->line_count == 1 && p->is_whole;
        return p->found.is_empty ? DIBIT_OK : fail("no line holds numbers; --format names another format");
    }
    find_first_row(s, counts);
    p->found.is_empty = s->first_line == p->line_count && p->is_whole;
    if (p->found.is_empty) return DIBIT_OK;
    if (s->first_line == p->line_count) return fail("no row starts in the first %zu lines", p->line_count);
    p->found.start = p->lines[s->first_line].offset;

    size_t columns = count_columns(s, counts);
    if (columns > MAX_DENSE_DIMENSION + 1 || !columns) return check_dimension(columns);
    s->t->columns = (uint32_t)columns;
    if (columns < s->usual.cells && !s->header) add_note(p, "the separators that end the lines are ignored");
    s->columns = pool_take(memory, columns, sizeof *s->columns);
    if (!s->columns) return out_of_memory();
    return assign_columns(s, counts);
}

dibit_status describe_table(probe *p)
{
    survey s = {.p = p, .t = &p->found.table};
    p->found.obeyed = OBEYS_ID_COLUMN | OBEYS_HEADER;
    s.t->separator = choose_separator(p);
    pool memory = {0};
    line_counts *counts = pool_take(&memory, p->line_count, sizeof *counts);
    dibit_status status = counts ? lay_out(&s, counts, &memory) : out_of_memory();
    pool_free(&memory);
    return status;
}
