#include "formats/read/streams/json.h"

#include <stdio.h>

const char *json_unexpected(const char *p, const char *wanted)
{
    if (*p)
        set_message("not valid JSON: expected %s at '%.*s'", wanted, SHOWN(((span){p, p + strnlen(p, 20)})));
    else
        set_message("not valid JSON: the line ends before %s; a record must be on one line", wanted);
    return NULL;
}

static const char *skip_string(const char *p)
{
    if (*p != '"') return json_unexpected(p, "a string");
    for (p++; *(p += strcspn(p, "\"\\")) == '\\' && p[1];) p += 2;
    return *p == '"' ? p + 1 : json_unexpected("", "a closing quote");
}

const char *json_skip(const char *p)
{
    if (*p == '"') return skip_string(p);
    if (*p != '[' && *p != '{') {
        size_t length = strcspn(p, ",]} \t\"[{:");
        return length ? p + length : json_unexpected(p, "a value");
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
            p = depth && *p == closers[--depth] ? p + 1 : json_unexpected(p, "a closing bracket");
        }
    } while (p && depth);
    return p;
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

dibit_status json_unescape(span text, buffer *out)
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

bool json_key_is(span key, const char *wanted)
{
    size_t size = strlen(wanted);
    if (!memchr(key.start, '\\', span_size(key)))
        return span_size(key) == size && !memcmp(key.start, wanted, size);
    buffer plain = {0};
    bool same =
        json_unescape(key, &plain) == DIBIT_OK && plain.size == size && !memcmp(plain.data, wanted, size);
    buffer_free(&plain);
    return same;
}

const char *json_next_member(const char *p, bool is_first, span *key)
{
    *key = (span){0};
    p = skip_blanks(p + is_first);
    if (*p == '}') return p + 1;
    if (!is_first && *p != ',') return json_unexpected(p, "a comma or }");
    p = skip_blanks(p + !is_first);
    const char *end = skip_string(p);
    if (!end) return NULL;
    *key = (span){p + 1, end - 1};
    p = skip_blanks(end);
    return *p == ':' ? skip_blanks(p + 1) : json_unexpected(p, "a colon");
}

static const char *find_member(const char *p, const char *name)
{
    span key;
    for (p = json_next_member(p, true, &key); p && key.start;
         p = p ? json_next_member(p, false, &key) : NULL) {
        if (json_key_is(key, name)) return p;
        p = json_skip(p);
    }
    return NULL;
}

static const char *find_element(const char *p, const char *number)
{
    uint64_t place;
    const char *end = parse_count(number, &place);
    if (!end || *end) return NULL;
    for (p = skip_blanks(p + 1); place--; p = skip_blanks(p + 1)) {
        p = json_skip(p);
        if (!p || *(p = skip_blanks(p)) != ',') return NULL;
    }
    return *p == ']' ? NULL : p;
}

const char *json_find(const char *p, const char *path)
{
    for (const char *step = path; p; step++) {
        char name[MAX_KEY_BYTES];
        const size_t length = strcspn(step, ".");
        snprintf(name, sizeof name, "%.*s", (int)length, step);
        p = *p == '{' ? find_member(p, name) : *p == '[' ? find_element(p, name) : NULL;
        step += length;
        /* Under a null, everything is null. */
        if (p && (!*step || strncmp(p, "null", 4) == 0)) return p;
    }
    set_message("the field \"%s\" is missing", path);
    return NULL;
}
