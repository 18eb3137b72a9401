/* Tells from a table's first lines what separates its cells, where its rows start, and which column is what.
 * Every choice that another reading of the file could contradict is noted with the flag that settles it. */
#include <stdio.h>
#include <stdlib.h>

#include "formats/cells.h"

static const char NAME_HEADINGS[] = "id _id ids name key word token row_id uuid";
static const char INDEX_HEADINGS[] = "index idx row level_0";
static const char LABEL_HEADINGS[] = "label labels class target";

typedef enum { CELL_EMPTY, CELL_NUMBER, CELL_LIST, CELL_TEXT } cell_kind;

typedef struct {
    size_t cells, filled; /* in all; up to the last that is not empty */
    size_t numbers, texts;
} line_counts;

typedef struct {
    span heading;
    uint32_t numbers, lists, texts, wholes;
    uint32_t list_length;
    bool counts_up;
    uint64_t first_whole;
} column_facts;

typedef struct {
    probe *p;
    table_layout *t;
    line_counts usual;
    size_t first_line; /* of the rows, in the sample */
    const sample_line *header;
    column_facts *columns; /* [t->columns] */
    uint32_t rows;
} survey;

static bool is_whole(cell c, uint64_t *value)
{
    return span_size(c.text) && parse_count(c.text.start, value) == c.text.end;
}

/* Numbers dressed as 1,234.5 or 12% must be refused when read, not taken for names. */
static bool is_dressed_number(span text)
{
    bool has_digit = false, is_dressed = false;
    for (const char *p = text.start; p < text.end; p++) {
        if (!is_digit(*p) && !strchr(".,'%$() ", *p) && (p != text.start || !strchr("+-", *p))) return false;
        has_digit |= is_digit(*p);
        is_dressed |= strchr(",'%$(", *p) != NULL;
    }
    return has_digit && is_dressed;
}

static cell_kind kind_of(cell c, bool is_alone, size_t *length)
{
    float value;
    *length = 1;
    if (read_cell(c, '.', &value) || read_cell(c, ',', &value)) return CELL_NUMBER;
    if (is_missing(c)) return CELL_EMPTY;
    size_t count = read_list(c, NULL, 0);
    bool is_bracketed = *c.text.start == '[' || *c.text.start == '{' || (*c.text.start == '(' && count > 1);
    if (!count || !(is_bracketed || (count > 2 && (c.quoted || !is_alone)))) return CELL_TEXT;
    *length = count;
    return CELL_LIST;
}

static line_counts count_line(span line, char separator)
{
    line_counts counts = {0};
    cell c;
    for (cell_walk walk = cells_of(line, separator); next_cell(&walk, &c);) {
        size_t length;
        cell_kind kind = kind_of(c, !counts.cells && !walk.at, &length);
        counts.cells++;
        if (span_size(c.text)) counts.filled = counts.cells;
        counts.texts += kind == CELL_TEXT;
        if (kind == CELL_NUMBER || kind == CELL_LIST) counts.numbers += length;
    }
    return counts;
}

/* The separator that finds the most numbers, then the least text. On a tie 1,5;2,5 has decimal commas. */
static char choose_separator(const probe *p)
{
    if (p->found.quoted_separator) return p->found.quoted_separator;
    char best = 0;
    line_counts most = {0};
    for (const char *separator = "\t;|, "; *separator; separator++) {
        line_counts sum = {0};
        for (size_t i = p->line_count - min_size(p->line_count, 20); i < p->line_count; i++) {
            line_counts counts = count_line(p->lines[i].text, *separator);
            sum.numbers += counts.numbers;
            sum.texts += counts.texts;
            sum.cells += counts.cells > 1;
        }
        bool is_tie = sum.numbers == most.numbers;
        if (best && sum.numbers <= most.numbers &&
            !(is_tie && sum.cells && (!most.cells || sum.texts < most.texts)))
            continue;
        best = *separator;
        most = sum;
    }
    return best;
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
    if (*skip_blanks(line.start) == '#') return !fits || !s->usual.texts;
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
        bool is_better = !s->header || counts[line].cells >= counts[s->header - p->lines].cells;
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
            add_note(p, "line %llu counts up from 0 and is taken as a header (--no-header makes it a row)",
                     (unsigned long long)s->header->number);
        }
    }
    s->first_line = line;
    if (titles > (s->header != NULL))
        add_note(p, "the lines of text above line %llu are skipped",
                 (unsigned long long)p->lines[min_size(line, p->line_count - 1)].number);
}

