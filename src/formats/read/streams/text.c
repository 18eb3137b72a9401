#include "formats/read/streams/text.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <xxhash.h>

enum { MAX_EXACT_DIGITS = 19, LEAST_POWER = -56, MOST_POWER = 38 };

static const double powers_of_ten[MOST_POWER - LEAST_POWER + 1] = {
    1e-56, 1e-55, 1e-54, 1e-53, 1e-52, 1e-51, 1e-50, 1e-49, 1e-48, 1e-47, 1e-46, 1e-45, 1e-44, 1e-43,
    1e-42, 1e-41, 1e-40, 1e-39, 1e-38, 1e-37, 1e-36, 1e-35, 1e-34, 1e-33, 1e-32, 1e-31, 1e-30, 1e-29,
    1e-28, 1e-27, 1e-26, 1e-25, 1e-24, 1e-23, 1e-22, 1e-21, 1e-20, 1e-19, 1e-18, 1e-17, 1e-16, 1e-15,
    1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9,  1e-8,  1e-7,  1e-6,  1e-5,  1e-4,  1e-3,  1e-2,  1e-1,
    1e0,   1e1,   1e2,   1e3,   1e4,   1e5,   1e6,   1e7,   1e8,   1e9,   1e10,  1e11,  1e12,  1e13,
    1e14,  1e15,  1e16,  1e17,  1e18,  1e19,  1e20,  1e21,  1e22,  1e23,  1e24,  1e25,  1e26,  1e27,
    1e28,  1e29,  1e30,  1e31,  1e32,  1e33,  1e34,  1e35,  1e36,  1e37,  1e38};

int shown_size(span s)
{
    int size = 0;
    while (s.start + size < s.end && size < MAX_SHOWN_BYTES &&
           ((unsigned char)s.start[size] >= ' ' || s.start[size] == '\t'))
        size++;
    while (!is_utf8((span){s.start, s.start + size})) size--;
    return size;
}

bool is_one_of(span s, const char *words)
{
    const char *end = strchr(words, 0);
    for (span word = next_word(words, end); span_size(word); word = next_word(word.end, end))
        if (span_size(word) == span_size(s) && strncasecmp(word.start, s.start, span_size(s)) == 0)
            return true;
    return false;
}

uint64_t hash_text(span s)
{
    return s.start ? XXH64(s.start, span_size(s), 0) : 0;
}

bool is_utf8(span s)
{
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    for (const char *p = s.start; p < s.end;) {
        uint32_t code = (unsigned char)*p++;
        if (code < 0x80) continue;
        int more = code >= 0xf0 ? 3 : code >= 0xe0 ? 2 : 1;
        if (code < 0xc0 || code >= 0xf8 || s.end - p < more) return false;
        code &= 0x3fU >> more;
        for (int i = 0; i < more; i++, p++) {
            if ((*p & 0xc0) != 0x80) return false;
            code = code << 6 | (*p & 0x3f);
        }
        if (code < least[more] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000)) return false;
    }
    return true;
}

/* Appends the digits at `p` to `*digits`, eight at a time and with no branch on how many there are. */
static inline const char *take_digits(const char *p, uint64_t *digits)
{
    static const uint32_t scale[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};
    const uint64_t each = 0x0101010101010101;
    for (;;) {
        uint64_t word;
        memcpy(&word, p, sizeof word);
        word ^= '0' * each;
        uint64_t others = (word | (word + 0x76 * each)) & 0x80 * each;
        int count = others ? __builtin_ctzll(others) / 8 : 8;
        if (!count) return p;
        word <<= 8 * (8 - count);
        word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ff;
        word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffff;
        *digits = *digits * scale[count] + (uint32_t)(word * 10000 + (word >> 32));
        p += count;
        if (count < 8) return p;
    }
}

static const char *parse_word(const char *p, float *value)
{
    *value = (*p | ' ') == 'n' ? NAN : INFINITY;
    if (strncasecmp(p, "infinity", 8) == 0) return p + 8;
    return strncasecmp(p, "inf", 3) == 0 || strncasecmp(p, "nan", 3) == 0 ? p + 3 : NULL;
}

