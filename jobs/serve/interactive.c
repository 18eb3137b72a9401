/* Queries and settings, line by line from standard input. */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/files.h"
#include "parse/parse.h"
#include "report/console.h"
#include "report/report.h"
#include "serve/session.h"

enum { MOST_LINE_BYTES = 64 << 20 };

static const char help_text[] = "  0.1 -2 0.7 ...   a vector; commas and [brackets] may be used\n"
                                "  3:0.5 17:1.2     a sparse vector, as index:value\n"
                                "  row N            the neighbours of row N\n"
                                "  name X           the neighbours of the row named X\n"
                                "  :top T           how many neighbours to give\n"
                                "  :recall R        the share of true neighbours to find\n"
                                "  :label X         the label of what follows, for --match\n"
                                "  :stats           the index, the settings and the time taken\n"
                                "  :help            this list\n"
                                "  :quit            end, as the end of input does\n";

typedef struct {
    session *session;
    search_settings settings;
    dibit_report measured; /* for those settings */
    const writer *format;
    result_shape shape;
    query_batch batch;
    buffer line, numbers, text;
    uint64_t vector_count; /* refused ones too, so that a bad line does not shift the ids after it */
    uint64_t answer_count;
    double total_seconds, most_seconds;
    bool ended;
} dialogue;

/* Gives the line without the spaces around it, and sets `ended` after the last. */
static dibit_status read_line(dialogue *d, char **line)
{
    size_t length = 0;
    bool binary = false;
    int c;
    d->line.size = 0;
    while ((c = getc_unlocked(stdin)) != EOF && c != '\n') {
        binary |= c == 0;
        if (length++ < MOST_LINE_BYTES) buffer_append(&d->line, &(char){(char)c}, 1);
    }
    d->ended = c == EOF;
    while (d->line.size > 0 && isspace(d->line.data[d->line.size - 1])) d->line.size--;
    buffer_append(&d->line, "", 1);
    if (d->line.failed) return out_of_memory();
    if (length > MOST_LINE_BYTES) return fail("it is longer than %d MiB", MOST_LINE_BYTES >> 20);
    if (binary) return fail("it holds zero bytes; give a binary or UTF-16 file of queries by its path");
    *line = (char *)d->line.data;
    if (strncmp(*line, "\xEF\xBB\xBF", 3) == 0) *line += 3;
    *line += strspn(*line, " \t");
    return DIBIT_OK;
}

/* What follows `word` and its spaces, or NULL where the line starts otherwise. */
static const char *after_word(const char *line, const char *word)
{
    size_t length = strlen(word);
    if (strncasecmp(line, word, length) != 0 || (line[length] && !isblank((unsigned char)line[length])))
        return NULL;
    return line + length + strspn(line + length, " \t");
}

static dibit_status read_coordinate(dialogue *d, bool sparse, const char *word, size_t length)
{
    char *end;
    if (!sparse) {
        double value = strtod(word, &end);
        if (end != word + length) return fail("'%.*s' is not a number", length < 40 ? (int)length : 40, word);
        buffer_append(&d->numbers, &value, sizeof value);
        return buffer_status(&d->numbers);
    }
    uint64_t first = d->session->call->options.one_based, index = strtoull(word, &end, 10);
    bool paired = isdigit((unsigned char)*word) && *end == ':' && end + 1 < word + length;
    dibit_entry entry = {(uint32_t)(index - first), paired ? strtof(end + 1, &end) : 0};
    if (!paired || end != word + length || index < first || index - first > INT32_MAX)
        return fail("'%.*s' is not index:value with an index from %" PRIu64 " to %" PRIu64,
                    length < 40 ? (int)length : 40, word, first, first + INT32_MAX);
    buffer_append(&d->numbers, &entry, sizeof entry);
    return buffer_status(&d->numbers);
}

static dibit_status read_vector(dialogue *d, char *line)
{
    char *last = strchr(line, 0) - 1;
    if (*line == '[' && *last != ']') return fail("the closing ] is missing; a vector takes one line");
    if (*line == '[') {
        *last = 0;
        line += 1 + strspn(line + 1, " \t");
    }
    bool sparse = strchr(line, ':') != NULL;
    batch_start(&d->batch, &d->session->about, false);
    d->numbers.size = 0;
    while (*line) {
        size_t length = strcspn(line, " \t,");
        if (length == 0) return fail("a number is missing before a comma");
        dibit_status status = read_coordinate(d, sparse, line, length);
        if (status != DIBIT_OK) return status;
        line += length + strspn(line + length, " \t");
        if (*line == ',') line += 1 + strspn(line + 1, " \t");
    }
    if (!sparse)
        return batch_add_dense(&d->batch, (double *)d->numbers.data, d->numbers.size / sizeof(double));
    return batch_add_sparse(&d->batch, (dibit_entry *)d->numbers.data, d->numbers.size / sizeof(dibit_entry));
}

/* Fills the batch. `id` is what the answer calls the query. */
static dibit_status read_query(dialogue *d, char *line, uint64_t *id)
{
    const char *row = after_word(line, "row"), *name = after_word(line, "name");
    if (!row && !name) {
        *id = d->vector_count++;
        if (isalpha((unsigned char)*line) && strncasecmp(line, "nan", 3) != 0 &&
            strncasecmp(line, "inf", 3) != 0)
            return fail("'%.40s' is not a vector, 'row N' or 'name X'; :help lists what can be typed", line);
        return read_vector(d, line);
    }
    dibit_status status =
        row ? parse_value("row", FLAG_SEED, row, id) : parse_value("name", FLAG_TEXT, name, &name);
    if (status == DIBIT_OK && name) status = session_find(d->session, name, id);
    batch_start(&d->batch, &d->session->about, true);
    return status == DIBIT_OK ? batch_add_row(&d->batch, *id) : status;
}

