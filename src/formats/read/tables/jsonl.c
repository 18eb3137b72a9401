/* JSON Lines, or one JSON array: each record is an object with a vector in one field, or a bare array. JSON
 * libraries refuse the NaN that Python writes, and build a tree or call back for each number. */
#include <math.h>
#include <stdio.h>

#include "formats/read/streams/json.h"

static const char NAME_KEYS[] = "id _id name key word token";

/* null is how most writers give NaN. */
static const char *read_odd_value(const char *p, float *value)
{
    if (strncmp(p, "null", 4) == 0) {
        *value = NAN;
        return p + 4;
    }
    const char *end = *p == '"' ? parse_number(p + 1, '.', value) : NULL;
    return end && *end == '"' ? end + 1 : json_unexpected(p, "a number");
}

/* Counts the array's values, and keeps the first `room` of them. */
static const char *read_array(const char *p, float *values, size_t room, size_t *count)
{
    *count = 0;
    if (*p != '[') return json_unexpected(p, "an array of numbers");
    p = skip_blanks(p + 1);
    if (*p == ']') return p + 1;
    for (size_t i = 0;; i++) {
        float spare, *value = i < room ? &values[i] : &spare;
        const char *end = parse_number(p, '.', value);
        if (!end && !(end = read_odd_value(p, value))) return NULL;
        p = *end == ',' ? end : skip_blanks(end);
        if (*p != ',') {
            *count = i + 1;
            return *p == ']' ? p + 1 : json_unexpected(p, "a comma or ]");
        }
        p = skip_blanks(p + 1);
    }
}

static const char *read_name(const char *p, row_block *names)
{
    const char *end =
        *p == '[' || *p == '{' ? json_unexpected(p, "a string or a number as the name") : json_skip(p);
    if (!end) return NULL;
    size_t start = names->data.size;
    if (*p != '"' && !is_one_of((span){p, end}, "null NaN"))
        buffer_append(&names->data, p, (size_t)(end - p));
    dibit_status status = *p == '"' ? json_unescape((span){p + 1, end - 1}, &names->data) : DIBIT_OK;
    return status == DIBIT_OK && finish_name(names, start) == DIBIT_OK ? end : NULL;
}

static const char *read_vector(const char *p, size_t dimension, row_block *rows)
{
    float *values = rows_extend(rows, 1);
    if (!values) return out_of_memory(), NULL;
    if (strncmp(p, "null", 4) == 0) {
        for (size_t i = 0; i < dimension; i++) values[i] = NAN;
        return p + 4;
    }
    size_t count;
    p = read_array(p, values, dimension, &count);
    if (!p || count == dimension) return p;
    set_message("the first row has %zu values, and this has %zu", dimension, count);
    return NULL;
}

static bool read_nested(const description *d, const char *object, parsed_rows *out)
{
    const char *p = object;
    if (d->json.vector_is_nested && (p = json_find(object, d->json.vector)))
        p = read_vector(p, d->shape.dimension, &out->rows);
    if (p && d->json.name_is_nested && (p = json_find(object, d->json.name))) p = read_name(p, &out->names);
    return p != NULL;
}

static const char *read_object(const description *d, const char *p, parsed_rows *out)
{
    const char *object = p;
    size_t vectors = d->json.vector_is_nested, names = d->json.name_is_nested;
    span key;
    if (*p != '{') return json_unexpected(p, "an object");
    for (p = json_next_member(p, true, &key); p && key.start;
         p = p ? json_next_member(p, false, &key) : NULL) {
        if (!d->json.vector_is_nested && json_key_is(key, d->json.vector) && !vectors++)
            p = read_vector(p, d->shape.dimension, &out->rows);
        else if (d->has_names && !d->json.name_is_nested && json_key_is(key, d->json.name) && !names++)
            p = read_name(p, &out->names);
        else
            p = json_skip(p);
    }
    if (!p || (vectors == 1 && names == d->has_names)) return p && read_nested(d, object, out) ? p : NULL;
    set_message("the field \"%s\" is %s", vectors != 1 ? d->json.vector : d->json.name,
                (vectors != 1 ? vectors : names) ? "given twice" : "missing");
    return NULL;
}

/* An array written with one record on each line has a bracket on a line of its own at either end. */
static bool is_outer_bracket(span line)
{
    return is_one_of(trim(line), "[ ]");
}

