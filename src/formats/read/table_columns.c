/* Tells which column of a table is what. */
#include "formats/read/table_survey.h"

static const char INDEX_HEADINGS[] = "index idx row level_0";
static const char LABEL_HEADINGS[] = "label labels class target";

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
    if (s->t->end - s->t->first == 1) return false;
    bool is_whole_column = f->wholes == s->rows, may_guess = !wanted || strcmp(wanted, "none") != 0;
    bool counts_rows = !s->header && !wanted && column == 0 && is_whole_column && f->counts_up &&
                       f->first_whole <= 1 && s->rows >= 4;
    if ((is_leading && is_unheaded(f)) || is_headed(f, NAME_HEADINGS))
        note_column(s, column, "is taken as a row index and left out (--id-column makes it names)");
    else if (may_guess && is_leading && (is_headed(f, INDEX_HEADINGS) || counts_rows))
        note_column(s, column,
                    "is taken as a row index and left out (--id-column none makes it a coordinate)");
    else if (may_guess && is_headed(f, LABEL_HEADINGS) && is_whole_column)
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

dibit_status assign_columns(survey *s, const line_counts *counts)
{
    mark_counts marks = {0};
    survey_rows(s, counts, &marks);
    if (s->header) read_headings(s);
    dibit_status status = choose_names(s);
    if (status == DIBIT_OK) status = choose_list(s);
    if (status == DIBIT_OK && !s->t->is_list) status = choose_marks(s, &marks);
    if (status == DIBIT_OK && !s->t->is_list) status = choose_coordinates(s);
    s->p->found.has_names = s->t->name_column != NO_COLUMN;
    return status == DIBIT_OK ? check_dimension(s->p->found.shape.dimension) : status;
}