/* Whether it reads as well with the mark between thousands, as 12,345 does. */
static bool may_be_grouped(span text, const char *mark)
{
    const char *digits = text.start + (*text.start == '-' || *text.start == '+');
    return text.end - mark == 4 && mark > digits && mark - digits <= 3 && *digits != '0';
}

typedef struct {
    size_t points, commas, grouped_points, grouped_commas;
    span example;
} mark_counts;

static void count_marks(span text, mark_counts *m)
{
    const char *point = memchr(text.start, '.', span_size(text)),
               *comma = memchr(text.start, ',', span_size(text));
    m->points += point != NULL;
    m->commas += comma != NULL;
    m->grouped_points += point && may_be_grouped(text, point);
    m->grouped_commas += comma && may_be_grouped(text, comma);
    if (comma) m->example = text;
}

static void survey_cell(survey *s, cell c, column_facts *f, mark_counts *marks)
{
    size_t length;
    uint64_t whole;
    cell_kind kind = kind_of(c, s->t->columns == 1, &length);
    if (kind == CELL_TEXT && is_dressed_number(c.text)) kind = CELL_NUMBER;
    f->numbers += kind == CELL_NUMBER;
    f->texts += kind == CELL_TEXT;
    if (kind == CELL_LIST && !f->lists++) f->list_length = (uint32_t)length;
    if (kind == CELL_NUMBER) count_marks(c.text, marks);
    if (!is_whole(c, &whole)) return;
    if (!f->wholes++) f->first_whole = whole;
    f->counts_up = (f->wholes == 1 || f->counts_up) && whole == f->first_whole + s->rows;
}

static void survey_rows(survey *s, const line_counts *counts, mark_counts *marks)
{
    for (size_t i = s->first_line; i < s->p->line_count; i++) {
        if (!counts[i].filled || counts[i].cells < s->t->columns || counts[i].filled > s->t->columns)
            continue;
        cell c;
        cell_walk walk = cells_of(s->p->lines[i].text, s->t->separator);
        for (uint32_t column = 0; column < s->t->columns && next_cell(&walk, &c); column++)
            survey_cell(s, c, &s->columns[column], marks);
        s->rows++;
    }
}

static dibit_status choose_marks(survey *s, const mark_counts *m)
{
    table_layout *t = s->t;
    t->commas = m->commas > m->points || (!m->points && t->separator == ';');
    t->points = m->commas <= m->points;
    if (!t->points && m->grouped_commas == m->commas && t->separator != ';')
        return fail("the comma in '%.*s' may mark decimals or thousands; write the numbers without thousands "
                    "separators, or with decimal points",
                    SHOWN(m->example));
    if (!t->points) add_note(s->p, "commas in numbers are taken as decimal marks");
    if (t->points && m->points && m->grouped_points == m->points && t->separator == ';')
        add_note(s->p, "points in numbers are taken as decimal marks, not as thousands separators");
    return DIBIT_OK;
}

static void read_headings(survey *s)
{
    span line = s->header->text;
    if (*line.start == '#') line.start += 1 + (line.start[1] == ' ');
    /* R leaves out the heading of the row names. */
    uint32_t column = count_line(line, s->t->separator).cells + 1 == s->t->columns;
    cell c;
    if (column) s->columns[0].heading = (span){line.start, line.start};
    for (cell_walk walk = cells_of(line, s->t->separator); column < s->t->columns && next_cell(&walk, &c);)
        s->columns[column++].heading = c.text;
}

