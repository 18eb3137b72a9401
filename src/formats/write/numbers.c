#include "formats/write/text.h"

enum { LEAST_POWER = -30 };
static const double powers_of_ten[] = {
    1e-30, 1e-29, 1e-28, 1e-27, 1e-26, 1e-25, 1e-24, 1e-23, 1e-22, 1e-21, 1e-20, 1e-19, 1e-18, 1e-17, 1e-16,
    1e-15, 1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9,  1e-8,  1e-7,  1e-6,  1e-5,  1e-4,  1e-3,  1e-2,  1e-1,
    1e0,   1e1,   1e2,   1e3,   1e4,   1e5,   1e6,   1e7,   1e8,   1e9,   1e10,  1e11,  1e12,  1e13,  1e14,
    1e15,  1e16,  1e17,  1e18,  1e19,  1e20,  1e21,  1e22,  1e23,  1e24,  1e25,  1e26,  1e27,  1e28,  1e29,
    1e30,  1e31,  1e32,  1e33,  1e34,  1e35,  1e36,  1e37,  1e38,  1e39,  1e40,  1e41,  1e42,  1e43,  1e44,
    1e45,  1e46,  1e47,  1e48,  1e49,  1e50,  1e51,  1e52,  1e53,  1e54};

static const char digit_pairs[] =
    "0001020304050607080910111213141516171819202122232425262728293031323334353637383940414243444546474849"
    "5051525354555657585960616263646566676869707172737475767778798081828384858687888990919293949596979899";

static int count_digits(uint64_t value)
{
    int count = 1;
    for (; value >= 10000; value /= 10000) count += 4;
    return count + (value >= 10) + (value >= 100) + (value >= 1000);
}

/* Writes exactly `count` digits, with zeros in front. */
static char *put_digits(char *at, uint64_t value, int count)
{
    int left = count;
    for (; left >= 2; left -= 2, value /= 100) memcpy(at + left - 2, digit_pairs + value % 100 * 2, 2);
    if (left) *at = (char)('0' + value);
    return at + count;
}

char *put_integer(char *at, uint64_t value)
{
    return put_digits(at, value, count_digits(value));
}

void append_integer(buffer *out, uint64_t value)
{
    char text[NUMBER_BYTES];
    buffer_append(out, text, (size_t)(put_integer(text, value) - text));
}

static double float_from_bits(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return isinf(value) ? 0x1p128 : value;
}

/* The shortest `digits` x 10^`exponent` strictly between the midpoints to the floats on either side. Scaled
 * to nine or ten digits, doubles hold those midpoints to 1e-6, well inside `margin`; the margin also keeps a
 * reader that goes through a double from rounding twice. `bits` is of a positive, finite float. */
static uint64_t shortest_digits(uint32_t bits, int *exponent)
{
    const double value = float_from_bits(bits), margin = 1e-5;
    const int binary = bits >> 23 ? (int)(bits >> 23) - 127 : -118 - __builtin_clz(bits);
    const int decimal = (binary * 30103 + 50 * 100000) / 100000 - 50; /* floor(binary log10 2) */
    const double scale = powers_of_ten[8 - decimal - LEAST_POWER];
    uint64_t below = (uint64_t)(int64_t)((value + float_from_bits(bits - 1)) / 2 * scale + margin);
    uint64_t most = (uint64_t)(int64_t)((value + float_from_bits(bits + 1)) / 2 * scale - margin);
    int dropped = 0;
    for (; below / 10 < most / 10; below /= 10, most /= 10) dropped++;
    *exponent = decimal - 8 + dropped;
    const double nearest = value * scale * powers_of_ten[-dropped - LEAST_POWER] + 0.5;
    return clamp_size((uint64_t)(int64_t)nearest, below + 1, most);
}

static char *put_word(char *at, const char word[3])
{
    for (int i = 0; i < 3; i++) *at++ = word[i];
    return at;
}

/* Writes `count` digits with a point after the first `whole`. */
static char *put_with_point(char *at, uint64_t digits, int count, int whole)
{
    char *end = put_digits(at + 1, digits, count);
    for (int i = 0; i < whole; i++) at[i] = at[i + 1];
    at[whole] = '.';
    return whole < count ? end : end - 1;
}

char *put_float(char *at, float value)
{
    if (isnan(value)) return put_word(at, "nan");
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    bits &= INT32_MAX;
    if (!bits) return put_word(at, "0.0");
    if (value < 0) *at++ = '-';
    if (isinf(value)) return put_word(at, "inf");

    int exponent;
    const uint64_t digits = shortest_digits(bits, &exponent);
    const int count = count_digits(digits), whole = count + exponent;
    if (whole < -3 || whole > 9) {
        at = put_with_point(at, digits, count, 1);
        *at++ = 'e';
        *at++ = whole > 0 ? '+' : '-';
        return put_digits(at, (uint64_t)(whole > 0 ? whole - 1 : 1 - whole), 2);
    }
    if (whole <= 0) return put_with_point(at, digits, count - whole + 1, 1);
    if (exponent < 0) return put_with_point(at, digits, count, whole);
    return put_with_point(at, digits * (uint64_t)powers_of_ten[exponent + 1 - LEAST_POWER], whole + 1, whole);
}
