/* Results in TSV, CSV, Matrix Market and JSON Lines. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "formats/read/results/results.h"

enum { MOST_FIELDS = 16, NO_COLUMN = MOST_FIELDS };
#define LONGEST_LINE (256 * MIB)

typedef struct {
    result_file *file;
    char separator;
    buffer text;
    uint64_t number;
    dibit_status status;
} lines;

static bool refuse(lines *in, const char *cause)
{
    in->status = fail("%s: line %" PRIu64 ": %s", in->file->path, in->number, cause);
    return false;
}

/* Reads up to a line end, which in CSV must lie outside quotes. Returns whether there was anything to read.
 */
static bool read_line(lines *in)
{
    bool quoted = false;
    size_t size = 0;
    int c;
    in->number++;
    do {
        if (size == LONGEST_LINE) return refuse(in, "the line is longer than 256 MiB");
        if (size == in->text.size && !buffer_extend(&in->text, 4 * KIB)) return refuse(in, "out of memory");
        c = getc_unlocked(in->file->file);
        if (!c) return refuse(in, "this is not UTF-8 text");
        quoted ^= c == '"' && in->separator == ',';
        in->text.data[size++] = (uint8_t)c;
    } while (c != EOF && (c != '\n' || quoted));
    if (quoted) return refuse(in, "a quote is never closed");
    size -= size > 1 && in->text.data[size - 2] == '\r';
    in->text.data[size - 1] = 0;
    return c != EOF || size > 1;
}

/* The next line that is not blank, or NULL at the end and after a failure. */
static char *next_line(lines *in)
{
    while (in->status == DIBIT_OK && read_line(in)) {
        char *line = (char *)in->text.data;
        if (in->number == 1 && strncmp(line, "\xef\xbb\xbf", 3) == 0) line += 3;
        if (line[strspn(line, " \t")]) return line;
    }
    return NULL;
}

static dibit_status finish(lines *in)
{
    buffer_free(&in->text);
    return in->status;
}

/* Undoes the escape after a backslash, and moves past it. */
static char unescape(char **from)
{
    const char c = *(*from)++;
    if (c != 'x' || strspn(*from, "0123456789abcdef") < 2)
        return c == 't' ? '\t' : c == 'n' ? '\n' : c == 'r' ? '\r' : c;
    const char digits[] = {(*from)[0], (*from)[1], 0};
    *from += 2;
    return (char)strtol(digits, NULL, 16);
}

/* Cuts the line in place and undoes the writer's escapes. Fields that the line lacks are NULL. */
static void split(char *line, char separator, char *fields[MOST_FIELDS + 1])
{
    memset((void *)fields, 0, (MOST_FIELDS + 1) * sizeof *fields);
    char *from = line;
    for (int count = 0; from && count < MOST_FIELDS; count++) {
        char *to = fields[count] = from;
        for (bool quoted = false; *from && (quoted || *from != separator);) {
            const char c = *from++;
            if (separator == '\t')
                *to++ = c == '\\' && *from ? unescape(&from) : c;
            else if (c != '"')
                *to++ = c;
            else if (quoted && *from == '"')
                *to++ = *from++;
            else
                quoted = !quoted;
        }
        from = *from ? from + 1 : NULL;
        *to = 0;
        const char first = fields[count][strspn(fields[count], "' ")];
        if (separator == ',' && *fields[count] == '\'' && first && strchr("=+-@\t\r\n", first))
            fields[count]++;
    }
}

/* Parses digits and moves past them. */
static bool take_integer(char **at, uint64_t *value)
{
    const size_t digits = strspn(*at, "0123456789");
    *value = 0;
    for (size_t i = 0; i < digits; i++) *value = *value * 10 + (uint64_t)((*at)[i] - '0');
    *at += digits;
    return digits && digits < 19;
}

static bool take_score(char **at, float *score)
{
    const char *start = *at;
    *score = strtof(start, at);
    return *at != start;
}

uint64_t results_key(result_file *f, char *field)
{
    uint64_t id;
    char *end = field;
    if (take_integer(&end, &id) && !*end && (*field != '0' || !field[1])) return id;
    f->named = true;
    return XXH64(field, strlen(field), 0) | (uint64_t)1 << 63;
}

static int column_of(char *const fields[], const char *name)
{
    for (int i = 0; fields[i]; i++)
        if (strcmp(fields[i], name) == 0) return i;
    return NO_COLUMN;
}