/* By heading, or else by number from 1. */
static dibit_status find_column(const survey *s, const char *flag, const char *wanted, uint32_t *column)
{
    for (*column = 0; *column < s->t->columns; ++*column) {
        span heading = s->columns[*column].heading;
        bool is_counted = heading.start && is_whole((cell){heading, false}, &(uint64_t){0});
        if (heading.start && !is_counted && span_size(heading) == strlen(wanted) &&
            memcmp(heading.start, wanted, span_size(heading)) == 0)
            return DIBIT_OK;
    }
    uint64_t number;
    const char *end = parse_count(wanted, &number);
    if (!end || *end || number < 1 || number > s->t->columns)
        return fail("%s %s is neither a heading nor a column's number from 1 to %u", flag, wanted,
                    s->t->columns);
    *column = (uint32_t)number - 1;
    return DIBIT_OK;
}

static bool is_text(const column_facts *f)
{
    return f->texts + f->lists > f->numbers;
}

static bool is_headed(const column_facts *f, const char *headings)
{
    return f->heading.start && is_one_of(f->heading, headings);
}

static bool is_unheaded(const column_facts *f)
{
    return f->heading.start && (!span_size(f->heading) || strncmp(f->heading.start, "Unnamed: ", 9) == 0);
}

static void note_column(survey *s, uint32_t column, const char *what)
{
    span heading = s->columns[column].heading;
    if (heading.start && span_size(heading))
        add_note(s->p, "column %u (%.*s) %s", column + 1, SHOWN(heading), what);
    else
        add_note(s->p, "column %u %s", column + 1, what);
}

static dibit_status choose_names(survey *s)
{
    table_layout *t = s->t;
    const char *wanted = s->p->options->id_column;
    t->name_column = NO_COLUMN;
    if (wanted)
        return strcmp(wanted, "none") ? find_column(s, "--id-column", wanted, &t->name_column) : DIBIT_OK;
    for (uint32_t i = t->columns; i-- > 0;)
        if (is_text(&s->columns[i]) && !s->columns[i].lists) t->name_column = i;
    for (uint32_t i = t->columns; i-- > 0;)
        if (is_headed(&s->columns[i], NAME_HEADINGS) && t->columns > 1) t->name_column = i;
    if (t->name_column != NO_COLUMN) note_column(s, t->name_column, "names the rows (--id-column chooses)");
    return DIBIT_OK;
}

/* Takes the one column that holds whole vectors, if it holds more than the others together. */
static dibit_status choose_list(survey *s)
{
    table_layout *t = s->t;
    uint32_t lists = 0, numbers = 0, longest = 0;
    for (uint32_t i = 0; i < t->columns; i++) {
        const column_facts *f = &s->columns[i];
        numbers += !is_text(f);
        if (f->lists <= f->texts + f->numbers || i == t->name_column) continue;
        if (!lists++ || f->list_length > s->columns[longest].list_length) longest = i;
    }
    const char *wanted = s->p->options->vector_field;
    if (wanted && lists) {
        dibit_status status = find_column(s, "--vector-field", wanted, &longest);
        if (status != DIBIT_OK) return status;
        if (!s->columns[longest].lists) return fail("--vector-field %s holds no lists of numbers", wanted);
    } else if (!lists || s->columns[longest].list_length < numbers) {
        return DIBIT_OK;
    } else if (lists > 1) {
        return fail("%u columns hold lists of numbers; --vector-field names the one to read", lists);
    } else if (t->columns > 1) {
        note_column(s, longest, "holds the vectors");
    }
    t->is_list = true;
    t->first = longest;
    t->end = longest + 1;
    s->p->found.shape.dimension = s->columns[longest].list_length;
    return DIBIT_OK;
}

