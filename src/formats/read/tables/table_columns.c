/* Tells which column of a table is what. */
#include <stdio.h>

#include "base/options.h"
#include "formats/read/tables/table_survey.h"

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
    f->texts += kind == CELL_TEXT || kind == CELL_GARBLED;
    if (kind == CELL_GARBLED && !f->garbled++ && !f->lists) f->list_length = (uint32_t)length;
    f->is_elided |= kind == CELL_GARBLED && is_elided(c);
    if (kind == CELL_LIST && !f->lists++) f->list_length = (uint32_t)length;
    if (kind == CELL_NUMBER) count_marks(c.text, marks);
    double value;
    if (kind == CELL_NUMBER && read_double(c.text, &value) && isfinite(value)) {
        f->least = f->numbers == 1 ? value : fmin(f->least, value);
        f->most = f->numbers == 1 ? value : fmax(f->most, value);
        f->rounding = fmax(f->rounding, fabs(value - (float)value));
    }
    if (!is_whole(c, &whole)) return;
    if (!f->wholes++) f->first_whole = whole;
    f->counts_up = (f->wholes == 1 || f->counts_up) && whole == f->first_whole + s->rows;
}

static void survey_rows(survey *s, const line_counts *counts, mark_counts *marks)
{
    for (size_t i = s->first_line; i < s->p->line_count; i++) {
        if (!counts[i].filled || counts[i].cells < s->t->columns || counts[i].filled > s->t->columns ||
            repeats_header(s->t, s->p->lines[i].text))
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
    if (!t->points)
        (m->grouped_commas == m->commas && m->commas ? add_warning : add_note)(
            s->p, "commas in numbers are taken as decimal marks");
    if (t->points && m->points && m->grouped_points == m->points && t->separator == ';')
        add_warning(s->p, "points in numbers are taken as decimal marks, not as thousands separators");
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

static bool is_id(const column_facts *f)
{
    return f->heading.start && is_id_heading(f->heading);
}

static bool is_garbled(const column_facts *f)
{
    return 2 * f->garbled > f->texts + f->lists + f->numbers;
}

static bool holds_lists(const column_facts *f)
{
    return f->lists > f->texts + f->numbers;
}

/* `say` is add_note or add_warning. */
static void remark(survey *s, void (*say)(probe *p, const char *format, ...), uint32_t column,
                   const char *what)
{
    span heading = s->columns[column].heading;
    if (heading.start && span_size(heading))
        say(s->p, "column %u (%.*s) %s", column + 1, SHOWN(heading), what);
    else
        say(s->p, "column %u %s", column + 1, what);
}

static dibit_status choose_names(survey *s)
{
    table_layout *t = s->t;
    const char *wanted = s->p->options->id_column;
    t->name_column = NO_COLUMN;
    if (wanted)
        return strcmp(wanted, "none") ? find_column(s, "--id-column", wanted, &t->name_column) : DIBIT_OK;
    for (uint32_t i = t->columns; i-- > 0;)
        if (is_id(&s->columns[i]) && !s->columns[i].lists && t->columns > 1 && i != s->side_column)
            t->name_column = i;
    for (uint32_t i = t->columns; i-- > 0;)
        if (is_text(&s->columns[i]) && !s->columns[i].lists && !is_garbled(&s->columns[i]) &&
            !is_headed(&s->columns[i], VECTOR_HEADINGS) && i != s->side_column)
            t->name_column = i;
    for (uint32_t i = t->columns; i-- > 0;)
        if (is_headed(&s->columns[i], NAME_HEADINGS) && t->columns > 1) t->name_column = i;
    if (t->name_column == NO_COLUMN) return DIBIT_OK;
    const column_facts *f = &s->columns[t->name_column];
    remark(s, is_text(f) || is_headed(f, NAME_HEADINGS) ? add_note : add_warning, t->name_column,
           "names the rows (--id-column chooses)");
    return DIBIT_OK;
}

static dibit_status take_list(survey *s, uint32_t column)
{
    const column_facts *f = &s->columns[column];
    span heading = f->heading.start ? f->heading : (span){"", ""};
    if (f->is_elided && !f->lists)
        return fail("column %u (%.*s): " ELIDED_ADVICE, column + 1, SHOWN(heading));
    if (!f->lists)
        return fail("column %u (%.*s) holds no lists of numbers like [0.1, 0.2]; --vector-field names the "
                    "vectors' column, and --id-column that of names",
                    column + 1, SHOWN(heading));
    if (column == s->t->name_column)
        return fail("column %u cannot hold both the vectors and the names", column + 1);
    s->t->is_list = true;
    s->t->first = column;
    s->t->end = column + 1;
    s->p->found.shape.dimension = f->list_length;
    return DIBIT_OK;
}

/* Takes the one column that holds whole vectors, if it is headed so or holds more than the others together.
 * One that was meant to and cannot be read is an error, or the numbers beside it would be taken in its place.
 */
static dibit_status choose_list(survey *s)
{
    table_layout *t = s->t;
    uint32_t lists = 0, numbers = 0, headed = 0, best = 0;
    for (uint32_t i = 0; i < t->columns; i++) {
        const column_facts *f = &s->columns[i];
        bool is_usual = is_text(f) && is_headed(f, VECTOR_HEADINGS);
        numbers += !is_text(f);
        if (!(holds_lists(f) || is_garbled(f) || is_usual) || i == t->name_column) continue;
        if (!lists++ || is_usual || (!headed && f->list_length > s->columns[best].list_length)) best = i;
        headed += is_usual;
    }
    const char *wanted = s->p->options->vector_field;
    if (wanted) {
        dibit_status status = find_column(s, "--vector-field", wanted, &best);
        if (status == DIBIT_OK || lists) {
            s->p->found.obeyed |= OBEYS_VECTOR_FIELD;
            return status == DIBIT_OK ? take_list(s, best) : status;
        }
        /* The flag may be meant for another input. */
        add_warning(s->p, "there is no column for --vector-field %s, so each column is a coordinate", wanted);
        return DIBIT_OK;
    }
    if (!lists || (!headed && !s->columns[best].is_elided && s->columns[best].list_length < numbers))
        return DIBIT_OK;
    if (lists > 1)
        return fail("%u columns hold lists of numbers; --vector-field names the one to read", lists);
    if (t->columns > 1) remark(s, add_note, best, "holds the vectors");
    return take_list(s, best);
}

/* Whether a column at the edge of the coordinates is none of them. */
static bool leave_out(survey *s, uint32_t column, bool is_leading)
{
    const column_facts *f = &s->columns[column];
    const char *wanted = s->p->options->id_column;
    if (column == s->t->name_column || column == s->side_column) return true;
    if (!f->numbers && !f->texts && !f->lists && (!f->heading.start || is_unheaded(f))) return true;
    if (holds_lists(f) || is_garbled(f))
        return remark(s, add_warning, column, "holds lists and is left out (--vector-field takes it)"), true;
    if (is_text(f))
        return remark(s, f->numbers ? add_warning : add_note, column, "holds text and is left out"), true;
    if (s->t->end - s->t->first == 1) return false;
    bool is_whole_column = f->wholes == s->rows, may_guess = !wanted || strcmp(wanted, "none") != 0;
    bool counts_rows = !s->header && !wanted && column == 0 && is_whole_column && f->counts_up &&
                       f->first_whole <= 1 && s->rows >= 4;
    if ((is_leading && is_unheaded(f)) || is_headed(f, NAME_HEADINGS))
        remark(s, add_note, column, "is taken as a row index and left out (--id-column makes it names)");
    else if (is_id(f))
        remark(s, add_warning, column, "is taken as an id and left out (--id-column makes it names)");
    else if (may_guess && is_leading && (is_headed(f, INDEX_HEADINGS) || counts_rows))
        remark(s, add_warning, column,
               "is taken as a row index and left out (--id-column none makes it a coordinate)");
    else if (may_guess && is_headed(f, LABEL_HEADINGS) && is_whole_column)
        remark(s, add_warning, column,
               "is taken as a label and left out (--id-column none makes it a coordinate)");
    else
        return false;
    return true;
}

static bool is_numbered(const column_facts *f)
{
    return f->heading.start && span_size(f->heading) && is_digit(f->heading.end[-1]);
}

/* Warns of columns at the edges that are unlike nearly all the rest, as a year or a count is. */
static void doubt_edges(survey *s)
{
    const table_layout *t = s->t;
    uint32_t count = 0, wholes = 0, numbered = 0;
    for (uint32_t i = t->first; i < t->end; i++) {
        if (i == t->name_column) continue;
        count++;
        wholes += s->columns[i].wholes == s->rows;
        numbered += is_numbered(&s->columns[i]);
    }
    const char *wanted = s->p->options->id_column;
    if (count < 2 || (wanted && strcmp(wanted, "none") == 0)) return;
    for (uint32_t i = t->first; i < t->end; i += t->end - 1 - t->first) {
        const column_facts *f = &s->columns[i];
        bool is_whole_alone = f->wholes == s->rows && s->rows >= 4 && wholes < count &&
                              (f->counts_up || wholes <= 1 + count / 16);
        if (!is_whole_alone && (is_numbered(f) || numbered < 4 || numbered < count - count / 4)) continue;
        char what[160];
        snprintf(what, sizeof what, "%s and is taken as a coordinate (--id-column %u makes it names)",
                 is_whole_alone ? "holds whole numbers" : "is headed unlike the others", i + 1);
        remark(s, add_warning, i, what);
    }
}

static dibit_status choose_coordinates(survey *s)
{
    table_layout *t = s->t;
    t->end = t->columns;
    while (t->first < t->end && leave_out(s, t->first, true)) t->first++;
    while (t->first < t->end && leave_out(s, t->end - 1, false)) t->end--;
    if (t->first == t->end) return fail("no column holds numbers; --format names another format");
    for (uint32_t i = t->first; i < t->end; i++) {
        const column_facts *f = &s->columns[i];
        if (i == t->name_column) continue;
        if (i == s->side_column)
            return fail("column %u, of --priority or --labels, lies between the coordinates; move it before "
                        "or after them",
                        i + 1);
        if (s->rows >= 8 && f->most > f->least && f->rounding > 1e-5 * (f->most - f->least))
            s->p->found.shape.type = DIBIT_FLOAT64;
        if (is_text(f) || (is_id(f) && t->end - t->first > 1))
            return fail("column %u holds %s, between columns of numbers; remove it, or give --id-column %u",
                        i + 1, is_text(f) ? "text" : "ids", i + 1);
        if (f->heading.start) add_heading(s->p, f->heading);
    }
    doubt_edges(s);
    t->counts_rows =
        !s->header && !s->p->options->id_column && s->columns[0].wholes == s->rows && s->columns[0].counts_up;
    s->p->found.shape.dimension = t->end - t->first - (t->name_column >= t->first && t->name_column < t->end);
    return DIBIT_OK;
}

dibit_status assign_columns(survey *s, const line_counts *counts)
{
    mark_counts marks = {0};
    survey_rows(s, counts, &marks);
    if (s->header) read_headings(s);
    const dibit_options *o = s->p->options;
    dibit_status status =
        side_column(o) ? find_column(s, "--priority", side_column(o), &s->side_column) : DIBIT_OK;
    if (status != DIBIT_OK && o->as_numbers) return status;
    if (status != DIBIT_OK || !side_column(o)) s->side_column = NO_COLUMN;
    status = choose_names(s);
    if (status == DIBIT_OK) status = choose_list(s);
    if (status == DIBIT_OK && !s->t->is_list) status = choose_marks(s, &marks);
    if (status == DIBIT_OK && !s->t->is_list) status = choose_coordinates(s);
    s->p->found.has_names = s->t->name_column != NO_COLUMN;
    return status == DIBIT_OK ? check_dimension(s->p->found.shape.dimension) : status;
}
