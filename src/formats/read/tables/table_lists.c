/* A whole vector in one cell, as programs print it. */
#include "formats/read/tables/cells.h"

static const char WRAPPERS[] =
    "tensor array np.array numpy.array tf.Tensor DenseVector c list Float16 Float32 Float64";

static bool is_space(char c)
{
    return is_blank(c) || c == '\n' || c == '\r';
}

static const char *skip_space(const char *p, const char *end)
{
    while (p < end && is_space(*p)) p++;
    return p;
}

static span leading_name(span text)
{
    const char *p = text.start;
    while (p < text.end &&
           (((*p | ' ') >= 'a' && (*p | ' ') <= 'z') || (p > text.start && (is_digit(*p) || *p == '.'))))
        p++;
    return (span){text.start, p};
}

/* Takes off tensor(...) and the like, with what follows the values, such as dtype=float32. */
static span unwrap(span text)
{
    span name = leading_name(text);
    if (!span_size(name) || name.end == text.end || !is_one_of(name, WRAPPERS)) return text;
    if (*name.end == '[') return (span){name.end, text.end};
    if (*name.end != '(' || text.end[-1] != ')') return text;
    span inside = {skip_space(name.end + 1, text.end), text.end - 1};
    const char *keyword = memchr(inside.start, '=', span_size(inside));
    const char *last = keyword ? memrchr(inside.start, ']', (size_t)(keyword - inside.start)) : NULL;
    if (last) inside.end = last + 1;
    return inside;
}

/* A number, which may be in quotes or written np.float32(...). */
static const char *read_element(const char *p, const char *end, float *value)
{
    const char *after = parse_number(p, '.', value);
    if (after) return after;
    char closer = *p;
    if (strncmp(p, "np.", 3) == 0) {
        p = leading_name((span){p, end}).end;
        closer = ')';
    }
    if (p >= end || (closer == ')' ? *p != '(' : closer != '\'')) return NULL;
    after = parse_number(p + 1, '.', value);
    return after && *after == closer ? after + 1 : NULL;
}

size_t read_list(cell c, float *values, size_t room)
{
    span text = unwrap(trim(c.text));
    while (span_size(text) >= 2 && strchr("[({", *text.start) && strchr("])}", text.end[-1]))
        text = trim((span){text.start + 1, text.end - 1});
    size_t count = 0;
    for (const char *p = text.start;; count++) {
        const char *before = p;
        p = skip_space(p, text.end);
        if (p == text.end) return count;
        if (count && *p == ',') p = skip_space(p + 1, text.end);
        if ((count && p == before) || p == text.end) return 0;
        float spare;
        p = read_element(p, text.end, count < room ? &values[count] : &spare);
        if (!p || p > text.end) return 0;
    }
}

size_t count_garbled(cell c)
{
    /* Under a wrong separator a whole line is one cell, with the list somewhere inside. */
    const char *open = leading_name(c.text).end;
    if (open == c.text.end || !strchr("[({", *open) || !memchr(open, '[', (size_t)(c.text.end - open)))
        return 0;
    size_t numbers = 0, digits = 0, letters = 0;
    for (const char *p = c.text.start; p < c.text.end; p++) {
        digits += is_digit(*p);
        letters += (*p | ' ') >= 'a' && (*p | ' ') <= 'z';
        numbers += is_digit(*p) && p > c.text.start && strchr("[(, \n-", p[-1]);
    }
    return numbers >= 4 && (digits > letters || is_one_of(leading_name(c.text), WRAPPERS)) ? numbers : 0;
}

bool is_elided(cell c)
{
    return memmem(c.text.start, span_size(c.text), "...", 3) ||
           memmem(c.text.start, span_size(c.text), "\xe2\x80\xa6", 3);
}
