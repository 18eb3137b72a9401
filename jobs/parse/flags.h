/* The table of flags. It drives parsing, help, suggestions and the checks of the manual. */
#ifndef DIBIT_JOBS_PARSE_FLAGS_H
#define DIBIT_JOBS_PARSE_FLAGS_H

#include "commands.h"

/* How a flag's value is read, and the type of the field that takes it. */
typedef enum {
    FLAG_SWITCH,   /* bool; no value */
    FLAG_CONSTANT, /* an enum, set to `constant`; no value */
    FLAG_CHOICE,   /* an enum: the words of `value`, "a|b|c", stand for `constant` and upwards */
    FLAG_TEXT,     /* const char * */
    FLAG_TEXTS,    /* word_list; the flag may be repeated */
    FLAG_COUNT,    /* uint32_t, at least 1 */
    FLAG_COUNT64,  /* uint64_t, at least 1 */
    FLAG_SEED,     /* uint64_t */
    FLAG_REAL,     /* double, finite */
    FLAG_POSITIVE, /* double, above 0 */
    FLAG_SIZE,     /* uint64_t bytes, from 512M or 1.5G */
    FLAG_SLICE     /* two uint64_t in a row, from A:B */
} flag_type;

typedef struct {
    const char *name;  /* two rows may share one if no command takes both */
    const char *value; /* what help calls the value, or NULL */
    flag_type type;
    size_t offset;     /* of the field in `invocation` */
    unsigned commands; /* those that take it */
    unsigned common;   /* those whose short help shows it */
    const char *help;  /* at most 52 characters */
    int constant;
    char letter;
} flag;

/* Ends with a row that has no name. */
extern const flag flags[];

#endif
