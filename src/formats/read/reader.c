#include "formats/read/reader.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* Layouts are judged on this much of a text file, and on its first few lines however long they are. */
enum { SAMPLE_LINES = 200, SAMPLE_BYTES = 1 << 18, LEAST_SAMPLE_LINES = 5 };

static const reader readers[] = {
    {"fvecs", "fvecs", DIBIT_FLOAT32, describe_vecs, .read = read_dense},
    {"bvecs", "bvecs", DIBIT_UINT8, describe_vecs, .read = read_dense},
    {"ivecs", "ivecs", DIBIT_INT32, describe_vecs, .read = read_dense},
    {"fbin", "fbin", DIBIT_FLOAT32, describe_bin, .read = read_dense},
    {"f16bin", "f16bin", DIBIT_FLOAT16, describe_bin, .read = read_dense},
    {"u8bin", "u8bin", DIBIT_UINT8, describe_bin, .read = read_dense},
    {"i8bin", "i8bin", DIBIT_INT8, describe_bin, .read = read_dense},
    {"ibin", "ibin", DIBIT_INT32, describe_bin, .read = read_dense},
    {"npy", "npy", DIBIT_FLOAT32, describe_npy, .read = read_dense},
    {"idx", "", DIBIT_FLOAT32, describe_idx, .read = read_dense},
    {"hdf5", "hdf5 h5 hdf he5 h5ad", DIBIT_FLOAT32, describe_hdf5, .read = read_hdf5, .scan = scan_hdf5,
     .has_members = true},
    {"npz", "npz", DIBIT_FLOAT32, describe_npz, .read = read_dense, .scan = scan_npz, .has_members = true},
    {"safetensors", "safetensors", DIBIT_FLOAT32, describe_safetensors, .read = read_dense,
     .has_members = true},
    {"parquet", "parquet parq pq", DIBIT_FLOAT32, describe_parquet, .scan = scan_parquet},
    {"arrow", "arrow arrows feather ipc", DIBIT_FLOAT32, describe_arrow, .scan = scan_arrow},
    {"word2vec-binary", "", DIBIT_FLOAT32, describe_binary_words, .scan = scan_binary_words},
    {"csr", "csr", DIBIT_SPARSE, describe_csr, .read = read_csr},
    {"csv", "csv", DIBIT_FLOAT32, describe_table, .parse = parse_table, .is_text = true},
    {"tsv", "tsv tab", DIBIT_FLOAT32, describe_table, .parse = parse_table, .is_text = true},
    {"text", "", DIBIT_FLOAT32, describe_table, .parse = parse_table, .is_text = true},
    {"word2vec", "vec w2v", DIBIT_FLOAT32, describe_words, .parse = parse_words, .is_text = true},
    {"glove", "glove", DIBIT_FLOAT32, describe_words, .parse = parse_words, .is_text = true},
    {"jsonl", "jsonl ndjson json", DIBIT_FLOAT32, describe_jsonl, .parse = parse_jsonl, .is_text = true},
    {"libsvm", "libsvm svm svmlight", DIBIT_SPARSE, describe_libsvm, .parse = parse_libsvm, .is_text = true},
    {"mtx", "mtx mm", DIBIT_SPARSE, describe_market, .scan = scan_market, .is_text = true},
    {NAMES_FORMAT, "", DIBIT_TEXT, describe_names, .parse = parse_names, .is_text = true},
};
enum { READER_COUNT = sizeof readers / sizeof *readers };

/* What people bring that has no reader, by its first bytes. */
static const struct {
    const char *magic, *advice;
} foreign[] = {
    {"PK\x03\x04", "a zip or .xlsx file: unpack it, or save it as .npy or .csv"},
    {"BZh91AY", "a bzip2 file: unpack it, or compress it with gzip"},
    {"\xfd\x37\x7a\x58\x5a", "an xz file: unpack it, or compress it with gzip"},
    {"version https://git-lfs", "a Git LFS pointer, not the data: run git lfs pull"},
};

const reader *reader_of(const description *d)
{
    return &readers[d->reader];
}

static const reader *reader_named(const char *name)
{
    for (size_t i = 0; i < READER_COUNT; i++)
        if (strcasecmp(name, readers[i].name) == 0) return &readers[i];
    return NULL;
}

dibit_status check_format_name(const char *format)
{
    const reader *r = reader_named(format);
    if (r && r->type != DIBIT_TEXT) return DIBIT_OK;
    char known[320] = "";
    for (size_t i = 0, used = 0; i < READER_COUNT; i++)
        if (readers[i].type != DIBIT_TEXT)
            used += (size_t)snprintf(known + used, sizeof known - used, "%s, ", readers[i].name);
    return fail_usage("--format %s is not known; the formats are %sand list", format, known);
}

static bool starts_with(span head, const char *magic)
{
    return span_size(head) >= strlen(magic) && memcmp(head.start, magic, strlen(magic)) == 0;
}