/* The C library rounds the hard cases. It sees no decimal mark, so the locale has no say. */
static bool round_slowly(span digits, int64_t power, float *value)
{
    char text[MAX_NUMBER_BYTES + 32], *out = text;
    if (span_size(digits) > MAX_NUMBER_BYTES) return false;
    for (const char *p = digits.start; p < digits.end; p++)
        if (is_digit(*p)) *out++ = *p;
    snprintf(out, 32, "e%lld", (long long)power);
    *value = strtof(text, NULL);
    return true;
}

/* The product in doubles is within 4 units of its last place, so it rounds to the right float unless it is
 * that near to half-way between two, or is subnormal. */
static inline bool round_quickly(uint64_t digits, int64_t power, float *value)
{
    if (power < LEAST_POWER || power > MOST_POWER) return false;
    double product = (double)digits * powers_of_ten[power - LEAST_POWER];
    uint64_t bits;
    memcpy(&bits, &product, sizeof bits);
    *value = (float)product;
    if (((bits - 0x10000000 + 4) & 0x1fffffff) <= 8) return power == 0 && digits < (uint64_t)1 << 53;
    return product >= 0x1p-126 || !digits;
}

static const char *parse_exponent(const char *p, int64_t *power)
{
    const char *digits = p + 1 + (p[1] == '-' || p[1] == '+');
    if (!is_digit(*digits)) return p;
    int64_t exponent = 0;
    for (; is_digit(*digits); digits++)
        if (exponent < 100000) exponent = exponent * 10 + (*digits - '0');
    *power += p[1] == '-' ? -exponent : exponent;
    return digits;
}

/* Keeps the first digits of a long number; the others move it by far less than a double's last place. */
static uint64_t leading_digits(span text, int64_t *power)
{
    uint64_t digits = 0;
    for (const char *p = text.start; p < text.end; p++) {
        if (!is_digit(*p)) continue;
        if (digits < 1000000000000000000)
            digits = digits * 10 + (uint64_t)(*p - '0');
        else
            ++*power;
    }
    return digits;
}

const char *parse_decimal(const char *p, char mark, float *value)
{
    uint32_t negative = *p == '-';
    p += negative | (*p == '+');
    if (*p == '\xe2' && p[1] == '\x88' && p[2] == '\x92' && is_digit(p[3])) { /* U+2212, the minus sign */
        negative = 1;
        p += 3;
    }
    span text = {p, p};
    uint64_t digits = 0;
    while (is_digit(*p)) digits = digits * 10 + (uint64_t)(*p++ - '0');
    int64_t count = p - text.start, power = 0;
    if (*p == mark) {
        const char *fraction = p + 1;
        p = take_digits(fraction, &digits);
        power = fraction - p;
        count -= power;
    }
    text.end = p;
    float magnitude;
    if (!count) {
        p = parse_word(text.start, &magnitude);
    } else {
        if ((*p | ' ') == 'e') p = parse_exponent(p, &power);
        int64_t kept_power = power;
        if (count > MAX_EXACT_DIGITS) digits = leading_digits(text, &kept_power);
        if (!round_quickly(digits, kept_power, &magnitude) && !round_slowly(text, power, &magnitude))
            return NULL;
    }
    /* Signs are random, so a branch here would often be mispredicted. */
    uint32_t bits;
    memcpy(&bits, &magnitude, sizeof bits);
    bits |= negative << 31;
    memcpy(value, &bits, sizeof bits);
    return p;
}

bool read_double(span text, double *value)
{
    char plain[MAX_NUMBER_BYTES + 32], *out = plain, *end;
    int64_t power = 0, decimals = 0;
    const char *p = text.start;
    if (!span_size(text) || span_size(text) > MAX_NUMBER_BYTES) return false;
    for (bool has_mark = false; p < text.end && !((*p | ' ') == 'e' && out > plain); p++) {
        decimals += has_mark;
        if (!has_mark && (*p == '.' || *p == ','))
            has_mark = true;
        else
            *out++ = *p;
    }
    if (p < text.end && parse_exponent(p, &power) != text.end) return false;
    *out = 0;
    if (out > plain && is_digit(out[-1])) out += snprintf(out, 32, "e%lld", (long long)(power - decimals));
    *value = strtod(plain, &end);
    return end == out && out > plain;
}
