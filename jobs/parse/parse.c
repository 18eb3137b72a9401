#include "parse/parse.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "parse/suggest.h"

/* getopt_long's codes: 1 is an argument that is no flag; a flag's code is its row's number above this. */
enum { CODE_PATH = 1, CODE_FIRST_FLAG = 256 };

/* Digits, or a form such as 1e9 that stands for a whole number. Stops at `end`. */
static bool read_whole(const char *text, const char *end, uint64_t *value)
{
    char *stop;
    if (!isdigit((unsigned char)*text)) return false;
    errno = 0;
    *value = strtoull(text, &stop, 10);
    if (stop == end) return errno == 0;
    if (!memchr(text, 'e', end - text) || *stop == 'x') return false;
    double real = strtod(text, &stop);
    if (stop != end || real != floor(real) || real > 0x1p53) return false;
    *value = (uint64_t)real;
    return true;
}

static bool read_size(const char *text, uint64_t *bytes)
{
    static const char units[] = "KMGT";
    char *rest;
    if (!isdigit((unsigned char)*text)) return false;
    double value = strtod(text, &rest);
    const char *unit = *rest ? strchr(units, toupper((unsigned char)*rest)) : NULL;
    if (unit) {
        value = ldexp(value, 10 * (int)(unit - units + 1));
        rest += 1 + (tolower((unsigned char)rest[1]) == 'i');
    }
    if (toupper((unsigned char)*rest) == 'B') rest++;
    if (*rest || value < 1 || value >= 0x1p63) return false;
    *bytes = (uint64_t)value;
    return true;
}

static bool read_slice(const char *text, uint64_t bounds[2])
{
    const char *colon = strchr(text, ':');
    bounds[0] = bounds[1] = 0;
    if (!colon || (colon > text && !read_whole(text, colon, &bounds[0]))) return false;
    return !colon[1] || (read_whole(colon + 1, strchr(colon, 0), &bounds[1]) && bounds[1] > bounds[0]);
}

dibit_status parse_value(const char *name, flag_type type, const char *text, void *field)
{
    const char *end = strchr(text, 0), *wanted = "a value";
    uint64_t whole[2];
    switch (type) {
    case FLAG_COUNT:
        wanted = "a whole number from 1 to 4294967295";
        if (!read_whole(text, end, whole) || whole[0] == 0 || whole[0] > UINT32_MAX) break;
        *(uint32_t *)field = (uint32_t)whole[0];
        return DIBIT_OK;
    case FLAG_COUNT64:
    case FLAG_SEED:
        wanted = type == FLAG_SEED ? "a whole number below 2^64" : "a whole number above 0";
        if (!read_whole(text, end, whole) || (whole[0] == 0 && type != FLAG_SEED)) break;
        *(uint64_t *)field = whole[0];
        return DIBIT_OK;
    case FLAG_REAL:
    case FLAG_POSITIVE: {
        char *stop;
        double real = strtod(text, &stop);
        wanted = type == FLAG_REAL ? "a number" : "a number above 0";
        if (stop == text || stop != end || !isfinite(real) || (real <= 0 && type != FLAG_REAL)) break;
        *(double *)field = real;
        return DIBIT_OK;
    }
    case FLAG_SIZE:
        wanted = "a size such as 512M or 1.5G";
        if (!read_size(text, field)) break;
        return DIBIT_OK;
    case FLAG_SLICE:
        wanted = "A:B with A below B, as in 1000:2000, :500 or 500:";
        if (!read_slice(text, whole)) break;
        memcpy(field, whole, sizeof whole);
        return DIBIT_OK;
    default:
        if (!*text) break;
        *(const char **)field = text;
        return DIBIT_OK;
    }
    return fail_usage("%s takes %s, not '%.200s'", name, wanted, text);
}

static dibit_status append_word(word_list *list, const char *word)
{
    const char **items = realloc(list->items, (list->count + 1) * sizeof *items);
    if (!items) return out_of_memory();
    items[list->count++] = word;
    list->items = items;
    return DIBIT_OK;
}

static dibit_status set_choice(const flag *f, const char *text, void *field)
{
    int value = f->constant;
    for (const char *word = f->value; *word; value++) {
        size_t length = strcspn(word, "|");
        if (length == strlen(text) && strncasecmp(word, text, length) == 0) {
            memcpy(field, &value, sizeof value);
            return DIBIT_OK;
        }
        word += length + (word[length] == '|');
    }
    return fail_usage("--%s takes %s, not '%.200s'", f->name, f->value, text);
}

