/* dibit: distributed near-neighbour indexes, queries and joins.
 *
 * A collective call is made by every rank of its communicator, with the same paths and options, and returns
 * the same status and message on each. The library never prints, exits, or starts or finalises MPI.
 * Define DIBIT_NO_MPI before including this file to leave out the calls that take a communicator.
 *
 * A struct that begins with `size` may grow at its end. Start from its _INIT value and set what you need:
 * zero means the default unless a field says otherwise. */
#ifndef DIBIT_H
#define DIBIT_H

#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#ifndef DIBIT_NO_MPI
#include <mpi.h>
#endif

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

typedef enum dibit_status {
    DIBIT_OK,
    DIBIT_FAILED,
    DIBIT_USAGE,  /* the options contradict each other or are out of range */
    DIBIT_STOPPED /* asked to stop; the same call resumes from the checkpoint */
} dibit_status;

typedef enum dibit_type {
    DIBIT_FLOAT32,
    DIBIT_FLOAT16,
    DIBIT_FLOAT64,
    DIBIT_UINT8,
    DIBIT_INT8,
    DIBIT_UINT16,
    DIBIT_INT16,
    DIBIT_UINT32,
    DIBIT_INT32,
    DIBIT_UINT64,
    DIBIT_INT64,
    DIBIT_SPARSE, /* dibit_entry values, by rising index */
    DIBIT_TEXT    /* names of rows; never vectors */
} dibit_type;

typedef enum dibit_metric {
    DIBIT_METRIC_AUTO,
    DIBIT_COSINE,
    DIBIT_L2,
    DIBIT_INNER_PRODUCT,
    DIBIT_HAMMING
} dibit_metric;
typedef enum dibit_match { DIBIT_MATCH_ANY, DIBIT_MATCH_SAME, DIBIT_MATCH_OTHER } dibit_match;
typedef enum dibit_preset { DIBIT_PRESET_NONE, DIBIT_PRESET_PAPER } dibit_preset;
typedef enum dibit_choice { DIBIT_AUTO, DIBIT_YES, DIBIT_NO } dibit_choice;

typedef enum dibit_tables {
    DIBIT_TABLES_AUTO,
    DIBIT_TABLES_CELLS,
    DIBIT_TABLES_UNIFORM,
    DIBIT_TABLES_OFFSET,
    DIBIT_TABLES_SIGN
} dibit_tables;

typedef enum dibit_groups {
    DIBIT_GROUPS_AUTO,      /* connected */
    DIBIT_GROUPS_CONNECTED, /* all that a chain of pairs connects */
    DIBIT_GROUPS_DIRECT     /* a kept row, and later rows that meet the threshold with it */
} dibit_groups;

typedef enum dibit_estimator {
    DIBIT_ESTIMATOR_MLE,
    DIBIT_ESTIMATOR_MLE5,
    DIBIT_ESTIMATOR_LINEAR,
    DIBIT_ESTIMATOR_SIGN,
    DIBIT_ESTIMATOR_SCAN /* searches of learned cells only: the scan's own score, with no re-ranking */
} dibit_estimator;

typedef struct dibit_entry {
    uint32_t index;
    float value;
} dibit_entry;

/* Rows in the caller's memory. */
typedef struct dibit_array {
    size_t size;
    dibit_type type;
    uint64_t dimension;
    size_t count;
    const void *values;     /* [count][dimension], or the entries of all sparse rows */
    const uint64_t *starts; /* sparse only: row i is entries starts[i] to starts[i + 1] */
} dibit_array;

/* The neighbours of consecutive queries, best first. Owned by the library. */
typedef struct dibit_results {
    uint64_t first_query;
    size_t query_count;
    const uint64_t *starts; /* [query_count + 1]: query i has entries starts[i] to starts[i + 1] */
    const uint64_t *ids;
    const float *scores;
    const float *errors;               /* standard errors, or NULL where the scores are exact */
    const char *const *query_names;    /* [query_count], or NULL */
    const char *const *neighbor_names; /* one for each entry, or NULL */
} dibit_results;

typedef enum dibit_event_kind {
    DIBIT_EVENT_PROGRESS,
    DIBIT_EVENT_NOTE,
    DIBIT_EVENT_WARNING
} dibit_event_kind;

typedef struct dibit_event {
    dibit_event_kind kind;
    const char *text;     /* the phase's name, or the sentence to show */
    uint64_t done, total; /* progress, in rows; both 0 as a phase begins */
} dibit_event;