/* Leaves `*r` NULL for what can only be text of some kind. */
static dibit_status detect_by_name_or_magic(const input_file *file, span head, const reader **r)
{
    const char *name = *file->dataset ? file->path : file->name;
    *r = NULL;
    if (starts_with(head, "\x93NUMPY")) *r = reader_named("npy");
    if (starts_with(head, "\x89HDF\r\n\x1a\n")) *r = reader_named("hdf5");
    if (starts_with(head, "PK\x03\x04") && memmem(head.start, min_size(span_size(head), 256), ".npy", 4))
        *r = reader_named("npz");
    if (starts_with(head, "PAR1\x15")) *r = reader_named("parquet");
    if (starts_with(head, "ARROW1")) *r = reader_named("arrow");
    for (size_t i = 0; i < READER_COUNT && !*r; i++)
        if (has_extension(name, readers[i].extensions)) *r = &readers[i];
    if (*r && !(*r)->is_text) return DIBIT_OK;
    for (size_t i = 0; i < sizeof foreign / sizeof *foreign; i++)
        if (starts_with(head, foreign[i].magic)) return fail("this is %s", foreign[i].advice);
    if (!*r && looks_like_idx(head)) *r = reader_named("idx");
    if (!*r && looks_like_safetensors(head)) *r = reader_named("safetensors");
    if (!*r && starts_with(head, "\xff\xff\xff\xff")) *r = reader_named("arrow");
    return DIBIT_OK;
}

static const reader *detect_text(const probe *p)
{
    if (looks_like_jsonl(p)) return reader_named("jsonl");
    if (looks_like_libsvm(p)) return reader_named("libsvm");
    return reader_named(looks_like_words(p) ? "word2vec" : "text");
}

static bool sample_is_full(const buffer *lines, const buffer *text)
{
    size_t count = lines->size / sizeof(sample_line);
    return count >= SAMPLE_LINES ||
           text->size >= (count < LEAST_SAMPLE_LINES ? MAX_LINE_BYTES : SAMPLE_BYTES);
}

static dibit_status next_sample_line(probe *p, size_t bytes_kept, sample_line *line)
{
    *line = (sample_line){.offset = stream_offset(&p->stream), .number = p->stream.lines + 1};
    dibit_status status = stream_line(&p->stream, &line->text);
    p->is_whole = status == DIBIT_OK && !line->text.start;
    if (line->text.start && memchr(line->text.start, 0, span_size(line->text)))
        status = fail("this is binary data, not text; --format names a binary format");
    if (status == DIBIT_OK && line->offset > bytes_kept + MAX_HEADER_BYTES)
        status = fail("more than %d MiB of blank lines", (int)(MAX_HEADER_BYTES / MIB));
    return status == DIBIT_OK || p->stream.quoted_separator == JSON_ARRAY ? status : fail_on_line(line);
}

/* A fault only ends the sample, and is left in `flaw`: whoever parses that far reports it in its turn. */
static dibit_status take_sample(probe *p, buffer *lines, buffer *text)
{
    static const char padding[LINE_PADDING];
    buffer sizes = {0};
    while (!sample_is_full(lines, text) && !lines->failed) {
        sample_line line;
        if (next_sample_line(p, text->size, &line) != DIBIT_OK)
            snprintf(p->flaw, sizeof p->flaw, "%.*s", REMARK_BYTES - 1, dibit_error_message());
        if (*p->flaw || p->is_whole) break;
        if (!span_size(trim(line.text))) continue;
        size_t size = span_size(line.text);
        buffer_append(lines, &line, sizeof line);
        buffer_append(&sizes, &size, sizeof size);
        buffer_append(text, line.text.start, size);
        buffer_append(text, padding, sizeof padding);
    }
    dibit_status status = lines->failed || text->failed || sizes.failed ? out_of_memory() : DIBIT_OK;
    p->lines = (const sample_line *)lines->data;
    p->line_count = status == DIBIT_OK ? lines->size / sizeof *p->lines : 0;
    const char *start = (const char *)text->data;
    for (size_t i = 0; i < p->line_count; i++) {
        size_t size = ((const size_t *)sizes.data)[i];
        ((sample_line *)lines->data)[i].text = (span){start, start + size};
        start += size + LINE_PADDING;
    }
    buffer_free(&sizes);
    return status;
}

/* The separator before a quoted field that runs past its line in the sample, or 0. */
static char separator_of_open_quote(const probe *p)
{
    for (size_t i = 0; i < p->line_count; i++) {
        span line = p->lines[i].text;
        const char *open = NULL;
        for (const char *c = line.start; c < line.end; c++) {
            if (*c != '"') continue;
            if (open && c[1] == '"')
                c++;
            else if (open || c == line.start || strchr(",;\t", c[-1]))
                open = open ? NULL : c;
        }
        /* A line that ends as a row does has a stray quote, as the token " of a word list is. */
        const char *tab = open ? memrchr(open, '\t', (size_t)(line.end - open)) : NULL;
        if (!open || (tab && is_digit(line.end[-1]))) continue;
        if (open > line.start) return open[-1];
        for (size_t j = i + 1; j < p->line_count; j++)
            for (const char *c = p->lines[j].text.start; (c = strchr(c, '"')); c++)
                if (c[1] && strchr(",;\t", c[1])) return c[1];
    }
    return 0;
}

