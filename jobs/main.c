#include <malloc.h>
#include <string.h>

#include "base/status.h"
#include "launch.h"
#include "parse/help.h"
#include "parse/parse.h"
#include "report/console.h"
#include "report/report.h"
#include "signals.h"

/* With a fixed threshold every large block is mapped alone, and goes back to the system when freed. glibc's
 * moving one lets freed blocks stay resident, past the memory cap. */
enum { MMAP_THRESHOLD_BYTES = 1 << 20 };

void openblas_set_num_threads(int count);
int blas_thread_shutdown_(void) __attribute__((weak)); /* absent from a serial OpenBLAS */

/* dibit runs its own threads. OpenBLAS starts one for each core as it is loaded, and each spins for a tenth
 * of a second before it sleeps. */
static void dismiss_blas_threads(void)
{
    openblas_set_num_threads(1);
    if (blas_thread_shutdown_) blas_thread_shutdown_();
}

static bool is_one_of(const char *word, const char *bare, const char *flag_name, const char *letter)
{
    return strcmp(word, bare) == 0 || strcmp(word, flag_name) == 0 || strcmp(word, letter) == 0;
}

static int run_on_ranks(invocation *call)
{
    if (call->options.checkpoint) {
        stop_on_signal(SIGUSR1);
        stop_on_signal(SIGTERM);
        call->options.stop = stop_flag();
    }
    dibit_status status = launch_start(call);
    /* The tasks of a step that MPI did not join cannot wait for each other: the first speaks for all. */
    int exit_status = EXIT_DONE;
    if (status == DIBIT_OK) {
        status = check_report_path(call);
        exit_status = status == DIBIT_OK ? call->command->run(call) : conclude(call, status);
    } else if (call->rank == 0) {
        exit_status = conclude(call, status);
    }
    launch_stop();
    return exit_status;
}

/* What needs no MPI is left to a launcher's first process. The others end at once and succeed, since mpirun
 * would answer their failure by killing the first before it has spoken. */
static int run(int word_count, char **words, invocation *call)
{
    bool wants_help = word_count > 0 && is_one_of(words[0], "help", "--help", "-h");
    bool wants_version = word_count > 0 && is_one_of(words[0], "version", "--version", "-V");
    dibit_status status = DIBIT_OK;
    call->help = wants_help;
    if (word_count > wants_help && !wants_version)
        status = parse_command_line(word_count - wants_help, words + wants_help, call);
    bool runs = status == DIBIT_OK && call->command && !call->help && !call->help_all;

    console_open(call);
    if (runs && call->command->uses_mpi) return run_on_ranks(call);
    if (call->rank != 0) return EXIT_DONE;
    if (runs) return call->command->run(call);

    if (wants_version)
        status = print_version();
    else if (word_count == 0)
        status = fail_usage("a command is needed; 'dibit --help' lists them");
    else if (status == DIBIT_OK && call->command)
        print_help(call->command, call->help_all);
    else if (status == DIBIT_OK)
        print_overview();
    return conclude(call, status);
}

int main(int argc, char **argv)
{
#ifdef M_MMAP_THRESHOLD
    mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD_BYTES);
#endif
    dismiss_blas_threads();
    ignore_write_signals();
    invocation call = {.options = DIBIT_OPTIONS_INIT, .rank = launcher_rank(), .rank_count = 1};
    int exit_status = run(argc - 1, argv + 1, &call);
    invocation_free(&call);
    return exit_status;
}