typedef struct dibit_options {
    size_t size;

    /* Reading files. */
    const char *format; /* overrides detection */
    const char *ids;    /* a file with one name a line */
    const char *id_column, *vector_field;
    dibit_choice header;
    uint64_t first_row, end_row; /* the slice to take; end_row 0 is the end */
    bool skip_invalid;
    bool queries;   /* the file is given as the queries: of an ann-benchmarks file, take `test` */
    bool one_based; /* LIBSVM index 1 is the first coordinate; else indices are taken as written */

    /* Making an index. */
    dibit_metric metric;
    dibit_preset preset;
    dibit_tables tables;
    dibit_choice keep_vectors;
    uint32_t projections, cells, hashes, table_count;
    double code_width, bin_width;
    uint64_t seed;

    /* Searching. */
    uint32_t top;
    double min_similarity, max_distance; /* NAN where not set */
    double recall;
    bool exact;
    uint32_t probes, depth; /* set in place of calibration: buckets visited, candidates kept */
    dibit_estimator estimator;
    dibit_choice code_queries; /* whether the MLE sees the query as a 2-bit code too */
    dibit_choice refine;       /* the exact pass */

    /* Results go to `on_results` where it is set, else to the file `output`, else to `on_text`. */
    const char *output, *output_format;
    bool force;

    /* Resources, each for one rank. */
    uint32_t threads;
    uint64_t memory; /* bytes */
    const char *scratch, *checkpoint;
    double checkpoint_seconds;
    const volatile sig_atomic_t *stop; /* set it on any rank to stop at a checkpoint */

    /* Callbacks, made on the calling thread. Returning false fails the call. */
    void *context;
    void (*on_event)(void *context, const dibit_event *event);       /* on rank 0 */
    bool (*on_results)(void *context, const dibit_results *results); /* on the rank that holds them */
    bool (*on_text)(void *context, const void *bytes, size_t count); /* on rank 0, in order */

    dibit_choice hops;   /* whether a top-T self-join ends with NN-descent */
    uint32_t unused;     /* padding in release 1.0, so it may hold anything */
    dibit_groups groups; /* the kind that dibit_dedup makes */
    bool scores;         /* connected groups give scores too */
    bool include_self;   /* each list of a top-T self-join starts with its own row, as one more entry */
    /* Reading: the rows are single numbers, as in an array of one axis or in the column `priority`. */
    bool as_numbers;
    const char
        *priority; /* reading: a file or a column with a number for each row; dibit_dedup keeps the highest */
    const char *labels;   /* reading: a file or a column with a label for each row */
    const char *label;    /* that of the queries of dibit_index_search */
    dibit_match match;    /* which labels a neighbour may have, beside its query's */
    bool estimator_named; /* `estimator` runs even where an exact pass would not need it */
    /* Only these rows are searched: those that a file lists, and the ids that any rank gives. A loaded index
     * keeps those of its loading. */
    const char *allow;
    const uint64_t *allowed_ids;
    size_t allowed_count;
} dibit_options;

typedef struct dibit_phase {
    const char *name;
    double seconds;                   /* of the slowest rank */
    double imbalance;                 /* the busiest rank's working time over the mean */
    uint64_t bytes_sent, peak_memory; /* summed over ranks; resident bytes of the largest rank */
} dibit_phase;

typedef struct dibit_group {
    uint64_t id, rows;
} dibit_group;

/* What a call did. The same on every rank. */
typedef struct dibit_report {
    size_t size;
    uint32_t ranks, threads;
    uint64_t memory_cap, peak_memory, summed_peak_memory;
    uint64_t rows, dimension, queries, results, groups;
    uint64_t skipped_rows, resumed_rows, index_bytes;
    uint64_t shard_bytes, spilled_bytes;      /* the largest rank's share of the rows; scratch on all ranks */
    uint64_t pairs_scored, most_pairs_scored; /* on all ranks; on the busiest */
    dibit_metric metric;
    dibit_tables tables;
    uint32_t projections, cells, hashes, table_count, probes, depth;
    bool exact, refined;
    double target_recall;
    double recall, recall_low, recall_high; /* with its 95% interval; NAN where the sample cannot tell */
    uint64_t sample_queries, sample_pairs;
    double provable_recall; /* (K,L) tables: the chance of retrieving a pair at the threshold, or NAN */
    double seconds;
    uint32_t phase_count;
    dibit_phase phases[16];
    uint32_t hops;        /* the iterations of NN-descent that a join made */
    uint64_t collectives; /* the MPI calls that all ranks made together */
    /* Of a join by buckets; else 0. The rows of all buckets, added up; the waves of all passes; and the
     * buckets that were too large to be joined whole. */
    uint64_t copies, waves, chunked_buckets;
    double row_recall; /* of the rows that have a neighbour, the share for which one was found; or NAN */
    /* Of connected groups: the share of the dropped rows that miss the threshold with their kept row, or NAN.
     */
    double chained_share;
    dibit_group largest_groups[5]; /* of those with several rows, the largest first; then zeros */
    /* Of dibit_index_search: the recall of the queries that were checked since the effort was set, or NAN. */
    double live_recall;
    uint64_t live_queries;
    const char *estimator; /* the one that scored candidates from their codes, or NULL; never freed */
    uint64_t postings;     /* of a search by rare terms: the most that a query reads; else 0 */
} dibit_report;