static dibit_status print_text(dialogue *d)
{
    console_clear();
    if (d->text.size && !d->text.failed) fwrite(d->text.data, 1, d->text.size, stdout);
    d->text.size = 0;
    return buffer_status(&d->text);
}

static dibit_status answer_query(dialogue *d, char *line)
{
    double start = console_seconds();
    uint64_t id = 0;
    const dibit_results *results = NULL;
    dibit_status status = read_query(d, line, &id);
    if (status == DIBIT_OK) status = session_search(d->session, &d->batch, d->settings, &results);
    if (status != DIBIT_OK) return status;

    dibit_results list = one_list(results, 0, id);
    d->format->append[0](&d->shape, &list, 0, &d->text);
    if (list.starts[0] == list.starts[1] && !d->session->call->quiet) console_say("no neighbours");
    double seconds = console_seconds() - start;
    d->answer_count++;
    d->total_seconds += seconds;
    d->most_seconds = fmax(d->most_seconds, seconds);
    return print_text(d);
}

static void print_stats(const dialogue *d)
{
    const dibit_report *r = &d->measured;
    const dibit_description *about = &d->session->about;
    uint32_t top = d->settings.top ? d->settings.top : d->session->call->options.top;
    fprintf(stderr, "  index    %s rows of dimension %s, %s, on %u rank%s\n", count_text(about->rows).text,
            count_text(about->dimension).text, metric_word(r->metric), r->ranks, r->ranks == 1 ? "" : "s");
    if (top) fprintf(stderr, "  top      %u\n", top);
    print_index_recall(r);
    print_live_recall(r);
    print_method(r);
    fprintf(stderr, "  answered %s", count_text(d->answer_count).text);
    if (d->answer_count)
        fprintf(stderr, ", in %.3f ms on average and %.3f ms at most",
                1e3 * d->total_seconds / (double)d->answer_count, 1e3 * d->most_seconds);
    fputc('\n', stderr);
}

static dibit_status obey(dialogue *d, const char *line)
{
    const char *top = after_word(line, ":top"), *recall = after_word(line, ":recall");
    if (after_word(line, ":label")) return set_label(&d->settings, after_word(line, ":label"));
    if (top || recall) {
        search_settings wanted = d->settings;
        dibit_report report = DIBIT_REPORT_INIT;
        dibit_status status = top ? parse_value(":top", FLAG_COUNT, top, &wanted.top)
                                  : parse_value(":recall", FLAG_POSITIVE, recall, &wanted.recall);
        if (status == DIBIT_OK) status = session_measure(d->session, wanted, &report);
        if (status != DIBIT_OK) return status;
        d->settings = wanted;
        d->measured = report;
        console_start_message();
        if (!d->session->call->quiet) print_index_recall(&report);
    } else if (strcasecmp(line, ":stats") == 0) {
        const dibit_status status = session_measure(d->session, d->settings, &d->measured);
        if (status != DIBIT_OK) return status;
        print_stats(d);
    } else if (strcasecmp(line, ":help") == 0) {
        fputs(help_text, stderr);
    } else if (strcasecmp(line, ":quit") == 0 || strcasecmp(line, ":q") == 0) {
        d->ended = true;
    } else {
        return fail("unknown command '%.40s'; :help lists them", line);
    }
    return DIBIT_OK;
}

static dibit_status begin(dialogue *d)
{
    const invocation *call = d->session->call;
    dibit_status status = session_measure(d->session, d->settings, &d->measured);
    if (status != DIBIT_OK) return status;
    d->format = line_format(call);
    d->shape = (result_shape){.kind = OUTPUT_PAIRS,
                              .metric = d->measured.metric,
                              .row_count = d->session->about.rows,
                              .estimates = !d->measured.exact && !d->measured.refined};
    if (!call->quiet) {
        console_say("%s rows are loaded; type a query, or :help", count_text(d->session->about.rows).text);
        print_index_recall(&d->measured);
    }
    if (d->format->header) status = d->format->header(&d->shape, 0, &d->text);
    if (status == DIBIT_OK) status = print_text(d);
    return status == DIBIT_OK ? console_flush() : status;
}

const writer *line_format(const invocation *call)
{
    const writer *format = writer_named(call->options.output_format ? call->options.output_format : "tsv");
    return format && format->holds_names && !format->counts_entries ? format : NULL;
}

dibit_status answer_lines(session *s)
{
    dialogue d = {.session = s, .measured = DIBIT_REPORT_INIT};
    bool prompts = isatty(STDIN_FILENO); /* never under a launcher, which passes input through a pipe */
    dibit_status status = begin(&d);
    for (uint64_t number = 1; status == DIBIT_OK && !d.ended; number++) {
        if (prompts) fputs("dibit> ", stderr);
        char *line = NULL;
        dibit_status outcome = read_line(&d, &line);
        if (prompts && d.ended) fputc('\n', stderr);
        if (outcome == DIBIT_OK && *line && *line != '#')
            outcome = *line == ':' ? obey(&d, line) : answer_query(&d, line);
        if (outcome != DIBIT_OK) console_say("line %" PRIu64 ": %s", number, dibit_error_message());
        status = ferror(stdin) ? fail_on_file("standard input", "read") : console_flush();
    }
    batch_free(&d.batch);
    buffer_free(&d.line);
    buffer_free(&d.numbers);
    buffer_free(&d.text);
    return status;
}
