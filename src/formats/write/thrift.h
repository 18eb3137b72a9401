/* The little of Thrift's compact protocol that Parquet's headers and footer need. */
#ifndef DIBIT_FORMATS_THRIFT_H
#define DIBIT_FORMATS_THRIFT_H

#include "base/memory.h"

enum { THRIFT_I32 = 5, THRIFT_I64 = 6, THRIFT_TEXT = 8, THRIFT_LIST = 9, THRIFT_STRUCT = 12 };

/* A struct being written. Fields come in rising order, at most 15 apart. */
typedef struct {
    buffer *out;
    int last_field;
} thrift_struct;

void thrift_number(thrift_struct *s, int field, int type, uint64_t value);
void thrift_text(thrift_struct *s, int field, const char *text);
thrift_struct thrift_begin(thrift_struct *s, int field);
void thrift_end(thrift_struct *s);

/* The elements follow: each a new thrift_struct, or a call with the field THRIFT_ELEMENT. */
void thrift_list(thrift_struct *s, int field, int type, uint64_t count);
enum { THRIFT_ELEMENT = 0 };

/* Reads back a field that thrift_number wrote, and moves past it. */
uint64_t thrift_take_number(const uint8_t **at, const uint8_t *end);

#endif
