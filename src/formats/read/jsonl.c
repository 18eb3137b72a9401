/* JSON Lines: on each line an object with a vector in one field, or a bare array. JSON libraries refuse
 * the NaN that Python writes, and build a tree or call back for each number. */
#include <math.h>
#include <stdio.h>

#include "formats/read/reader.h"

static const char NAME_KEYS[] = "id _id name key word token";

/* These take the start of a value, and return where it ends, or NULL with the message set. */
static const char *unexpected(const char *p, const char *wanted)
{
    if (*p)
        set_message("not valid JSON: expected %s at '%.*s'", wanted, SHOWN(((span){p, p + strnlen(p, 20)})));
    else
        set_message("not valid JSON: the line ends before %s; a record must be on one line", wanted);
    return NULL;
}

static const char *skip_string(const char *p)
{
    if (*p != '"') return unexpected(p, "a string");
    for (p++; *(p += strcspn(p, "\"\\")) == '\\' && p[1];) p += 2;
    return *p == '"' ? p + 1 : unexpected("", "a closing quote");
}

static const char *skip_value(const char *p)
{
    if (*p == '"') return skip_string(p);
    if (*p != '[' && *p != '{') {
        size_t length = strcspn(p, ",]} \t\"[{:");
        return length ? p + length : unexpected(p, "a value");
    }
    char closers[MAX_NESTING];
    size_t depth = 0;
    do {
        p += strcspn(p, "\"[]{}");
        if (*p == '"') {
            p = skip_string(p);
        } else if (*p == '[' || *p == '{') {
            if (depth == MAX_NESTING) return set_message("JSON may nest at most %d deep", MAX_NESTING), NULL;
            closers[depth++] = *p++ == '[' ? ']' : '}';
        } else {
            p = depth && *p == closers[--depth] ? p + 1 : unexpected(p, "a closing bracket");
        }
    } while (p && depth);
    return p;
}

/* null is how most writers give NaN. */
static const char *read_odd_value(const char *p, float *value)
{
    if (strncmp(p, "null", 4) == 0) {
        *value = NAN;
        return p + 4;
    }
    const char *end = *p == '"' ? parse_number(p + 1, '.', value) : NULL;
    return end && *end == '"' ? end + 1 : unexpected(p, "a number");
}

/* Counts the array's values, and keeps the first `room` of them. */
static const char *read_array(const char *p, float *values, size_t room, size_t *count)
{
    *count = 0;
    if (*p != '[') return unexpected(p, "an array of numbers");
    p = skip_blanks(p + 1);
    if (*p == ']') return p + 1;
    for (size_t i = 0;; i++) {
        float spare, *value = i < room ? &values[i] : &spare;
        const char *end = parse_number(p, '.', value);
        if (!end && !(end = read_odd_value(p, value))) return NULL;
        p = *end == ',' ? end : skip_blanks(end);
        if (*p != ',') {
            *count = i + 1;
            return *p == ']' ? p + 1 : unexpected(p, "a comma or ]");
        }
        p = skip_blanks(p + 1);
    }
}

static bool read_hex(const char *p, uint32_t *code)
{
    static const char digits[] = "0123456789abcdef";
    *code = 0;
    for (int i = 0; i < 4; i++) {
        const char *digit = p[i] >= '0' ? strchr(digits, p[i] | ' ') : NULL;
        if (!digit) return false;
        *code = *code << 4 | (uint32_t)(digit - digits);
    }
    return true;
}

static void append_utf8(buffer *out, uint32_t code)
{
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    uint8_t bytes[4] = {(uint8_t)(leads[more] | code >> 6 * more)};
    for (int i = 1; i <= more; i++) bytes[i] = 0x80 | (code >> 6 * (more - i) & 0x3f);
    buffer_append(out, bytes, (size_t)more + 1);
}

