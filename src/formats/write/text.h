/* What the text formats share: numbers that no locale affects, and tables of one entry a line. */
#ifndef DIBIT_FORMATS_WRITE_TEXT_H
#define DIBIT_FORMATS_WRITE_TEXT_H

#include <string.h>

#include "formats/write/writer.h"

/* The room that a number needs, with a separator after it. */
enum { NUMBER_BYTES = 24 };

/* Both return the end of what they wrote, with no NUL. A float gets the few digits that read back as it. */
char *put_integer(char *at, uint64_t value);
char *put_float(char *at, float value);

void append_integer(buffer *out, uint64_t value);

static inline void append_text(buffer *out, const char *text)
{
    buffer_append(out, text, strlen(text));
}

/* The bytes of the UTF-8 character at `text`, or 0 where it is not a valid one. */
size_t utf8_character_bytes(const char *text);
#define REPLACEMENT_CHARACTER "\xef\xbf\xbd"

typedef struct {
    char separator;
    uint64_t first_id;                                  /* what row 0 is called */
    void (*append_name)(buffer *out, const char *name); /* NULL where ids stand in for names */
} table_style;

dibit_status append_table_header(const table_style *style, const result_shape *shape, buffer *out);
void append_table_rows(const table_style *style, const result_shape *shape, const dibit_results *results,
                       size_t list, buffer *out);

#endif
