#include "formats/write/thrift.h"

#include <string.h>

static void put_varint(buffer *out, uint64_t value)
{
    for (; value >= 0x80; value >>= 7) buffer_append(out, &(uint8_t){(uint8_t)(value | 0x80)}, 1);
    buffer_append(out, &(uint8_t){(uint8_t)value}, 1);
}

static void put_field(thrift_struct *s, int field, int type)
{
    if (field == THRIFT_ELEMENT) return;
    buffer_append(s->out, &(uint8_t){(uint8_t)((field - s->last_field) << 4 | type)}, 1);
    s->last_field = field;
}

/* The lowest bit is the sign. */
void thrift_number(thrift_struct *s, int field, int type, uint64_t value)
{
    put_field(s, field, type);
    put_varint(s->out, value << 1);
}

void thrift_text(thrift_struct *s, int field, const char *text)
{
    put_field(s, field, THRIFT_TEXT);
    put_varint(s->out, strlen(text));
    buffer_append(s->out, text, strlen(text));
}

thrift_struct thrift_begin(thrift_struct *s, int field)
{
    put_field(s, field, THRIFT_STRUCT);
    return (thrift_struct){s->out, 0};
}

void thrift_end(thrift_struct *s)
{
    buffer_append(s->out, "", 1);
}

void thrift_list(thrift_struct *s, int field, int type, uint64_t count)
{
    put_field(s, field, THRIFT_LIST);
    buffer_append(s->out, &(uint8_t){(uint8_t)(min_size(count, 15) << 4 | (unsigned)type)}, 1);
    if (count >= 15) put_varint(s->out, count);
}

uint64_t thrift_take_number(const uint8_t **at, const uint8_t *end)
{
    uint64_t value = 0;
    *at += *at < end;
    for (int shift = 0; *at < end && shift < 64; shift += 7) {
        value |= (uint64_t)(**at & 0x7f) << shift;
        if (*(*at)++ < 0x80) break;
    }
    return value >> 1;
}
