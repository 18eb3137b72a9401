/* A loaded index that rank 0 searches at will. The other ranks follow its orders, and sleep between them. */
#ifndef DIBIT_JOBS_SERVE_SESSION_H
#define DIBIT_JOBS_SERVE_SESSION_H

#include "commands.h"
#include "formats/write/writer.h"
#include "serve/batch.h"

enum { MOST_LABEL_BYTES = 255 };

/* What may change from one search to the next. Zero leaves the command line's value. */
typedef struct {
    uint32_t top;
    double recall;
    dibit_match match;
    bool only_allowed; /* search the rows of session_allow */
    char label[MOST_LABEL_BYTES + 1];
} search_settings;

/* Starts as {0}. */
typedef struct {
    dibit_data *data;
    dibit_index *index;
} loaded_rows;

typedef struct {
    const invocation *call;
    bool is_open;
    loaded_rows all;     /* its index is NULL if it could not be loaded again after a removal */
    loaded_rows allowed; /* the rows of the last session_allow */
    buffer allowed_ids;  /* uint64_t; on rank 0 */
    dibit_description about;
} session;

/* Collective. Call session_close afterwards, failed or not. */
dibit_status session_open(session *s, const invocation *call);
/* Collective. The other ranks come here at once, and follow rank 0's orders until it comes too. */
void session_close(session *s);

/* The rest is for rank 0 alone. */

/* The results are valid until the next call. */
dibit_status session_search(session *s, const query_batch *batch, search_settings settings,
                            const dibit_results **results);
/* Checks and calibrates `settings`; `report` has the recall they reach. */
dibit_status session_measure(session *s, search_settings settings, dibit_report *report);
dibit_status session_find(session *s, const char *name, uint64_t *id);
/* Loads these rows beside the others, unless they are the last that it loaded. */
dibit_status session_allow(session *s, const uint64_t *ids, size_t count);
/* Takes rows out of the stored index, and loads it again. */
dibit_status session_remove(session *s, const uint64_t *ids, size_t count);

/* Sets the queries' label; an empty one unsets it. */
dibit_status set_label(search_settings *settings, const char *label);

/* The list at `place`, as results of their own under the query id `query`. */
dibit_results one_list(const dibit_results *results, size_t place, uint64_t query);

/* The two ways to take queries. Each runs until its input ends or it is told to stop. */
dibit_status answer_lines(session *s);
dibit_status serve_socket(session *searched);
/* What answer_lines writes; NULL if --output-format names one that cannot come an answer at a time. */
const writer *line_format(const invocation *call);

#endif