/* `text` is what lies between a string's quotes. */
static dibit_status unescape(span text, buffer *out)
{
    static const char escapes[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    for (const char *p = text.start, *slash;; p = slash) {
        slash = memchr(p, '\\', (size_t)(text.end - p));
        buffer_append(out, p, (size_t)((slash ? slash : text.end) - p));
        if (!slash) return buffer_status(out);
        const char *escape = strchr(escapes, slash[1]);
        uint32_t code, low;
        if (escape) {
            buffer_append(out, &meanings[escape - escapes], 1);
            slash += 2;
            continue;
        }
        if (slash[1] != 'u' || !read_hex(slash + 2, &code)) return fail("not valid JSON: an unknown escape");
        slash += 6;
        if (code >> 10 == 0x36 && strncmp(slash, "\\u", 2) == 0 && read_hex(slash + 2, &low) &&
            low >> 10 == 0x37) {
            code = 0x10000 + ((code & 0x3ff) << 10 | (low & 0x3ff));
            slash += 6;
        }
        append_utf8(out, code >> 11 == 0x1b ? 0xfffd : code);
    }
}

static bool key_is(span key, const char *wanted)
{
    size_t size = strlen(wanted);
    if (!memchr(key.start, '\\', span_size(key)))
        return span_size(key) == size && !memcmp(key.start, wanted, size);
    buffer plain = {0};
    bool same = unescape(key, &plain) == DIBIT_OK && plain.size == size && !memcmp(plain.data, wanted, size);
    buffer_free(&plain);
    return same;
}

/* `p` is at the object's brace or after a member's value. Returns the next member's value and sets `key`;
 * at the end returns what follows the object, with no key. */
static const char *next_member(const char *p, bool is_first, span *key)
{
    *key = (span){0};
    p = skip_blanks(p + is_first);
    if (*p == '}') return p + 1;
    if (!is_first && *p != ',') return unexpected(p, "a comma or }");
    p = skip_blanks(p + !is_first);
    const char *end = skip_string(p);
    if (!end) return NULL;
    *key = (span){p + 1, end - 1};
    p = skip_blanks(end);
    return *p == ':' ? skip_blanks(p + 1) : unexpected(p, "a colon");
}

static const char *read_name(const char *p, row_block *names)
{
    const char *end =
        *p == '[' || *p == '{' ? unexpected(p, "a string or a number as the name") : skip_value(p);
    if (!end) return NULL;
    size_t start = names->data.size;
    if (*p != '"' && !is_one_of((span){p, end}, "null NaN"))
        buffer_append(&names->data, p, (size_t)(end - p));
    dibit_status status = *p == '"' ? unescape((span){p + 1, end - 1}, &names->data) : DIBIT_OK;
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

static const char *read_object(const description *d, const char *p, parsed_rows *out)
{
    size_t vectors = 0, names = 0;
    span key;
    if (*p != '{') return unexpected(p, "an object");
    for (p = next_member(p, true, &key); p && key.start; p = p ? next_member(p, false, &key) : NULL) {
        if (key_is(key, d->json.vector) && !vectors++)
            p = read_vector(p, d->shape.dimension, &out->rows);
        else if (d->has_names && key_is(key, d->json.name) && !names++)
            p = read_name(p, &out->names);
        else
            p = skip_value(p);
    }
    if (!p || (vectors == 1 && names == d->has_names)) return p;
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
    return p == line.end || unexpected(p, "the line's end") ? DIBIT_OK : DIBIT_FAILED;
}

bool looks_like_jsonl(const probe *p)
{
    span line = trim(p->lines[0].text);
    if (*line.start == '{') return *skip_blanks(line.start + 1) == '"';
    return span_size(line) > 2 ? *line.start == '[' && line.end[-1] == ']' && strchr(line.start, ',')
                               : is_outer_bracket(line);
}

static dibit_status keep_key(span key, char kept[MAX_KEY_BYTES])
{
    buffer plain = {0};
    dibit_status status = unescape(key, &plain);
    if (status == DIBIT_OK && plain.size >= MAX_KEY_BYTES)
        status = fail("a field's name may have at most %d bytes", MAX_KEY_BYTES - 1);
    if (status == DIBIT_OK) snprintf(kept, MAX_KEY_BYTES, "%.*s", (int)plain.size, (const char *)plain.data);
    buffer_free(&plain);
    return status;
}

/* What the first record offers. */
typedef struct {
    span vector, name;
    size_t dimension, arrays, usual_arrays;
} fields;

static void consider_member(const dibit_options *options, span key, const char *value, fields *f)
{
    size_t count;
    if (!span_size(key)) return;
    if (*value == '[' && read_array(value, NULL, 0, &count) && count) {
        bool is_usual = is_one_of(key, VECTOR_KEYS);
        if (options->vector_field ? key_is(key, options->vector_field) : is_usual || !f->arrays) {
            f->vector = key;
            f->dimension = count;
        }
        f->arrays++;
        f->usual_arrays += is_usual;
    } else if (options->id_column
                   ? key_is(key, options->id_column)
                   : is_one_of(key, f->name.start ? "id" : NAME_KEYS) && !strchr("[{", *value)) {
        f->name = key;
    }
}

static dibit_status describe_object(probe *p, const char *at)
{
    const dibit_options *options = p->options;
    description *d = &p->found;
    fields f = {0};
    span key;
    for (at = next_member(at, true, &key); at && key.start; at = at ? next_member(at, false, &key) : NULL) {
        consider_member(options, key, at, &f);
        at = skip_value(at);
    }
    if (!at) return DIBIT_FAILED;
    if (!f.vector.start && options->vector_field)
        return fail("there is no field \"%s\" with an array of numbers", options->vector_field);
    if (!f.vector.start) return fail("no field holds an array of numbers");
    if (!options->vector_field && f.arrays > 1 && f.usual_arrays != 1)
        return fail("%zu fields hold arrays of numbers; --vector-field names the one to read", f.arrays);
    bool wants_names = !options->id_column || strcmp(options->id_column, "none") != 0;
    if (options->id_column && wants_names && !f.name.start)
        return fail("there is no field \"%s\" to take names from", options->id_column);
    d->has_names = wants_names && f.name.start;
    d->shape.dimension = f.dimension;
    d->obeyed = OBEYS_VECTOR_FIELD | OBEYS_ID_COLUMN;
    if (!options->vector_field && f.arrays > 1)
        add_warning(p, "the vectors are taken from \"%.*s\" (--vector-field chooses)", SHOWN(f.vector));
    if (!options->id_column && d->has_names)
        add_note(p, "rows are named by \"%.*s\" (--id-column chooses, or none)", SHOWN(f.name));
    dibit_status status = keep_key(f.vector, d->json.vector);
    return status == DIBIT_OK && wants_names && f.name.start ? keep_key(f.name, d->json.name) : status;
}

static dibit_status describe_record(probe *p, span line)
{
    const char *at = skip_blanks(line.start);
    size_t count = 0;
    if (*at == '{') return describe_object(p, at);
    if (*at == '[' && at[1] && strchr("[{", *skip_blanks(at + 1)))
        return fail("this is one JSON array; JSON Lines has a record on each line (jq -c '.[]' converts it)");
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
    return fail_on_line(&p->lines[first]);
}
