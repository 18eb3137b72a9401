/* Tells which column of a typed table is what. */
#include <stdio.h>

#include "base/options.h"
#include "formats/read/arrow/columns.h"

static bool read_number_type(const struct ArrowSchema *column, dibit_type *type)
{
    /* Arrow's letters, in the order of dibit_type. */
    static const char letters[] = "fegCcSsIiLl";
    const char *format = column->format, *letter = strchr(letters, *format == 'b' ? 'C' : *format);
    if (!*format || format[1] || !letter || column->dictionary) return false;
    *type = (dibit_type)(letter - letters);
    return true;
}

column_kind kind_of_column(const struct ArrowSchema *column, dibit_type *type)
{
    const char *format = column->format;
    *type = DIBIT_TEXT;
    if (read_number_type(column, type)) return COLUMN_NUMBERS;
    if (strcmp(format, "u") == 0 || strcmp(format, "U") == 0) return COLUMN_TEXT;
    bool is_list = strcmp(format, "+l") == 0 || strcmp(format, "+L") == 0 || strncmp(format, "+w:", 3) == 0;
    return is_list && column->n_children == 1 && read_number_type(column->children[0], type) ? COLUMN_LISTS
                                                                                             : COLUMN_OTHER;
}

static span heading_of(const struct ArrowSchema *column)
{
    const char *name = column->name ? column->name : "";
    return (span){name, strchr(name, 0)};
}

static bool is_whole(dibit_type type)
{
    return type > DIBIT_FLOAT64 && type < DIBIT_SPARSE;
}

static bool is_pandas_index(span heading)
{
    return strncmp(heading.start, "__index_level_", 14) == 0 || strncmp(heading.start, "Unnamed: ", 9) == 0;
}

/* The higher, the likelier to be meant as names. Other text is left alone: it may be whole documents. */
static int name_rank(const struct ArrowSchema *column, dibit_type type)
{
    const span heading = heading_of(column);
    return is_one_of(heading, "id")            ? 4
           : is_one_of(heading, NAME_HEADINGS) ? 3
           : is_id_heading(heading)            ? 2
                                               : is_pandas_index(heading) && !is_whole(type);
}

static bool can_name(const struct ArrowSchema *column)
{
    dibit_type type;
    const column_kind kind = kind_of_column(column, &type);
    return kind == COLUMN_TEXT || (kind == COLUMN_NUMBERS && is_whole(type));
}

static dibit_status find_column(const struct ArrowSchema *schema, const char *flag, const char *wanted,
                                uint32_t *column)
{
    char known[REMARK_BYTES / 2] = "";
    for (*column = 0; *column < schema->n_children; ++*column) {
        const span heading = heading_of(schema->children[*column]);
        if (strcmp(heading.start, wanted) == 0) return DIBIT_OK;
        const size_t used = strlen(known);
        snprintf(known + used, sizeof known - used, "%s%.*s", used ? ", " : "", SHOWN(heading));
    }
    return fail("%s %s is no column; the file has %s", flag, wanted, known);
}

static dibit_status choose_names(const struct ArrowSchema *schema, probe *p)
{
    uint32_t *chosen = &p->found.columns.name_column;
    const char *wanted = p->options->id_column;
    *chosen = NO_COLUMN;
    if (wanted && strcmp(wanted, "none") != 0) {
        dibit_status status = find_column(schema, "--id-column", wanted, chosen);
        if (status != DIBIT_OK || can_name(schema->children[*chosen])) return status;
        return fail("--id-column %s holds neither plain strings nor integers", wanted);
    }
    int best = 0;
    for (uint32_t i = 0; i < schema->n_children && takes_own_names(p->options); i++) {
        dibit_type type;
        const struct ArrowSchema *column = schema->children[i];
        const column_kind kind = kind_of_column(column, &type);
        if (name_rank(column, type) <= best || kind == COLUMN_LISTS || i == p->found.columns.side_column)
            continue;
        if (!can_name(column)) {
            add_warning(p,
                        "the column %.*s cannot name the rows: it holds neither plain strings nor integers",
                        SHOWN(heading_of(column)));
            continue;
        }
        best = name_rank(column, type);
        *chosen = i;
    }
    if (best)
        add_note(p, "the column %.*s names the rows (--id-column chooses, or none)",
                 SHOWN(heading_of(schema->children[*chosen])));
    return DIBIT_OK;
}

static bool is_coordinate(const struct ArrowSchema *schema, const columns_layout *layout, uint32_t i)
{
    dibit_type type;
    const span heading = heading_of(schema->children[i]);
    if (kind_of_column(schema->children[i], &type) != COLUMN_NUMBERS || i == layout->name_column)
        return false;
    if (i == layout->side_column || layout->takes_priorities)
        return i == layout->side_column && layout->takes_priorities;
    if (name_rank(schema->children[i], type) || is_pandas_index(heading)) return false;
    return layout->keeps_labels || !is_whole(type) || !is_one_of(heading, INDEX_HEADINGS " " LABEL_HEADINGS);
}

static dibit_status take_lists(const struct ArrowSchema *schema, uint32_t column, description *d)
{
    const struct ArrowSchema *lists = schema->children[column];
    if (kind_of_column(lists, &d->shape.type) != COLUMN_LISTS)
        return fail("the column %.*s does not hold lists of numbers; --vector-field names the one to read",
                    SHOWN(heading_of(lists)));
    d->columns.vector_column = column;
    if (lists->format[1] == 'w') parse_count(lists->format + 3, &d->shape.dimension);
    return DIBIT_OK;
}