/* Whether a column at the edge of the coordinates is none of them. */
static bool leave_out(survey *s, uint32_t column, bool is_leading)
{
    const column_facts *f = &s->columns[column];
    const char *wanted = s->p->options->id_column;
    if (column == s->t->name_column) return true;
    if (!f->numbers && !f->texts && !f->lists && (!f->heading.start || is_unheaded(f))) return true;
    if (is_text(f)) return note_column(s, column, "holds text and is left out"), true;
    if (s->t->end - s->t->first == 1 || (wanted && strcmp(wanted, "none") == 0)) return false;
    bool is_whole_column = f->wholes == s->rows;
    bool counts_rows = !s->header && !wanted && column == 0 && is_whole_column && f->counts_up &&
                       f->first_whole <= 1 && s->rows >= 4;
    if (is_leading && (is_unheaded(f) || is_headed(f, INDEX_HEADINGS) || counts_rows))
        note_column(s, column,
                    "is taken as a row index and left out (--id-column none makes it a coordinate)");
    else if (is_headed(f, LABEL_HEADINGS) && is_whole_column)
        note_column(s, column, "is taken as a label and left out (--id-column none makes it a coordinate)");
    else
        return false;
    return true;
}

static dibit_status choose_coordinates(survey *s)
{
    table_layout *t = s->t;
    t->end = t->columns;
    while (t->first < t->end && leave_out(s, t->first, true)) t->first++;
    while (t->first < t->end && leave_out(s, t->end - 1, false)) t->end--;
    if (t->first == t->end) return fail("no column holds numbers; --format names another format");
    bool others_are_whole = true;
    for (uint32_t i = t->first; i < t->end; i++) {
        if (i != t->name_column && is_text(&s->columns[i]))
            return fail("column %u holds text, between columns of numbers; remove it, or give --id-column %u",
                        i + 1, i + 1);
        others_are_whole &= i == t->first || s->columns[i].wholes == s->rows;
    }
    if (!s->p->options->id_column && t->first == 0 && s->columns[0].wholes == s->rows && !others_are_whole &&
        s->rows >= 4 && (s->columns[0].counts_up || !s->columns[1].wholes))
        note_column(s, 0, "holds whole numbers and is taken as a coordinate (--id-column 1 makes it names)");
    s->p->found.shape.dimension = t->end - t->first - (t->name_column >= t->first && t->name_column < t->end);
    return DIBIT_OK;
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
        p->found.is_empty = p->line_count == 1 && p->stream.ended;
        return p->found.is_empty ? DIBIT_OK : fail("no line holds numbers; --format names another format");
    }
    find_first_row(s, counts);
    p->found.is_empty = s->first_line == p->line_count && p->stream.ended;
    if (p->found.is_empty) return DIBIT_OK;
    if (s->first_line == p->line_count) return fail("no row starts in the first %zu lines", p->line_count);
    p->found.start = p->lines[s->first_line].offset;

    size_t columns = count_columns(s, counts);
    if (columns > MAX_DENSE_DIMENSION + 1 || !columns) return check_dimension(columns);
    s->t->columns = (uint32_t)columns;
    s->columns = pool_take(memory, columns, sizeof *s->columns);
    if (!s->columns) return out_of_memory();
    mark_counts marks = {0};
    survey_rows(s, counts, &marks);
    if (s->header) read_headings(s);
    dibit_status status = choose_names(s);
    if (status == DIBIT_OK) status = choose_list(s);
    if (status == DIBIT_OK && !s->t->is_list) status = choose_marks(s, &marks);
    if (status == DIBIT_OK && !s->t->is_list) status = choose_coordinates(s);
    p->found.has_names = s->t->name_column != NO_COLUMN;
    return status == DIBIT_OK ? check_dimension(p->found.shape.dimension) : status;
}

dibit_status describe_table(probe *p)
{
    survey s = {.p = p, .t = &p->found.table};
    s.t->separator = choose_separator(p);
    pool memory = {0};
    line_counts *counts = pool_take(&memory, p->line_count, sizeof *counts);
    dibit_status status = counts ? lay_out(&s, counts, &memory) : out_of_memory();
    pool_free(&memory);
    return status;
}
