#include "report/console.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "base/files.h"

/* Seconds between progress lines. In a log they start often and thin out to a tenth of the time so far. */
static const double terminal_pause = 0.25, least_log_pause = 5, most_log_pause = 120;

static struct {
    double start;
    bool quiet, terminal, line_shown;
    int output_error; /* errno of the first failed write of results */
    double next_line;
    double message_pause, last_output;     /* see console_start_message */
    uint64_t total, first_done, last_done; /* of the stretch of work being metered */
    double first_time;
} console;

short_text count_text(uint64_t count)
{
    short_text out = {""};
    char digits[24];
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count), at = 0;
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0) out.text[at++] = ',';
        out.text[at++] = digits[i];
    }
    return out;
}

short_text bytes_text(double bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB"};
    size_t unit = 0;
    for (; bytes >= 1024 && unit + 1 < sizeof units / sizeof *units; unit++) bytes /= 1024;
    short_text out;
    snprintf(out.text, sizeof out.text, "%.*f %s", unit > 0 && bytes < 100, bytes, units[unit]);
    return out;
}

short_text time_text(double seconds)
{
    short_text out;
    long whole = lround(seconds);
    if (whole < 100)
        snprintf(out.text, sizeof out.text, "%.*f s", seconds < 10 ? 2 : 1, seconds);
    else if (whole < 3600)
        snprintf(out.text, sizeof out.text, "%ld min %02ld s", whole / 60, whole % 60);
    else
        snprintf(out.text, sizeof out.text, "%ld h %02ld min", whole / 3600, whole / 60 % 60);
    return out;
}

double console_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec - console.start;
}

void console_clear(void)
{
    if (console.line_shown) fputs("\r\033[K", stderr);
    console.line_shown = false;
}

/* The launcher of Open MPI 5 joins an unfinished line of one stream to the next bytes of the other. So
 * messages go out as whole lines, and wait until it has had the time to read the results before them. */
void console_start_message(void)
{
    const double left = console.last_output + console.message_pause - console_seconds();
    if (left > 0) nanosleep(&(struct timespec){.tv_nsec = lround(1e9 * left)}, NULL);
    console_clear();
}

void console_say(const char *format, ...)
{
    char text[MESSAGE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    console_start_message();
    fprintf(stderr, "dibit: %s\n", text);
}

dibit_status console_flush(void)
{
    if ((fflush(stdout) != 0 || ferror(stdout)) && !console.output_error)
        console.output_error = errno ? errno : EIO;
    console.last_output = console_seconds();
    errno = console.output_error;
    return errno ? fail_on_file("standard output", "write") : DIBIT_OK;
}

static bool print_text(void *context, const void *bytes, size_t count)
{
    (void)context;
    console_clear();
    if (fwrite(bytes, 1, count, stdout) != count || fflush(stdout) != 0) console.output_error = errno;
    console.last_output = console_seconds();
    return !console.output_error;
}

/* The rate counts from a stretch's first event, so the rows that a checkpoint skips do not inflate it. */
static void meter(const dibit_event *event, double now)
{
    if (event->total == 0) return;
    if (event->total != console.total || event->done < console.last_done) {
        console.total = event->total;
        console.first_done = event->done;
        console.first_time = now;
    }
    console.last_done = event->done;
}

static void describe_progress(const dibit_event *event, double now, char *line, size_t size)
{
    snprintf(line, size, "[%s] %.24s", time_text(now).text, event->text);
    if (event->total == 0) return;
    snprintf(strchr(line, 0), size - strlen(line), ": %.0f%% of %s rows",
             floor(100.0 * (double)event->done / (double)event->total), count_text(event->total).text);
    if (event->done <= console.first_done || event->done > event->total || now <= console.first_time) return;
    double rate = (double)(event->done - console.first_done) / (now - console.first_time);
    snprintf(strchr(line, 0), size - strlen(line), ", %s a second, %s left",
             count_text((uint64_t)ceil(rate)).text,
             time_text((double)(event->total - event->done) / rate).text);
}

static void show_progress(const dibit_event *event)
{
    double now = console_seconds();
    meter(event, now);
    bool outdated = console.line_shown && event->total == 0;
    if (now < console.next_line && !outdated) return;
    char line[256];
    describe_progress(event, now, line, sizeof line);
    if (console.terminal) {
        struct winsize window = {0};
        int width = ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col ? window.ws_col : 80;
        fprintf(stderr, "\r%.*s\033[K", width - 1, line);
        console.line_shown = true;
        console.next_line = now + terminal_pause;
    } else {
        console_start_message();
        fprintf(stderr, "%s\n", line);
        console.next_line = now + fmin(fmax(now / 10, least_log_pause), most_log_pause);
    }
}

static void show_event(void *context, const dibit_event *event)
{
    (void)context;
    if (event->kind == DIBIT_EVENT_WARNING)
        console_say("warning: %s", event->text);
    else if (!console.quiet && event->kind == DIBIT_EVENT_NOTE)
        console_say("%s", event->text);
    else if (!console.quiet)
        show_progress(event);
}

void console_open(invocation *call)
{
    const char *kind = getenv("TERM");
    console.start = console_seconds();
    console.quiet = call->quiet;
    /* Under a launcher standard error is a pipe, so progress comes as lines, which suit a log or a screen. */
    console.terminal = isatty(STDERR_FILENO) && kind && strcmp(kind, "dumb") != 0;
    console.next_line = console.terminal ? terminal_pause : least_log_pause;
    if (!isatty(STDERR_FILENO)) setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    if (getenv("PRTE_LAUNCHED")) console.message_pause = 0.25;
    console.last_output = -console.message_pause;
    call->options.on_event = show_event;
    call->options.on_text = print_text;
}

int conclude(const invocation *call, dibit_status status)
{
    dibit_status printed = console_flush();
    if (printed != DIBIT_OK) status = printed;
    console_clear();
    if (status != DIBIT_OK && call->rank == 0) console_say("%s", dibit_error_message());
    switch (status) {
    case DIBIT_OK: return EXIT_DONE;
    case DIBIT_USAGE: return EXIT_USAGE;
    case DIBIT_STOPPED: return EXIT_STOPPED;
    default: return EXIT_FAILED;
    }
}