static dibit_status set_flag(invocation *call, const flag *f, const char *text)
{
    void *field = (char *)call + f->offset;
    char name[64];
    snprintf(name, sizeof name, "--%s", f->name);
    switch (f->type) {
    case FLAG_SWITCH: *(bool *)field = true; return DIBIT_OK;
    case FLAG_CONSTANT: memcpy(field, &f->constant, sizeof f->constant); return DIBIT_OK;
    default: break;
    }
    if (!text || strncmp(text, "--", 2) == 0)
        return fail_usage("%s needs a value: %s %s", name, name, f->value);
    if (field == (void *)&call->options.estimator) call->options.estimator_named = true;
    if (f->type == FLAG_CHOICE) return set_choice(f, text, field);
    if (f->type != FLAG_TEXTS) return parse_value(name, f->type, text, field);
    dibit_status status = parse_value(name, FLAG_TEXT, text, &text);
    return status == DIBIT_OK ? append_word(field, text) : status;
}

static const flag *flag_of_code(const command *c, int code)
{
    if (code >= CODE_FIRST_FLAG) return &flags[code - CODE_FIRST_FLAG];
    for (const flag *f = flags; f->name; f++)
        if ((f->commands & c->bit) && f->letter && f->letter == code) return f;
    return NULL;
}

/* Takes what getopt_long made of `word`. */
static dibit_status take_word(invocation *call, int code, const char *word)
{
    if (code == CODE_PATH) return append_word(&call->paths, word);
    const flag *f = flag_of_code(call->command, code == '?' || code == ':' ? optopt : code);
    if (!f) return refuse_flag(call->command, word);
    /* getopt_long takes abbreviations, which a later flag could make ambiguous, and reads -output as
     * -o utput. */
    bool is_long = word[1] == '-';
    const char *name = word + 1 + is_long;
    bool spelt_out = strcspn(name, "=") == strlen(f->name) && strncmp(name, f->name, strlen(f->name)) == 0;
    if (is_long != spelt_out) return refuse_flag(call->command, word);
    if (code == '?') return fail_usage("--%s takes no value", f->name);
    return set_flag(call, f, code == ':' ? NULL : optarg);
}

static dibit_status read_flags(int word_count, char **words, invocation *call)
{
    size_t row_count = 0, taken = 0;
    while (flags[row_count].name) row_count++;
    pool memory = {0};
    struct option *names = pool_take(&memory, row_count + 1, sizeof *names);
    char *letters = pool_take(&memory, 2 * row_count + 3, 1);
    dibit_status status = pool_status(&memory);
    if (status == DIBIT_OK) {
        char *letter = stpcpy(letters, "-:");
        for (const flag *f = flags; f->name; f++) {
            if (!(f->commands & call->command->bit)) continue;
            names[taken++] = (struct option){f->name, f->value ? required_argument : no_argument, NULL,
                                             CODE_FIRST_FLAG + (int)(f - flags)};
            if (f->letter) *letter++ = f->letter;
            if (f->letter && f->value) *letter++ = ':';
        }
    }
    while (status == DIBIT_OK) {
        const char *word = words[optind];
        int code = getopt_long(word_count, words, letters, names, NULL);
        if (code == -1) break;
        status = take_word(call, code, word);
    }
    for (; status == DIBIT_OK && optind < word_count; optind++)
        status = append_word(&call->paths, words[optind]);
    pool_free(&memory);
    return status;
}

dibit_status parse_command_line(int word_count, char **words, invocation *call)
{
    const command *c = commands;
    while (c->name && strcmp(c->name, words[0]) != 0) c++;
    if (!c->name) return refuse_command(words[0]);
    call->command = c;

    dibit_status status = read_flags(word_count, words, call);
    if (status != DIBIT_OK || call->help || call->help_all) return status;
    if (call->paths.count < c->least_paths)
        return fail_usage("too few arguments; usage: dibit %s %s", c->name, c->arguments);
    if (call->paths.count > c->most_paths)
        return fail_usage("unexpected argument '%.200s'; usage: dibit %s %s",
                          call->paths.items[c->most_paths], c->name, c->arguments);
    return DIBIT_OK;
}

void invocation_free(invocation *call)
{
    free(call->paths.items);
    for (const flag *f = flags; f->name; f++) {
        if (f->type != FLAG_TEXTS) continue;
        word_list *list = (word_list *)((char *)call + f->offset);
        free(list->items);
        *list = (word_list){0};
    }
}
