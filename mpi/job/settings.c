#include "job/settings.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/files.h"

#define UNSET "not given"

__attribute__((format(printf, 3, 4))) static void list(buffer *text, const char *name, const char *format,
                                                       ...)
{
    char value[PATH_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(value, sizeof value, format, arguments);
    va_end(arguments);
    /* A protobuf string is UTF-8, and a path need not be. */
    buffer_append(text, name, strlen(name));
    buffer_append(text, "\t", 1);
    for (const unsigned char *c = (const unsigned char *)value; *c; c++) {
        char escaped[4];
        if (*c >= ' ' && *c <= '~')
            buffer_append(text, c, 1);
        else
            buffer_append(text, escaped, (size_t)snprintf(escaped, sizeof escaped, "%%%02X", *c));
    }
    buffer_append(text, "\n", 1);
}

static void list_number(buffer *text, const char *name, double value, bool given)
{
    if (given)
        list(text, name, "%.15g", value);
    else
        list(text, name, UNSET);
}

/* `words` are those of the values from 0 on, with a bar after each. */
static void list_choice(buffer *text, const char *name, unsigned value, const char *words)
{
    for (; value && strchr(words, '|'); value--) words = strchr(words, '|') + 1;
    list(text, name, "%.*s", (int)strcspn(words, "|"), words);
}

static void list_data(buffer *text, const char *name, input_identity data)
{
    if (data.is_given)
        list(text, name, "%llu rows with fingerprint %016llx", (unsigned long long)data.row_count,
             (unsigned long long)data.rows);
    else
        list(text, name, UNSET);
}

/* With its folder resolved, so that the way it is typed does not matter. */
static void list_target(buffer *text, const char *target)
{
    char typed[PATH_BYTES], folder[PATH_BYTES];
    snprintf(typed, sizeof typed, "%s", target ? target : UNSET);
    for (size_t end = strlen(typed); end > 1 && typed[end - 1] == '/';) typed[--end] = 0;
    char *slash = strrchr(typed, '/');
    if (slash) *slash = 0;
    if (target && realpath(slash ? typed : ".", folder))
        list(text, "the output", "%s/%s", folder, slash ? slash + 1 : typed);
    else
        list(text, "the output", "%s", target ? target : UNSET);
}

dibit_status settings_list(const dibit_options *o, const char *command, input_identity first,
                           input_identity second, const char *target, buffer *text)
{
    list(text, "the command", "%s", command);
    list_data(text, "the input", first);
    list_data(text, "the other input", second);
    list_choice(text, "--skip-invalid", o->skip_invalid, UNSET "|given|");
    list_choice(text, "--preset", o->preset, UNSET "|paper|");
    list_choice(text, "--exact", o->exact, UNSET "|given|");
    list_choice(text, "--metric", o->metric, UNSET "|cosine|l2|ip|hamming|");
    list_choice(text, "--tables", o->tables, UNSET "|cells|uniform|offset|sign|");
    list_choice(text, "--vectors", o->keep_vectors, UNSET "|keep|none|");
    list_number(text, "--projections", o->projections, o->projections);
    list_number(text, "--cells", o->cells, o->cells);
    list_number(text, "--hashes", o->hashes, o->hashes);
    list_number(text, "--num-tables", o->table_count, o->table_count);
    list_number(text, "--code-width", o->code_width, o->code_width != 0);
    list_number(text, "--bin-width", o->bin_width, o->bin_width != 0);
    list(text, "--seed", "%llu", (unsigned long long)o->seed);
    list_number(text, "--min-similarity", o->min_similarity, !isnan(o->min_similarity));
    list_number(text, "--max-distance", o->max_distance, !isnan(o->max_distance));
    list_number(text, "--top", o->top, o->top);
    list_number(text, "--recall", o->recall, o->recall != 0);
    list_number(text, "--probes", o->probes, o->probes);
    list_number(text, "--depth", o->depth, o->depth);
    list_choice(text, "--estimator", o->estimator, "mle|mle5|linear|sign|scan|");
    list_choice(text, "--code-queries", o->code_queries, UNSET "|on|off|");
    list_choice(text, "--refine", o->refine, UNSET "|on|off|");
    list_choice(text, "--hops", o->hops, UNSET "|on|off|");
    list_target(text, target);
    list(text, "--output-format", "%s", o->output_format ? o->output_format : UNSET);
    /* Release 1.0 has none of these, so they are listed only where given. */
    if (o->include_self) list(text, "--include-self", "given");
    if (o->scores) list(text, "--scores", "given");
    if (first.has_priorities)
        list(text, "--priority", "numbers with fingerprint %016llx", (unsigned long long)first.priorities);
    if (o->match) list_choice(text, "--match", o->match, UNSET "|same|other|");
    const unsigned long long labels = first.labels + 3 * second.labels;
    if (labels) list(text, "--labels", "labels with fingerprint %016llx", labels);
    buffer_append(text, "", 1);
    return buffer_status(text);
}

dibit_status settings_compare(const char *saved, const char *current)
{
    while (*saved || *current) {
        int was = (int)strcspn(saved, "\n"), is = (int)strcspn(current, "\n"),
            name = (int)strcspn(current, "\t");
        if (!is || was <= name || strncmp(saved, current, (size_t)name + 1) != 0)
            return fail("only one of the two has %.*s", is ? name : (int)strcspn(saved, "\t\n"),
                        is ? current : saved);
        if (was != is || strncmp(saved, current, (size_t)is) != 0)
            return fail("%.*s was %.*s and is now %.*s", name, current, was - name - 1, saved + name + 1,
                        is - name - 1, current + name + 1);
        saved += was + (saved[was] != 0);
        current += is + 1;
    }
    return DIBIT_OK;
}
