/* Results in .npy: our structured arrays, or a plain [queries][top] array of ids. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "formats/read/results/results.h"

enum { LONGEST_HEADER = 4096, LONGEST_RECORD = 256 };

typedef struct {
    size_t offset, size; /* in a record; the size is 0 where the field is absent */
    char kind;
    bool swapped;
} field;

typedef struct {
    field query, neighbor, score;
    size_t record_bytes;
    uint64_t shape[2];
    int dimensions;
    bool by_column;
} layout;

/* Takes a type such as '<i8', from its opening quote. */
static bool add_field(layout *l, const char *type, field *out)
{
    if (strlen(type) < 5) return false;
    char *end;
    *out = (field){l->record_bytes, strtoul(type + 3, &end, 10), type[2], type[1] == '>'};
    l->record_bytes += min_size(out->size, LONGEST_RECORD + 1);
    return *end == '\'' && strchr("iufbV", out->kind) && l->record_bytes <= LONGEST_RECORD;
}

static bool parse_fields(result_file *f, const char *at, layout *l)
{
    if (*at == '\'') return add_field(l, at, &l->neighbor);
    const char *end = strchr(at, ']');
    while (end && (at = strstr(at, "('")) && at < end) {
        const char *name = at + 2, *type = strstr(name, "', '");
        field other, *target = strncmp(name, "query'", 6) == 0      ? &l->query
                               : strncmp(name, "neighbor'", 9) == 0 ? &l->neighbor
                               : strncmp(name, "score'", 6) == 0    ? &l->score
                                                                    : &other;
        f->estimates |= strncmp(name, "stderr'", 7) == 0;
        if (!type || !add_field(l, type + 3, target)) return false;
        at = type + 3;
    }
    return end != NULL;
}

static const char *after(const char *header, const char *key)
{
    const char *at = strstr(header, key);
    return at ? at + strlen(key) + strspn(at + strlen(key), ": ") : NULL;
}

static bool is_id(field f)
{
    return (f.kind == 'i' || f.kind == 'u') && (f.size == 4 || f.size == 8);
}

static bool parse_header(result_file *f, const char *header, layout *l)
{
    const char *fields = after(header, "'descr'"), *order = after(header, "'fortran_order'"),
               *at = after(header, "'shape'");
    if (!fields || !order || !at || *at++ != '(' || !parse_fields(f, fields, l)) return false;
    l->by_column = *order == 'T';
    l->shape[1] = 1;
    for (char *end; *at >= '0' && *at <= '9' && l->dimensions < 2; at = end + strspn(end, "L, "))
        l->shape[l->dimensions++] = strtoull(at, &end, 10);
    return *at == ')' && is_id(l->neighbor) &&
           (l->query.size ? is_id(l->query) && l->dimensions == 1 : l->dimensions == 2) &&
           (!l->score.size || (l->score.kind == 'f' && (l->score.size == 4 || l->score.size == 8)));
}

static dibit_status read_header(result_file *f, layout *l)
{
    uint8_t start[8];
    uint32_t size = 0;
    char header[LONGEST_HEADER] = {0};
    dibit_status status = results_take(f, start, sizeof start);
    if (status == DIBIT_OK && memcmp(start, "\x93NUMPY", 6) != 0)
        return fail("%s is not a NumPy file", f->path);
    if (status == DIBIT_OK) status = results_take(f, &size, start[6] == 1 ? 2 : 4);
    if (status == DIBIT_OK) status = results_take(f, header, min_size(size, sizeof header - 1));
    if (status != DIBIT_OK || (size < sizeof header && parse_header(f, header, l))) return status;
    if (strstr(header, "('keep'")) return results_refuse_groups(f);
    return fail("%s: expected a 2-D array of 32- or 64-bit ids, or records with a field \"neighbor\"",
                f->path);
}

static uint64_t bits_of(const uint8_t *record, field f)
{
    uint64_t bits = 0;
    for (size_t i = 0; i < f.size; i++)
        bits = bits << 8 | record[f.offset + (f.swapped ? i : f.size - 1 - i)];
    return bits;
}

static float score_of(const uint8_t *record, field f)
{
    const union {
        uint64_t bits;
        float narrow;
        double wide;
    } value = {bits_of(record, f)};
    return !f.size ? NAN : f.size == 4 ? value.narrow : (float)value.wide;
}

dibit_status results_read_npy(result_file *f)
{
    layout l = {0};
    dibit_status status = read_header(f, &l);
    if (status != DIBIT_OK) return status;
    if (l.dimensions == 2) {
        f->query_count = l.shape[0];
        f->width = l.shape[1];
    }
    if (!l.shape[0] || !l.shape[1]) return DIBIT_OK;
    const uint64_t count = times(l.shape[0], l.shape[1]);
    const uint64_t largest_id = l.neighbor.size == 8     ? INT64_MAX
                                : l.neighbor.kind == 'u' ? UINT32_MAX - 1
                                                         : INT32_MAX;
    for (uint64_t i = 0; i < count; i++) {
        uint8_t record[LONGEST_RECORD];
        status = results_take(f, record, l.record_bytes);
        if (status != DIBIT_OK) return status;
        const uint64_t id = bits_of(record, l.neighbor);
        const uint64_t query = l.query.size  ? bits_of(record, l.query)
                               : l.by_column ? i % l.shape[0]
                                             : i / l.shape[1];
        if (id <= largest_id) f->on_entry(f->context, query, id, score_of(record, l.score));
    }
    return DIBIT_OK;
}
