/* Saving a job's progress in the folder options.checkpoint, so that the same call resumes on any rank count.
 * Where no folder is given, every call still works and nothing is saved. Calls are collective. */
#ifndef DIBIT_MPI_CHECKPOINT_H
#define DIBIT_MPI_CHECKPOINT_H

#include "base/files.h"
#include "job/job.h"
#include "job/settings.h"

enum { CHECKPOINT_COUNTERS = 4 };

/* How much of the output is safely on disk. It holds for any rank count. */
typedef struct {
    uint64_t queries, entries, bytes;
    uint64_t token; /* names the unfinished file; 0 where there is none */
} output_mark;

typedef struct {
    output_mark mark;
    uint64_t counters[CHECKPOINT_COUNTERS]; /* the caller's own, such as the valid bytes of a work file */
} checkpoint_state;

/* The same on every rank. */
typedef struct {
    job *job;
    bool enabled;
    bool resumed;           /* `state` was saved by an earlier run */
    checkpoint_state state; /* as last saved; zero at first */
    uint64_t token;         /* tells this job's unfinished files from any other's; 0 where not enabled */
    char work[PATH_BYTES];  /* a shared folder for the caller's files; it goes when the job is done */

    bool has_progress;        /* a failure must leave the checkpoint in place */
    const char *paused_phase; /* while a save has the phase "checkpoint" */
    buffer settings;          /* text: a line "name\tvalue" for all that shapes the result */
    double due_at, asked_at;  /* by MPI_Wtime, on this rank */
} checkpoint;

/* Call it before joiner_open, which settles options. Refuses a checkpoint of another command, input, target
 * or options, and names the difference. `target`, the output's path, may be NULL. */
dibit_status checkpoint_open(job *j, const char *command, input_identity rows, input_identity queries,
                             const char *target, checkpoint *c);
/* Ask between rounds. Sets `*stop` to DIBIT_STOPPED, to be returned after saving, or to DIBIT_OK. */
bool checkpoint_due(checkpoint *c, dibit_status *stop);
/* Replaces the saved state atomically. Flush the files it speaks of first. */
dibit_status checkpoint_save(checkpoint *c, const checkpoint_state *state);
/* The same for progress that the caller has recorded elsewhere. */
void checkpoint_note_progress(checkpoint *c);
/* Call it after joiner_close and after every checkpoint_open, once the result has its name. DIBIT_OK removes
 * the checkpoint, as does a failure before any progress. Returns `status`. */
dibit_status checkpoint_close(checkpoint *c, dibit_status status);

#endif