typedef struct dibit_example {
    uint64_t row, match;
    float score;
    char row_name[128], match_name[128]; /* cut to fit; empty where there are no names */
} dibit_example;

typedef struct dibit_survey_step {
    double threshold;
    double rows, rows_low, rows_high; /* estimated to have a match, with a 95% interval */
    uint32_t example_count;
    dibit_example examples[3]; /* the weakest that meet this threshold and not the one before */
} dibit_survey_step;

/* How many rows have a match, at a ladder of thresholds from the strictest. */
typedef struct dibit_survey {
    size_t size;
    uint64_t rows, sample_rows;
    dibit_metric metric;
    uint32_t step_count;
    dibit_survey_step steps[12];
} dibit_survey;

/* What a data set is. */
typedef struct dibit_description {
    size_t size;
    uint64_t rows, dimension;
    dibit_type type;
    dibit_metric metric; /* DIBIT_METRIC_AUTO where a file declares none */
    bool is_index, has_vectors, has_names;

    /* Of an index alone. */
    uint32_t format_version;
    dibit_preset preset;
    dibit_tables tables;
    uint32_t projections, cells, hashes, table_count;
    double code_width, bin_width;
    uint64_t seed, generations, segments;
    uint64_t zero_rows, invalid_rows; /* rows that take part in no search */
    uint64_t record_bytes;            /* of one row, without its vector and name */
    uint64_t bytes, fixed_bytes;      /* on disk; the part that does not grow with each row */
    uint64_t removed_rows;            /* which `rows` still counts */
    bool has_labels;
} dibit_description;

#ifdef __cplusplus
#define DIBIT_ARRAY_INIT                                                                                     \
    ([] {                                                                                                    \
        dibit_array a{};                                                                                     \
        a.size = sizeof a;                                                                                   \
        return a;                                                                                            \
    }())
#define DIBIT_REPORT_INIT                                                                                    \
    ([] {                                                                                                    \
        dibit_report r{};                                                                                    \
        r.size = sizeof r;                                                                                   \
        return r;                                                                                            \
    }())
#define DIBIT_DESCRIPTION_INIT                                                                               \
    ([] {                                                                                                    \
        dibit_description r{};                                                                               \
        r.size = sizeof r;                                                                                   \
        return r;                                                                                            \
    }())
#define DIBIT_OPTIONS_INIT                                                                                   \
    ([] {                                                                                                    \
        dibit_options o{};                                                                                   \
        o.size = sizeof o;                                                                                   \
        o.min_similarity = o.max_distance = NAN;                                                             \
        return o;                                                                                            \
    }())
#else
#define DIBIT_ARRAY_INIT                                                                                     \
    {                                                                                                        \
        .size = sizeof(dibit_array)                                                                          \
    }
#define DIBIT_REPORT_INIT                                                                                    \
    {                                                                                                        \
        .size = sizeof(dibit_report)                                                                         \
    }
#define DIBIT_DESCRIPTION_INIT                                                                               \
    {                                                                                                        \
        .size = sizeof(dibit_description)                                                                    \
    }
#define DIBIT_OPTIONS_INIT                                                                                   \
    {                                                                                                        \
        .size = sizeof(dibit_options), .min_similarity = NAN, .max_distance = NAN                            \
    }
#endif

typedef struct dibit_data dibit_data;   /* rows spread over ranks: files, arrays or a stored index */
typedef struct dibit_index dibit_index; /* an index loaded for searching */
typedef struct dibit_coder dibit_coder; /* makes 2-bit codes, and estimates from them */

/* The message of this thread's last failed call. */
const char *dibit_error_message(void);

/* A coder needs no MPI, and threads may share one. It takes the options metric, preset, projections (256),
 * code_width (0.75), seed and estimator; `options` may be NULL. Of `type` it notes only whether it is sparse.
 * Codes can be compared when their coders had the same dimension and options. */
dibit_status dibit_coder_create(dibit_type type, uint64_t dimension, const dibit_options *options,
                                dibit_coder **coder);
/* The 64-bit words of a code: one bit for each projection's sign, then one for each magnitude. */
size_t dibit_coder_words(const dibit_coder *coder);
/* Fills codes[count][words] and norms[count]. Under the cosine a norm is 1, or 0 for a zero row. */
dibit_status dibit_coder_encode(const dibit_coder *coder, const dibit_array *array, uint64_t *codes,
                                float *norms);
