/* The one interface of the input formats. One process describes a file. With that description any process
 * reads its rows: at random where the file allows (file_source.h), else a part at a time (part.h). */
#ifndef DIBIT_FORMATS_READER_H
#define DIBIT_FORMATS_READER_H

#include "base/rows.h"
#include "formats/read/streams/listing.h"
#include "formats/read/streams/stream.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the readers assume a little-endian machine");

#define UNDECLARED UINT64_MAX
#define NO_COLUMN UINT32_MAX
#define MAX_HEADER_BYTES (1 * MIB)
#define VECTOR_KEYS "embedding embeddings vector vec values emb features"
#define NAME_HEADINGS "id _id ids name key word token row_id uuid"
#define VECTOR_HEADINGS "embedding embeddings vector emb"
#define INDEX_HEADINGS "index idx row level_0"
#define LABEL_HEADINGS "label labels class target"
/* Deflate shrinks by 1,032 times at most, so a header that claims more than this many times its file is
 * wrong. */
enum { MAX_SHRINKING = 2048 };
enum { MAX_NAME_BYTES = 65535, MAX_KEY_BYTES = 128, MAX_NESTING = 64, REMARK_BYTES = 1024 };

typedef struct {
    bool counted;      /* each row starts with its dimension as an int32 */
    bool is_bfloat16;  /* in the file; rows are float32 */
    bool swapped;      /* big-endian */
    bool column_major; /* with `declared` values in a column */
} dense_layout;

typedef enum { NOT_SPARSE, BY_ROWS, BY_COLUMNS, BY_COORDINATES } sparse_order;

/* A matrix that is one of several things in its file. */
typedef struct {
    dense_layout dense;
    sparse_order order;
    char path[MAX_KEY_BYTES],
        names[2 * MAX_KEY_BYTES]; /* of the matrix, where it was chosen; of the rows' names */
} member_layout;

typedef struct {
    bool is_array, is_pattern;
    int8_t mirror; /* what an entry is multiplied by across the diagonal; 0 in a general matrix */
    uint64_t entries;
} market_layout;

/* Parquet and Arrow. Columns count from 0. */
typedef struct {
    uint32_t vector_column; /* or NO_COLUMN, where each column of numbers is a coordinate */
    uint32_t name_column;   /* or NO_COLUMN */
    uint32_t side_column;   /* or NO_COLUMN. It is no coordinate, or else the only one */
    bool keeps_labels, takes_priorities;
} columns_layout;

/* The flags that only some formats can obey. */
enum { OBEYS_VECTOR_FIELD = 1, OBEYS_ID_COLUMN = 2, OBEYS_HEADER = 4, OBEYS_ONE_BASED = 8 };

/* Columns count from 0. */
typedef struct {
    char separator;       /* a space stands for any run of blanks */
    bool points, commas;  /* the decimal marks allowed */
    bool is_list;         /* one column holds the whole vector */
    uint32_t columns;     /* but for empty ones at the end */
    uint32_t first, end;  /* the coordinates, less the column of names if it is among them */
    uint32_t name_column; /* or NO_COLUMN */
    bool counts_rows;     /* there is no header, and the first column goes up by one on each line */
    uint64_t header_bytes, header_hash;
} table_layout;

/* Holds no pointers, so that it can be sent to other processes. */
typedef struct {
    uint32_t reader; /* for reader_of */
    row_shape shape; /* a dimension of 0: known only once the rows are read */
    dibit_metric metric;
    bool seekable, has_names, is_empty;
    bool is_scanned;       /* its rows come from the reader's `scan` */
    uint8_t obeyed;        /* OBEYS_ bits */
    char quoted_separator; /* see stream.h */
    uint64_t count;        /* seekable and scanned files: the whole rows present */
    uint64_t declared;     /* the rows that a header promises, or UNDECLARED */
    uint64_t start;        /* of the first row, in the content */
    uint64_t fingerprint;
    union {
        dense_layout dense;
        member_layout member; /* starts with `dense` */
        market_layout market;
        columns_layout columns;
        table_layout table;
        struct {
            char vector[MAX_KEY_BYTES], name[MAX_KEY_BYTES]; /* no vector key: each line is an array */
            bool vector_is_nested, name_is_nested;           /* the key is a path, with dots */
        } json;
        uint64_t entries; /* CSR */
        bool one_based;   /* LIBSVM */
    };
} description;

typedef struct {
    span text;
    uint64_t offset, number;
} sample_line;

/* A file being described. */
typedef struct {
    const input_file *file;
    const dibit_options *options;
    dibit_type type;          /* the one that the format's name implies */
    stream stream;            /* at the start, for binary formats */
    const sample_line *lines; /* text formats: the first lines that are not blank; at least one */
    size_t line_count;
    bool is_whole; /* they are all that the file has */
    description found;
    char note[REMARK_BYTES];    /* how the file was read */
    char warning[REMARK_BYTES]; /* what was assumed, where another reading would change the answer */
    buffer *headings;           /* may be NULL; gets a uint64_t hash for each coordinate that has a heading */
    char flaw[REMARK_BYTES];    /* seekable files: why there is no row after `count` */
} probe;

/* A seekable file, opened. */
typedef struct {
    const input_file *file;
    const description *description;
    int fd;
    int64_t dataset; /* HDF5's handle, or 0 */
    buffer *work;    /* for any use during one read */
} open_file;