/* Without our header, the columns are query, neighbour and, if there is a third, score. */
static dibit_status read_table(result_file *f, char separator)
{
    lines in = {.file = f, .separator = separator};
    int query = 0, neighbor = 1, score = 2;
    bool first = true;
    for (char *line, *fields[MOST_FIELDS + 1]; (line = next_line(&in)); first = false) {
        split(line, separator, fields);
        if (first && column_of(fields, "group") != NO_COLUMN && column_of(fields, "keep") != NO_COLUMN) {
            in.status = results_refuse_groups(f);
        } else if (first && column_of(fields, "query") != NO_COLUMN &&
                   column_of(fields, "neighbor") != NO_COLUMN) {
            query = column_of(fields, "query");
            neighbor = column_of(fields, "neighbor");
            score = column_of(fields, "score");
            f->estimates = column_of(fields, "stderr") != NO_COLUMN;
        } else {
            if (first && !fields[score]) score = NO_COLUMN;
            float value = NAN;
            char *text = fields[score];
            if (!fields[query] || !fields[neighbor] || (score != NO_COLUMN && !text))
                refuse(&in, "too few columns; expected query, neighbor and score");
            else if (text && (!take_score(&text, &value) || text[strspn(text, " ")]))
                refuse(&in, "the score is not a number; expected the columns query, neighbor and score");
            else if (f->named || strcmp(fields[neighbor], "-1") != 0)
                f->on_entry(f->context, results_key(f, fields[query]), results_key(f, fields[neighbor]),
                            value);
        }
    }
    return finish(&in);
}

dibit_status results_read_tsv(result_file *f)
{
    return read_table(f, '\t');
}

dibit_status results_read_csv(result_file *f)
{
    return read_table(f, ',');
}

static char *skip_blanks(char *at)
{
    return at + strspn(at, " \t");
}

static bool take_word_integer(char **at, uint64_t *value)
{
    *at = skip_blanks(*at);
    return take_integer(at, value);
}

dibit_status results_read_matrix_market(result_file *f)
{
    lines in = {.file = f};
    char *line = next_line(&in);
    if (!line || !strcasestr(line, "%%MatrixMarket matrix coordinate") || !strcasestr(line, "general")) {
        refuse(&in, "expected a Matrix Market header for a general matrix of coordinates");
        return finish(&in);
    }
    const bool scored = !strcasestr(line, "pattern");
    while ((line = next_line(&in)) && *line == '%') continue;
    uint64_t rows = 0, columns = 0, count = 0, found = 0;
    if (!line || !take_word_integer(&line, &rows) || !take_word_integer(&line, &columns) ||
        !take_word_integer(&line, &count))
        refuse(&in, "expected the counts of rows, columns and entries");
    for (; (line = next_line(&in)); found++) {
        uint64_t row, column;
        float score = NAN;
        if (take_word_integer(&line, &row) && take_word_integer(&line, &column) &&
            (!scored || take_score(&line, &score)) && row - 1 < rows && column - 1 < columns)
            f->on_entry(f->context, row - 1, column - 1, score);
        else
            refuse(&in, "expected a row and a column within the matrix, and a value");
    }
    if (in.status == DIBIT_OK && found != count)
        in.status = fail("%s: the header gives %" PRIu64 " entries, and the file has %" PRIu64, f->path,
                         count, found);
    return finish(&in);
}

/* Where the value of `key`, given with its quotes, starts. Inside a string the closing quote would be
 * escaped. */
static char *value_of(char *line, const char *key)
{
    for (char *at = line; (at = strstr(at, key));) {
        const bool escaped = at > line && at[-1] == '\\';
        at = skip_blanks(at + strlen(key));
        if (*at == ':' && !escaped) return skip_blanks(at + 1);
    }
    return NULL;
}

static bool take_mark(char **at, char mark)
{
    *at = skip_blanks(*at);
    if (**at != mark) return false;
    *at = skip_blanks(*at + 1);
    return true;
}

static bool read_object(result_file *f, char *line)
{
    char *label = value_of(line, "\"query\""), *ids = value_of(line, "\"neighbors\""),
         *scores = value_of(line, "\"scores\"");
    uint64_t query, id;
    if (!label || !ids || !take_integer(&label, &query) || !take_mark(&ids, '[') ||
        (scores && !take_mark(&scores, '[')))
        return false;
    f->estimates |= value_of(line, "\"stderrs\"") != NULL;
    for (bool first = true; !take_mark(&ids, ']'); first = false) {
        float score = NAN;
        if (!first && (!take_mark(&ids, ',') || (scores && !take_mark(&scores, ',')))) return false;
        if (!take_integer(&ids, &id)) return false;
        if (scores && strncmp(scores, "null", 4) == 0)
            scores += 4;
        else if (scores && !take_score(&scores, &score))
            return false;
        f->on_entry(f->context, query, id, score);
    }
    return !scores || take_mark(&scores, ']');
}

dibit_status results_read_jsonl(result_file *f)
{
    lines in = {.file = f};
    for (char *line; (line = next_line(&in));) {
        if (read_object(f, line)) continue;
        if (value_of(line, "\"group\""))
            in.status = results_refuse_groups(f);
        else
            refuse(&in, "expected an object with an id as \"query\", and arrays of one length as "
                        "\"neighbors\" and \"scores\"");
    }
    return finish(&in);
}
