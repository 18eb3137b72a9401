/* Pieces of lines, and numbers in them, the same in every locale. */
#ifndef DIBIT_FORMATS_READ_STREAMS_TEXT_H
#define DIBIT_FORMATS_READ_STREAMS_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* A line is followed by a NUL and by this many readable bytes in all, so that digits load by the word. */
enum { LINE_PADDING = 8, MAX_NUMBER_BYTES = 500, MAX_SHOWN_BYTES = 60 };

typedef struct {
    const char *start, *end;
} span;

static inline size_t span_size(span s)
{
    return (size_t)(s.end - s.start);
}

/* The arguments of "%.*s" for a message. */
#define SHOWN(s) shown_size(s), (s).start

/* How much of `s` a message can show: a short run of whole characters, none of them a control. */
int shown_size(span s);
/* Whether `s` is, in either case, one of the space-separated `words`. */
bool is_one_of(span s, const char *words);
bool is_utf8(span s);
uint64_t hash_text(span s);

static inline bool is_digit(char c)
{
    return (unsigned char)(c - '0') < 10;
}

static inline bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static inline const char *skip_blanks(const char *p)
{
    while (is_blank(*p)) p++;
    return p;
}

static inline span trim(span s)
{
    while (s.start < s.end && is_blank(*s.start)) s.start++;
    while (s.start < s.end && is_blank(s.end[-1])) s.end--;
    return s;
}

/* The run of non-blanks at or after `p`; empty at the end. */
static inline span next_word(const char *p, const char *end)
{
    while (p < end && is_blank(*p)) p++;
    span word = {p, p};
    while (word.end < end && !is_blank(*word.end)) word.end++;
    return word;
}

/* Reads up to 18 digits. Returns where they end, or NULL. */
static inline const char *parse_count(const char *p, uint64_t *value)
{
    const char *start = p;
    for (*value = 0; is_digit(*p) && p - start < 18; p++) *value = *value * 10 + (uint64_t)(*p - '0');
    return p > start && !is_digit(*p) ? p : NULL;
}

/* Reads a decimal number, "nan" or "inf" within a line, correctly rounded. `mark` is the decimal mark.
 * Returns where it ends, or NULL. */
const char *parse_decimal(const char *p, char mark, float *value);

/* The same, with small whole numbers, which fill files of pixels and counts, taken without a call. */
static inline const char *parse_number(const char *p, char mark, float *value)
{
    const char *end = p;
    int whole = 0;
    while (is_digit(*end) && end - p < 4) whole = whole * 10 + (*end++ - '0');
    if (end == p || *end == mark || is_digit(*end) || (*end | ' ') == 'e')
        return parse_decimal(p, mark, value);
    *value = (float)whole;
    return end;
}

/* Reads all of `text`, whose decimal mark may be a point or a comma. It is far slower than parse_number. */
bool read_double(span text, double *value);

#endif