/* Where parsed lines go. */
typedef struct {
    row_block rows, names;
    uint64_t dimension;   /* sparse rows: the largest index so far, plus one */
    uint64_t empty_lines; /* skipped for holding only separators */
    uint64_t headers;     /* skipped for repeating the header */
    bool has_open_quote;  /* the line failed for that */
} parsed_rows;

/* The rows that one process takes of a file that has neither lines nor rows at known places. */
typedef struct {
    const input_file *file;
    const description *description;
    stream *stream; /* at the start */
    uint64_t first, end;
    uint64_t memory; /* bytes that the reader may hold */
    parsed_rows *out;
    bool is_row_flaw; /* the failure lies in the row after those in `out` */
} file_share;

/* Call after appending whole rows to `out`, which this empties from time to time. */
dibit_status share_pass_on(file_share *share);

/* Messages leave the file's name and the line's number for the caller to put first, but for those of `read`.
 */
typedef struct {
    const char *name, *extensions;
    dibit_type type;
    dibit_status (*describe)(probe *p);
    /* Binary formats. Appends rows to `out`, which has the file's shape. */
    dibit_status (*read)(open_file *f, uint64_t first, size_t count, row_block *out);
    /* Text formats. Appends the row of a line that is not blank, if it has one. On failure `out` may end
     * with an unfinished row. */
    dibit_status (*parse)(const description *d, span line, parsed_rows *out);
    /* Appends the share's rows, and their names if the file has any, together or one after the other. */
    dibit_status (*scan)(file_share *share);
    bool is_text;
    bool has_members; /* it takes FILE:NAME */
} reader;

const reader *reader_of(const description *d);
/* Refuses a name that --format does not know. */
dibit_status check_format_name(const char *format);
/* Fills `found` and the remarks of `p`. `format` may be NULL, to detect it, and so may `headings`. */
dibit_status describe_file(const input_file *file, const char *format, const dibit_options *options,
                           buffer *headings, probe *p);

/* For the formats' own files. */
void add_note(probe *p, const char *format, ...) __attribute__((format(printf, 2, 3)));
void add_warning(probe *p, const char *format, ...) __attribute__((format(printf, 2, 3)));
void add_heading(probe *p, span heading);
dibit_status check_dimension(uint64_t dimension);
/* Whether a heading is one like item_id or userId. */
bool is_id_heading(span heading);
/* Whether the options leave a file its own names. */
bool takes_own_names(const dibit_options *options);
dibit_status fail_on_line(const sample_line *line);
/* Ends the name whose bytes were appended to `names->data` from `start` on. */
dibit_status finish_name(row_block *names, size_t start);
dibit_status append_name(row_block *names, span name);
/* Sorts the entries from byte `start` of `rows->data` on, drops zeros and ends the row. Repeated indices are
 * summed, or refused. */
dibit_status finish_sparse_row(row_block *rows, size_t start, bool sum_repeats);

/* Finishes describing fixed-width rows, given shape, start, declared and dense. */
dibit_status describe_dense(probe *p);
dibit_status read_dense(open_file *f, uint64_t first, size_t count, row_block *out);
void take_as_bfloat16(description *d);
uint64_t dense_stride(const description *d);
/* Turns rows as the file has them into plain ones; `to` may be `from`. Returns how many were sound. */
size_t unpack_dense(const description *d, const void *from, size_t count, void *to);
void swap_bytes(void *values, size_t count, size_t size);

/* For formats with no signature. Given how describing the file went, names the format that its bytes fit, if
 * that is another. */
dibit_status check_fit(probe *p, dibit_status status);

dibit_status describe_vecs(probe *p);
dibit_status describe_bin(probe *p);
dibit_status describe_npy(probe *p);
dibit_status describe_npz(probe *p);
dibit_status scan_npz(file_share *share);
dibit_status describe_safetensors(probe *p);
bool looks_like_safetensors(span head);
dibit_status describe_binary_words(probe *p);
dibit_status scan_binary_words(file_share *share);
bool looks_like_binary_words(span head);
dibit_status describe_parquet(probe *p);
dibit_status scan_parquet(file_share *share);
dibit_status describe_arrow(probe *p);
dibit_status scan_arrow(file_share *share);
dibit_status describe_idx(probe *p);
bool looks_like_idx(span head);
dibit_status describe_hdf5(probe *p);
dibit_status read_hdf5(open_file *f, uint64_t first, size_t count, row_block *out);
void close_hdf5(open_file *f);
dibit_status scan_hdf5(file_share *share);
dibit_status describe_market(probe *p);
dibit_status scan_market(file_share *share);
bool looks_like_market(const probe *p);
dibit_status describe_csr(probe *p);
dibit_status read_csr(open_file *f, uint64_t first, size_t count, row_block *out);
dibit_status describe_table(probe *p);
dibit_status parse_table(const description *d, span line, parsed_rows *out);
dibit_status describe_words(probe *p);
dibit_status parse_words(const description *d, span line, parsed_rows *out);
bool looks_like_words(const probe *p);
dibit_status describe_jsonl(probe *p);
dibit_status parse_jsonl(const description *d, span line, parsed_rows *out);
bool looks_like_jsonl(const probe *p);
/* Whether the text is one array whose records are not each on a line of their own. */
bool is_json_array(span head);
dibit_status describe_libsvm(probe *p);
dibit_status parse_libsvm(const description *d, span line, parsed_rows *out);
bool looks_like_libsvm(const probe *p);
dibit_status describe_names(probe *p);
dibit_status parse_names(const description *d, span line, parsed_rows *out);

/* The reader of an --ids file, which --format does not offer. */
#define NAMES_FORMAT "names"

#endif
