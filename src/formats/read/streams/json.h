/* Walks JSON that lies on one line, ended by a NUL, and builds nothing. */
#ifndef DIBIT_FORMATS_READ_STREAMS_JSON_H
#define DIBIT_FORMATS_READ_STREAMS_JSON_H

#include "formats/read/reader.h"

/* Those that return a pointer give NULL on failure, with the message set. */
const char *json_unexpected(const char *p, const char *wanted);
/* From the start of a value to its end. */
const char *json_skip(const char *p);
/* `p` is at the object's brace or after a member's value. Returns the next member's value and sets `key`;
 * at the end returns what follows the object, with no key. */
const char *json_next_member(const char *p, bool is_first, span *key);
/* The value inside that at `p` with a path like data.0.embedding, whose numbers count an array's elements. */
const char *json_find(const char *p, const char *path);

/* `text` and `key` are what lies between a string's quotes. */
dibit_status json_unescape(span text, buffer *out);
bool json_key_is(span key, const char *wanted);

#endif