dibit_status parse_jsonl(const description *d, span line, parsed_rows *out)
{
    if (is_outer_bracket(line)) return DIBIT_OK;
    const char *p = skip_blanks(line.start);
    p = *d->json.vector ? read_object(d, p, out) : read_vector(p, d->shape.dimension, &out->rows);
    if (!p) return DIBIT_FAILED;
    p = skip_blanks(p);
    p = skip_blanks(p + (*p == ','));
    return p == line.end || json_unexpected(p, "the line's end") ? DIBIT_OK : DIBIT_FAILED;
}

bool looks_like_jsonl(const probe *p)
{
    span line = trim(p->lines[0].text);
    if (*line.start == '{') return *skip_blanks(line.start + 1) == '"';
    return span_size(line) > 2 ? *line.start == '[' && line.end[-1] == ']' && strchr(line.start, ',')
                               : is_outer_bracket(line);
}

bool is_json_array(span head)
{
    static const char space[] = " \t\r\n";
    const char *open = head.start + (strncmp(head.start, "\xef\xbb\xbf", 3) == 0 ? 3 : 0);
    open += strspn(open, space);
    if (*open != '[') return false;
    const char *first = open + 1 + strspn(open + 1, space);
    if (*first != '[' && *first != '{') return *first == ']';
    /* With a record on each line, ranks can seek to their shares. */
    span line = trim((span){first, first + strcspn(first, "\r\n")});
    const char *end =
        strcspn(open, "\r\n") < (size_t)(first - open) && line.end < head.end ? json_skip(first) : NULL;
    return !end || end > line.end || line.end - end > 1 || !strchr("[{]n", line.end[strspn(line.end, space)]);
}

static dibit_status keep_key(span key, char kept[MAX_KEY_BYTES])
{
    buffer plain = {0};
    dibit_status status = json_unescape(key, &plain);
    if (status == DIBIT_OK && plain.size >= MAX_KEY_BYTES)
        status = fail("a field's name may have at most %d bytes", MAX_KEY_BYTES - 1);
    if (status == DIBIT_OK) snprintf(kept, MAX_KEY_BYTES, "%.*s", (int)plain.size, (const char *)plain.data);
    buffer_free(&plain);
    return status;
}

/* What the first record offers. Keys are as the file spells them. */
typedef struct {
    char path[2 * MAX_KEY_BYTES + 2]; /* with room to tell that it is too long */
    size_t dimension, arrays, usual_arrays;
} vector_choice;

/* Counts the arrays of numbers at `value` and, down to `depth` levels, inside it. Another array is looked
 * into only if it has one element. */
static void consider_value(const char *value, const char *path, span key, int depth, vector_choice *c)
{
    size_t count;
    char inner[sizeof c->path];
    if (*value == '[' && read_array(value, NULL, 0, &count) && count) {
        bool is_usual = is_one_of(key, VECTOR_KEYS);
        if (is_usual || !c->arrays) {
            snprintf(c->path, sizeof c->path, "%s", path);
            c->dimension = count;
        }
        c->arrays++;
        c->usual_arrays += is_usual;
    } else if (*value == '[' && depth && !json_find(value, "1")) {
        snprintf(inner, sizeof inner, "%.200s.0", path);
        consider_value(skip_blanks(value + 1), inner, key, depth - 1, c);
    } else if (*value == '{' && depth) {
        for (value = json_next_member(value, true, &key); value && key.start;
             value = value ? json_next_member(value, false, &key) : NULL) {
            snprintf(inner, sizeof inner, "%.128s%s%.*s", path, *path ? "." : "",
                     (int)min_size(span_size(key), MAX_KEY_BYTES), key.start);
            if (span_size(key)) consider_value(value, inner, key, depth - 1, c);
            value = json_skip(value);
        }
    }
}

/* A key at the top goes before a path of the same spelling. */
static const char *find_field(const char *object, const char *wanted, bool *is_nested)
{
    span key;
    const char *at = json_next_member(object, true, &key);
    for (; at && key.start && !json_key_is(key, wanted); at = at ? json_next_member(at, false, &key) : NULL)
        at = json_skip(at);
    *is_nested = !at || !key.start;
    return *is_nested ? json_find(object, wanted) : at;
}

static dibit_status keep_wanted(const char *wanted, char kept[MAX_KEY_BYTES])
{
    if (snprintf(kept, MAX_KEY_BYTES, "%s", wanted) < MAX_KEY_BYTES) return DIBIT_OK;
    return fail("a field's name may have at most %d bytes", MAX_KEY_BYTES - 1);
}