static dibit_status restart_as_text(probe *p, char quoted_separator)
{
    dibit_status status = stream_restart(&p->stream, p->file, true);
    p->stream.quoted_separator = p->found.quoted_separator = quoted_separator;
    return status;
}

static dibit_status run_reader(probe *p, const reader *r)
{
    p->found.reader = (uint32_t)(r - readers);
    p->found.shape.type = p->type = r->type;
    if (*p->file->dataset && !r->has_members)
        return fail("only an HDF5, .npz or safetensors file takes a name after a colon");
    return p->found.is_empty ? DIBIT_OK : r->describe(p);
}

static dibit_status describe_text(probe *p, const reader *r, bool is_named)
{
    buffer lines = {0}, text = {0};
    dibit_status status = restart_as_text(p, 0);
    if (status == DIBIT_OK && (!r || r->parse == parse_jsonl) && is_json_array(stream_bytes(&p->stream))) {
        r = reader_named("jsonl");
        p->stream.quoted_separator = p->found.quoted_separator = JSON_ARRAY;
    }
    if (status == DIBIT_OK) status = take_sample(p, &lines, &text);
    /* Its triplets would pass for a table or for word vectors, whatever the file is called. */
    if (p->line_count && (!r || r->type != DIBIT_TEXT) && looks_like_market(p)) {
        if (is_named && r && r->scan != scan_market && status == DIBIT_OK)
            status = fail("this is a Matrix Market file, which --format mtx reads");
        r = reader_named("mtx");
    }
    if (!r) r = p->line_count ? detect_text(p) : reader_named("text");
    char separator = r->parse == parse_table ? separator_of_open_quote(p) : 0;
    if (status == DIBIT_OK && separator) {
        lines.size = text.size = 0;
        p->flaw[0] = 0;
        status = restart_as_text(p, separator);
        if (status == DIBIT_OK) status = take_sample(p, &lines, &text);
    }
    p->found.is_empty = !p->line_count;
    if (status == DIBIT_OK) status = run_reader(p, r);
    if (*p->flaw && (status != DIBIT_OK || p->found.is_empty)) status = check_fit(p, fail("%s", p->flaw));
    p->flaw[0] = 0;
    p->lines = NULL;
    p->line_count = 0;
    buffer_free(&lines);
    buffer_free(&text);
    return status;
}

dibit_status describe_file(const input_file *file, const char *format, const dibit_options *options,
                           buffer *headings, probe *p)
{
    memset(p, 0, sizeof *p);
    p->file = file;
    p->options = options;
    p->headings = headings;
    p->stream.fd = -1;
    p->found.declared = UNDECLARED;
    int fd;
    dibit_status status = open_input(file, &fd, &p->found.fingerprint);
    if (status == DIBIT_OK) status = stream_start(&p->stream, fd, file, false);
    if (status == DIBIT_OK) {
        const reader *r = format ? reader_named(format) : NULL;
        if (!r) status = detect_by_name_or_magic(file, stream_bytes(&p->stream), &r);
        if ((!r || r->parse == parse_words) && looks_like_binary_words(stream_bytes(&p->stream)))
            r = reader_named("word2vec-binary");
        p->found.is_empty = !p->stream.window.size && p->stream.ended && !p->stream.damage;
        if (status == DIBIT_OK)
            status = r && !r->is_text ? run_reader(p, r) : describe_text(p, r, format != NULL);
        if (status != DIBIT_OK) set_message("%s: %s", file->name, dibit_error_message());
    }
    stream_close(&p->stream);
    return status;
}

static void add_remark(char remarks[REMARK_BYTES], const char *format, va_list arguments)
{
    size_t used = strlen(remarks);
    if (used + 3 > REMARK_BYTES) return;
    if (used) used += (size_t)snprintf(remarks + used, 3, "; ");
    vsnprintf(remarks + used, REMARK_BYTES - used, format, arguments);
}

void add_note(probe *p, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add_remark(p->note, format, arguments);
    va_end(arguments);
}

void add_warning(probe *p, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add_remark(p->warning, format, arguments);
    va_end(arguments);
}

void add_heading(probe *p, span heading)
{
    uint64_t hash = hash_text(heading);
    if (p->headings) buffer_append(p->headings, &hash, sizeof hash);
}

dibit_status check_dimension(uint64_t dimension)
{
    if (dimension >= 1 && dimension <= MAX_DENSE_DIMENSION) return DIBIT_OK;
    return fail("rows of dimension %llu; a dense row has 1 to %llu values", (unsigned long long)dimension,
                (unsigned long long)MAX_DENSE_DIMENSION);
}

dibit_status fail_on_line(const sample_line *line)
{
    return fail("line %llu: %s", (unsigned long long)line->number, dibit_error_message());
}