/* Scores a[i] with b[i] in the coder's metric, with standard errors unless `errors` is NULL. The cosine of a
 * zero row is NAN. */
void dibit_coder_estimate(const dibit_coder *coder, size_t count, const uint64_t *a_codes,
                          const float *a_norms, const uint64_t *b_codes, const float *b_norms, float *scores,
                          float *errors);
/* NULL is allowed. */
void dibit_coder_free(dibit_coder *coder);

#ifndef DIBIT_NO_MPI
/* Collective. Opens files and folders of files as one data set, or one index. */
dibit_status dibit_data_open(MPI_Comm comm, const char *const *paths, size_t path_count,
                             const dibit_options *options, dibit_data **data);
/* Collective. Each rank gives its rows; ids follow rank order. The values must outlive `data`. */
dibit_status dibit_data_wrap(MPI_Comm comm, const dibit_array *array, dibit_data **data);
#endif
/* Collective. As the option `priority`: each rank gives the numbers of some rows, in rank order. They are
 * copied. */
dibit_status dibit_data_set_priorities(dibit_data *data, const double *numbers, size_t count);
/* Collective. The same for the option `labels`. */
dibit_status dibit_data_set_labels(dibit_data *data, const char *const *labels, size_t count);
/* Collective. NULL is allowed. */
void dibit_data_close(dibit_data *data);
/* Not collective. */
void dibit_data_describe(const dibit_data *data, dibit_description *description);
/* Collective. Reads all of the data, shared among the ranks, and checks every checksum of an index. */
dibit_status dibit_data_verify(dibit_data *data, const dibit_options *options);

/* All collective. `report` may be NULL. */
dibit_status dibit_build(dibit_data *data, const char *index_path, const dibit_options *options,
                         dibit_report *report);
dibit_status dibit_add(dibit_data *data, const char *index_path, const dibit_options *options,
                       dibit_report *report);
/* Finds the neighbours among `rows` of each row of `queries`. */
dibit_status dibit_query(dibit_data *rows, dibit_data *queries, const dibit_options *options,
                         dibit_report *report);
/* Takes out of an opened index the rows that the file options->ids lists, and the `ids` that any rank gives.
 * Open it again to see the change. */
dibit_status dibit_remove(dibit_data *index, const uint64_t *ids, size_t count, const dibit_options *options,
                          dibit_report *report);
/* Finds the neighbours in `with` of each row of `data`; with NULL, among the other rows of `data`. */
dibit_status dibit_join(dibit_data *data, dibit_data *with, const dibit_options *options,
                        dibit_report *report);
/* Groups the rows that meet the threshold. As results, a row's one entry is its group's kept row. In direct
 * groups, or with `scores`, its score is that with the kept row, or NAN for that row itself. */
dibit_status dibit_dedup(dibit_data *data, const dibit_options *options, dibit_report *report);
/* Drops the rows of `data` that meet the threshold with any row of `with`. A dropped row's one entry is its
 * best match there. A kept row's has the id UINT64_MAX and the score NAN. */
dibit_status dibit_dedup_with(dibit_data *data, dibit_data *with, const dibit_options *options,
                              dibit_report *report);
/* Finds the best match of a sample of the rows: in `with`, or with NULL among the others. Set survey->size
 * first. */
dibit_status dibit_dedup_survey(dibit_data *data, dibit_data *with, const dibit_options *options,
                                dibit_survey *survey);
/* Estimates row i of `a` with row i of `b`, as a coder would. As results, query i has the one neighbour i. */
dibit_status dibit_estimate(dibit_data *a, dibit_data *b, const dibit_options *options, dibit_report *report);

/* Collective. Loads `data`, which must outlive the index, for many small searches. */
dibit_status dibit_index_load(dibit_data *data, const dibit_options *options, dibit_index **index,
                              dibit_report *report);
/* Collective. Each rank gives its own queries, maybe none, and gets their results, valid until the next call.
 * New search options are first calibrated on the index's own rows; `report` has the recall measured then. A
 * small share of the queries is then checked exactly, and the effort is raised where they fall short. */
dibit_status dibit_index_search(dibit_index *index, const dibit_array *queries, const dibit_options *options,
                                const dibit_results **results, dibit_report *report);
/* Collective. The same with rows of the index as queries, each left out of its own list. */
dibit_status dibit_index_search_rows(dibit_index *index, const uint64_t *ids, size_t count,
                                     const dibit_options *options, const dibit_results **results,
                                     dibit_report *report);
/* Collective. The first row of that name. */
dibit_status dibit_index_find(dibit_index *index, const char *name, uint64_t *id);
/* Collective. NULL is allowed. */
void dibit_index_free(dibit_index *index);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif
#endif