static dibit_status choose_vector(probe *p, const char *object)
{
    enum { MOST_LEVELS = 8 };
    description *d = &p->found;
    const char *wanted = p->options->vector_field;
    vector_choice c = {0}, deep = {0};
    if (wanted) {
        const char *value = find_field(object, wanted, &d->json.vector_is_nested);
        if (!value || !read_array(value, NULL, 0, &c.dimension) || !c.dimension)
            return fail("there is no field \"%s\" with an array of numbers", wanted);
        d->shape.dimension = c.dimension;
        return keep_wanted(wanted, d->json.vector);
    }
    consider_value(object, "", (span){0}, 1, &c);
    consider_value(object, "", (span){0}, MOST_LEVELS, &deep);
    d->json.vector_is_nested = !c.arrays || (!c.usual_arrays && deep.usual_arrays);
    if (d->json.vector_is_nested) c = deep;
    if (!c.arrays) return fail("no field holds an array of numbers");
    if (c.arrays > 1 && c.usual_arrays != 1)
        return fail("%zu fields hold arrays of numbers; --vector-field names the one to read", c.arrays);
    const span path = {c.path, strchr(c.path, 0)};
    if (deep.arrays > 1 || d->json.vector_is_nested)
        (deep.arrays > 1 ? add_warning : add_note)(
            p, "the vectors are taken from \"%.*s\" (--vector-field chooses)", SHOWN(path));
    d->shape.dimension = c.dimension;
    return span_size(path) < MAX_KEY_BYTES ? keep_key(path, d->json.vector)
                                           : keep_wanted(c.path, d->json.vector);
}

static dibit_status choose_name(probe *p, const char *object)
{
    description *d = &p->found;
    const char *wanted = p->options->id_column;
    if (wanted && strcmp(wanted, "none") == 0) return DIBIT_OK;
    if (wanted) {
        d->has_names = find_field(object, wanted, &d->json.name_is_nested) != NULL;
        return d->has_names ? keep_wanted(wanted, d->json.name)
                            : fail("there is no field \"%s\" to take names from", wanted);
    }
    span key, name = {0};
    for (const char *at = json_next_member(object, true, &key); at && key.start;
         at = at ? json_next_member(at, false, &key) : NULL) {
        if (is_one_of(key, name.start ? "id" : NAME_KEYS) && !strchr("[{", *at)) name = key;
        at = json_skip(at);
    }
    d->has_names = name.start != NULL;
    if (!d->has_names) return DIBIT_OK;
    add_note(p, "rows are named by \"%.*s\" (--id-column chooses, or none)", SHOWN(name));
    return keep_key(name, d->json.name);
}

static dibit_status describe_object(probe *p, const char *object)
{
    span key;
    const char *at = json_next_member(object, true, &key);
    for (; at && key.start; at = at ? json_next_member(at, false, &key) : NULL) at = json_skip(at);
    if (!at) return DIBIT_FAILED;
    p->found.obeyed = OBEYS_VECTOR_FIELD | OBEYS_ID_COLUMN;
    p->note[0] = p->warning[0] = 0; /* of an earlier record, which told too little */
    dibit_status status = choose_vector(p, object);
    return status == DIBIT_OK ? choose_name(p, object) : status;
}

static dibit_status describe_record(probe *p, span line)
{
    const char *at = skip_blanks(line.start);
    size_t count = 0;
    if (*at == '{') return describe_object(p, at);
    if (!read_array(at, NULL, 0, &count)) return DIBIT_FAILED;
    p->found.shape.dimension = count;
    return DIBIT_OK;
}

dibit_status describe_jsonl(probe *p)
{
    size_t first = 0;
    while (first < p->line_count && is_outer_bracket(p->lines[first].text)) first++;
    p->found.is_empty = first == p->line_count && first <= 2;
    if (p->found.is_empty) return DIBIT_OK;
    first = min_size(first, p->line_count - 1);
    /* The first records may have null for a vector, which tells nothing. */
    for (size_t i = first; i < p->line_count; i++) {
        if (describe_record(p, p->lines[i].text) == DIBIT_OK)
            return check_dimension(p->found.shape.dimension);
        if (!strstr(p->lines[i].text.start, "null")) break;
    }
    describe_record(p, p->lines[first].text);
    return p->found.quoted_separator ? fail("the first record: %s", dibit_error_message())
                                     : fail_on_line(&p->lines[first]);
}