static dibit_status take_coordinates(const struct ArrowSchema *schema, probe *p)
{
    description *d = &p->found;
    bool is_mixed = false;
    for (uint32_t i = 0; i < schema->n_children; i++) {
        dibit_type type;
        const span heading = heading_of(schema->children[i]);
        const column_kind kind = kind_of_column(schema->children[i], &type);
        if (is_coordinate(schema, &d->columns, i)) {
            if (!d->shape.dimension++) d->shape.type = type;
            if (!is_mixed && type != d->shape.type)
                add_warning(p,
                            "the column %.*s is %s, unlike those before it, and all are taken as coordinates",
                            SHOWN(heading), type_name(type));
            is_mixed |= type != d->shape.type;
            add_heading(p, heading);
        } else if (kind != COLUMN_TEXT && i != d->columns.name_column && i != d->columns.side_column &&
                   !is_pandas_index(heading)) {
            add_warning(p, "the column %.*s is left out", SHOWN(heading));
        }
    }
    if (!d->shape.dimension) return fail("no column holds numbers, or lists of them");
    if (is_mixed) d->shape.type = DIBIT_FLOAT64;
    add_note(p, "each column of numbers is a coordinate");
    return DIBIT_OK;
}

static dibit_status choose_vectors(const struct ArrowSchema *schema, probe *p)
{
    uint32_t best = 0, lists = 0, usual = 0, numbers = 0;
    if (p->options->vector_field) {
        dibit_status status = find_column(schema, "--vector-field", p->options->vector_field, &best);
        return status == DIBIT_OK ? take_lists(schema, best, &p->found) : status;
    }
    for (uint32_t i = 0; i < schema->n_children; i++) {
        dibit_type type;
        const span heading = heading_of(schema->children[i]);
        const column_kind kind = kind_of_column(schema->children[i], &type);
        const bool is_usual = kind == COLUMN_LISTS
                                  ? is_one_of(heading, VECTOR_KEYS)
                                  : kind != COLUMN_NUMBERS && is_one_of(heading, VECTOR_HEADINGS);
        numbers += is_coordinate(schema, &p->found.columns, i);
        if (kind != COLUMN_LISTS && !is_usual) continue;
        if (!lists++ || is_usual) best = i;
        usual += is_usual;
    }
    if (!lists) return take_coordinates(schema, p);
    if (lists > 1 && usual != 1)
        return fail("%u columns hold lists of numbers; --vector-field names the one to read", lists);
    (lists > 1 || (!usual && numbers > 1) ? add_warning : add_note)(
        p, "the column %.*s holds the vectors (--vector-field chooses)",
        SHOWN(heading_of(schema->children[best])));
    return take_lists(schema, best, &p->found);
}

static dibit_status take_priorities(const struct ArrowSchema *schema, description *d)
{
    const struct ArrowSchema *column = schema->children[d->columns.side_column];
    if (kind_of_column(column, &d->shape.type) != COLUMN_NUMBERS)
        return fail("the column %.*s of --priority does not hold numbers", SHOWN(heading_of(column)));
    d->shape = (row_shape){DIBIT_FLOAT64, 1};
    d->columns.name_column = NO_COLUMN;
    d->columns.takes_priorities = true;
    return DIBIT_OK;
}

dibit_status choose_columns(const struct ArrowSchema *schema, probe *p)
{
    description *d = &p->found;
    d->obeyed = OBEYS_VECTOR_FIELD | OBEYS_ID_COLUMN;
    d->columns.vector_column = NO_COLUMN;
    d->columns.keeps_labels = p->options->id_column && strcmp(p->options->id_column, "none") == 0;
    const char *priority = side_column(p->options);
    dibit_status status =
        priority ? find_column(schema, "--priority", priority, &d->columns.side_column) : DIBIT_OK;
    if (!priority || status != DIBIT_OK) d->columns.side_column = NO_COLUMN;
    if (priority && p->options->as_numbers) return status == DIBIT_OK ? take_priorities(schema, d) : status;
    status = choose_names(schema, p);
    if (status == DIBIT_OK) status = choose_vectors(schema, p);
    d->has_names = d->columns.name_column != NO_COLUMN;
    /* A null becomes NaN, which only floats have. */
    if (p->options->skip_invalid && is_whole(d->shape.type))
        d->shape.type = type_size(d->shape.type) <= 2 ? DIBIT_FLOAT32 : DIBIT_FLOAT64;
    return status;
}

dibit_status list_columns(const struct ArrowSchema *schema, const description *d, buffer *columns)
{
    const columns_layout *layout = &d->columns;
    const bool has_lists = layout->vector_column != NO_COLUMN;
    for (uint32_t i = 0; i < schema->n_children; i++)
        if (has_lists ? i == layout->vector_column : is_coordinate(schema, layout, i))
            buffer_append(columns, &i, sizeof i);
    if (layout->name_column < schema->n_children)
        buffer_append(columns, &layout->name_column, sizeof(uint32_t));
    if (!columns->failed &&
        columns->size / sizeof(uint32_t) != (has_lists ? 1 : d->shape.dimension) + d->has_names)
        return fail("the file has changed");
    return buffer_status(columns);
}
