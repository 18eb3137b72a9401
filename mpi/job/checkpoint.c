#include "job/checkpoint.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "checkpoint.pb-c.h"
#include "job/settings.h"
#include "store/frame.h"
#include "store/staging.h"

/* The folder is the user's and may hold other things, so ours have plain names of their own. */
#define STATE_FILE "%s/dibit.checkpoint"
#define WORK_FOLDER "%s/dibit.work"

/* By default a save is due each minute, or later where it would take over a fiftieth of the time. */
static const double DEFAULT_SECONDS = 60, WORK_PER_SAVE = 50;

static const frame_kind checkpoint_kind = {.magic = {'D', 'I', 'B', 'I', 'T', 'C', 'K', 'P'},
                                           .version = 1,
                                           .noun = "checkpoint",
                                           .descriptor = &dibit__checkpoint__descriptor};

static dibit_status write_state(const checkpoint *c, const checkpoint_state *state)
{
    checkpoint_state saved = state ? *state : (checkpoint_state){0};
    Dibit__Checkpoint message = DIBIT__CHECKPOINT__INIT;
    message.settings = (char *)c->settings.data;
    message.token = c->token;
    message.has_state = state != NULL;
    message.queries = saved.mark.queries;
    message.entries = saved.mark.entries;
    message.bytes = saved.mark.bytes;
    message.output_token = saved.mark.token;
    message.n_counters = CHECKPOINT_COUNTERS;
    message.counters = saved.counters;
    char path[PATH_BYTES];
    dibit_status status = make_path(path, STATE_FILE, c->job->options.checkpoint);
    return status == DIBIT_OK ? frame_write(&checkpoint_kind, path, &message.base) : status;
}

static dibit_status read_state(checkpoint *c, const char *path)
{
    ProtobufCMessage *parsed;
    uint64_t checksum;
    if (frame_read(&checkpoint_kind, path, &parsed, &checksum) != DIBIT_OK)
        return fail("%s; remove it to start over", dibit_error_message());
    const Dibit__Checkpoint *message = (const Dibit__Checkpoint *)parsed;
    dibit_status status = settings_compare(message->settings, (const char *)c->settings.data);
    c->token = message->token;
    c->resumed = message->has_state;
    c->state.mark = (output_mark){.queries = message->queries,
                                  .entries = message->entries,
                                  .bytes = message->bytes,
                                  .token = message->output_token};
    for (size_t i = 0; i < min_size(message->n_counters, CHECKPOINT_COUNTERS); i++)
        c->state.counters[i] = message->counters[i];
    protobuf_c_message_free_unpacked(parsed, NULL);
    if (status == DIBIT_OK) return DIBIT_OK;
    return fail(
        "%s: the checkpoint is of another job: %s; choose another folder, or remove this one to start over",
        c->job->options.checkpoint, dibit_error_message());
}

static dibit_status make_folder(const char *path)
{
    return mkdir(path, 0777) == 0 || errno == EEXIST ? DIBIT_OK : fail_on_file(path, "create");
}

/* On rank 0. */
static dibit_status find_or_start(checkpoint *c)
{
    const char *folder = c->job->options.checkpoint;
    char path[PATH_BYTES];
    dibit_status status = make_path(path, STATE_FILE, folder);
    if (status == DIBIT_OK) status = make_folder(folder);
    if (status != DIBIT_OK) return status;
    if (access(path, F_OK) == 0 || errno != ENOENT) {
        c->has_progress = true;
        status = read_state(c, path);
        return status == DIBIT_OK ? make_folder(c->work) : status;
    }
    /* Work files without a state file are of a job that is over. */
    remove_tree(c->work);
    c->token = unique_token();
    status = make_folder(c->work);
    if (status == DIBIT_OK) status = write_state(c, NULL);
    return status == DIBIT_OK ? sync_parent(folder) : status;
}

static void schedule(checkpoint *c)
{
    double now = MPI_Wtime(), asked = c->job->options.checkpoint_seconds;
    c->due_at = now + (asked > 0 ? asked : fmax(DEFAULT_SECONDS, WORK_PER_SAVE * (now - c->asked_at)));
}

dibit_status checkpoint_open(job *j, const char *command, input_identity rows, input_identity queries,
                             const char *target, checkpoint *c)
{
    team *t = j->team;
    *c = (checkpoint){.job = j, .asked_at = MPI_Wtime()};
    if (!j->options.checkpoint) return DIBIT_OK;
    schedule(c);
    dibit_status status = make_path(c->work, WORK_FOLDER, j->options.checkpoint);
    if (status == DIBIT_OK && t->rank == 0) {
        status = settings_list(&j->options, command, rows, queries, target, &c->settings);
        if (status == DIBIT_OK) status = find_or_start(c);
    }
    status = agree(t, status);
    if (status != DIBIT_OK) return status;
    team_broadcast(t, &c->token, sizeof c->token, 0);
    team_broadcast(t, &c->state, sizeof c->state, 0);
    c->resumed = team_max(t, c->resumed);
    c->has_progress = team_max(t, c->has_progress);
    c->enabled = true;
    return DIBIT_OK;
}

bool checkpoint_due(checkpoint *c, dibit_status *stop)
{
    *stop = job_check_stop(c->job);
    c->asked_at = MPI_Wtime();
    if (!c->enabled || (*stop == DIBIT_OK && !team_max(c->job->team, c->asked_at >= c->due_at))) return false;
    c->paused_phase = c->job->phase;
    job_phase(c->job, "checkpoint");
    return true;
}

void checkpoint_note_progress(checkpoint *c)
{
    c->has_progress = true;
    if (c->paused_phase) job_phase(c->job, c->paused_phase);
    c->paused_phase = NULL;
    schedule(c);
}

dibit_status checkpoint_save(checkpoint *c, const checkpoint_state *state)
{
    if (!c->enabled) return DIBIT_OK;
    team *t = c->job->team;
    dibit_status status = agree(t, t->rank == 0 ? write_state(c, state) : DIBIT_OK);
    if (status != DIBIT_OK) return status;
    c->state = *state;
    checkpoint_note_progress(c);
    return DIBIT_OK;
}

/* The state file goes first, so that a run cut short here leaves no checkpoint with parts missing. */
static void remove_checkpoint(const checkpoint *c)
{
    char path[PATH_BYTES];
    if (make_path(path, STATE_FILE, c->job->options.checkpoint) == DIBIT_OK && unlink(path) == 0)
        remove_tree(c->work);
}

dibit_status checkpoint_close(checkpoint *c, dibit_status status)
{
    buffer_free(&c->settings);
    if (!c->enabled) return status;
    team *t = c->job->team;
    if (status == DIBIT_STOPPED)
        set_message("stopped at the checkpoint in %s; the same command resumes", c->job->options.checkpoint);
    bool is_over = status == DIBIT_OK || (status != DIBIT_STOPPED && !c->has_progress);
    /* The ranks have closed their files before any is removed, and none starts another job until it is. */
    status = agree(t, status);
    if (is_over && t->rank == 0) remove_checkpoint(c);
    return agree(t, status);
}
