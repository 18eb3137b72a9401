/* However results are cut into ranks, rounds, slices and runs, the bytes are those of one plain pass. */
#include <fcntl.h>
#include <glob.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "output/output.h"
#undef fail
#include <cmocka.h>

enum { QUERIES = 7000, TOP = 12 };

static team world, alone;
static char folder[] = "output-XXXXXX";
static uint64_t starts[QUERIES + 1], ids[QUERIES * TOP];
static float scores[QUERIES * TOP], errors[QUERIES * TOP];

static const char *const formats[] = {"tsv", "csv", "jsonl", "npy", "ivecs", "ibin", "h5", "pb", "mtx"};

static uint64_t mix(uint64_t value)
{
    value = (value + 1) * 0x9e3779b97f4a7c15u;
    return (value ^ value >> 31) * 0xbf58476d1ce4e5b9u >> 20;
}

static output_shape make_results(output_kind kind)
{
    for (uint64_t query = 0; query < QUERIES; query++)
        starts[query + 1] = starts[query] + (kind == OUTPUT_GROUPS ? 1 : mix(query) % (TOP + 1));
    for (uint64_t i = 0; i < starts[QUERIES]; i++) {
        ids[i] = mix(i) % QUERIES;
        scores[i] = (float)(mix(~i) % 100000) / 100000;
        errors[i] = scores[i] / 7;
    }
    return (output_shape){.results = {.kind = kind,
                                      .metric = DIBIT_COSINE,
                                      .query_count = QUERIES,
                                      .row_count = QUERIES,
                                      .top = TOP,
                                      .estimates = true}};
}

static dibit_results lists(uint64_t first, uint64_t end)
{
    return (dibit_results){.first_query = first,
                           .query_count = end - first,
                           .starts = starts + first,
                           .ids = ids,
                           .scores = scores,
                           .errors = errors};
}

/* Empty where the format cannot hold the kind. */
static buffer plain_bytes(const char *format, output_kind kind)
{
    const result_shape shape = {kind, DIBIT_COSINE, QUERIES, QUERIES, TOP, true, false};
    const dibit_results all = lists(0, QUERIES);
    const writer *w;
    buffer bytes = {0};
    if (writer_choose(format, NULL, &shape, &w) != DIBIT_OK) return bytes;
    if (w->header) assert_int_equal(w->header(&shape, starts[QUERIES], &bytes), DIBIT_OK);
    for (int section = 0; section < MAX_SECTIONS && w->append[section]; section++)
        for (size_t list = 0; list < QUERIES; list++) w->append[section](&shape, &all, list, &bytes);
    return bytes;
}

static bool collect(void *bytes, const void *more, size_t count)
{
    buffer_append(bytes, more, count);
    return true;
}

/* The cap leaves so little that a round takes several slices, more than a rank keeps. */
static void start(job *j, team *t, const char *path, const char *format, buffer *text)
{
    dibit_options options = DIBIT_OPTIONS_INIT;
    options.output = path;
    options.output_format = format;
    options.threads = 2;
    options.context = text;
    options.on_text = collect;
    assert_int_equal(job_start(j, t, &options), DIBIT_OK);
    j->options.memory = j->memory_in_use + 16 * MIB;
}

/* One round, cut unevenly. */
static void write_round(output *o, const team *t, uint64_t first, uint64_t end)
{
    const uint64_t rank = (uint64_t)t->rank, whole = (uint64_t)t->size * (uint64_t)t->size;
    const dibit_results mine = lists(first + (end - first) * rank * rank / whole,
                                     first + (end - first) * (rank + 1) * (rank + 1) / whole);
    assert_int_equal(output_write(o, &mine), DIBIT_OK);
}

static size_t files_in_folder(void)
{
    char pattern[PATH_BYTES];
    glob_t found = {0};
    MPI_Barrier(world.comm);
    assert_int_equal(make_path(pattern, "%s/*", folder), DIBIT_OK);
    const size_t count = glob(pattern, 0, NULL, &found) == 0 ? found.gl_pathc : 0;
    globfree(&found);
    MPI_Barrier(world.comm);
    return count;
}

static void check_and_remove(const char *path, const buffer *expected)
{
    assert_int_equal(files_in_folder(), 1);
    buffer found = {0};
    struct stat about;
    int fd = open(path, O_RDONLY);
    assert_int_equal(fstat(fd, &about), 0);
    assert_int_equal(about.st_size, expected->size);
    assert_int_equal(file_read(fd, path, 0, buffer_resize(&found, expected->size), expected->size), DIBIT_OK);
    assert_true(expected->data && memcmp(found.data, expected->data, expected->size) == 0);
    close(fd);
    buffer_free(&found);
    MPI_Barrier(world.comm);
    if (world.rank == 0) unlink(path);
}

/* One rank writes past a checkpoint and fails. */
static output_mark write_and_fail(const char *path, const output_shape *shape)
{
    output_mark mark = {0};
    if (world.rank == 0) {
        job j;
        output *o;
        start(&j, &alone, path, NULL, NULL);
        assert_int_equal(output_open(&j, shape, NULL, &o), DIBIT_OK);
        write_round(o, &alone, 0, 700);
        assert_int_equal(output_sync(o, &mark), DIBIT_OK);
        write_round(o, &alone, 700, 900);
        assert_int_equal(job_finish(&j, output_close(o, DIBIT_STOPPED), NULL), DIBIT_STOPPED);
        assert_int_not_equal(access(path, F_OK), 0);
    }
    team_broadcast(&world, &mark, sizeof mark, 0);
    return mark;
}

static void write_rest(const char *path, const char *format, const output_shape *shape,
                       const output_mark *mark, buffer *text)
{
    job j;
    output *o;
    start(&j, &world, path, format, text);
    assert_true(!mark || output_can_resume(&j, mark));
    assert_int_equal(output_open(&j, shape, mark, &o), DIBIT_OK);
    write_round(o, &world, mark ? mark->queries : 0, QUERIES - 1);
    write_round(o, &world, QUERIES - 1, QUERIES);
    assert_int_equal(job_finish(&j, output_close(o, DIBIT_OK), NULL), DIBIT_OK);
    assert_int_equal(j.report.results, starts[QUERIES]);
}

static void every_route_gives_the_same_bytes(void **state)
{
    (void)state;
    int checked = 0;
    for (output_kind kind = OUTPUT_LISTS; kind <= OUTPUT_GROUPS; kind++)
        for (size_t i = 0; i < sizeof formats / sizeof *formats; i++) {
            const output_shape shape = make_results(kind);
            buffer expected = plain_bytes(formats[i], kind), text = {0};
            if (!expected.size) continue;
            char path[PATH_BYTES];
            assert_int_equal(make_path(path, "%s/out.%s", folder, formats[i]), DIBIT_OK);
            const output_mark mark = write_and_fail(path, &shape);
            write_rest(path, NULL, &shape, &mark, NULL);
            check_and_remove(path, &expected);

            write_rest(NULL, formats[i], &shape, NULL, &text);
            assert_int_equal(text.size, world.rank == 0 ? expected.size : 0);
            assert_true(!text.data || memcmp(text.data, expected.data, text.size) == 0);
            buffer_free(&expected);
            buffer_free(&text);
            checked++;
        }
    assert_int_equal(checked, 9 + 6 + 5);
}

static void a_new_run_removes_a_leftover_and_is_not_taken_for_it(void **state)
{
    (void)state;
    const output_shape shape = make_results(OUTPUT_PAIRS);
    char path[PATH_BYTES];
    assert_int_equal(make_path(path, "%s/out.tsv", folder), DIBIT_OK);
    const output_mark first = write_and_fail(path, &shape), second = write_and_fail(path, &shape);
    assert_int_equal(files_in_folder(), 1);
    job j;
    output *o;
    start(&j, &world, path, NULL, NULL);
    assert_true(output_can_resume(&j, &second));
    assert_false(output_can_resume(&j, &first));
    assert_int_equal(output_open(&j, &shape, &first, &o), DIBIT_FAILED);

    assert_int_equal(output_open(&j, &shape, NULL, &o), DIBIT_OK);
    write_round(o, &world, 0, 10);
    assert_int_equal(job_finish(&j, output_close(o, DIBIT_OK), NULL), DIBIT_FAILED); /* queries are missing */
    assert_int_equal(files_in_folder(), 0);
}

static void a_running_job_keeps_its_name(void **state)
{
    (void)state;
    const output_shape shape = make_results(OUTPUT_LISTS);
    char path[PATH_BYTES];
    assert_int_equal(make_path(path, "%s/out.ibin", folder), DIBIT_OK);
    job j, rival;
    output *o, *other;
    start(&j, &world, path, NULL, NULL);
    start(&rival, &world, path, NULL, NULL);
    assert_int_equal(output_open(&j, &shape, NULL, &o), DIBIT_OK);
    assert_int_equal(job_finish(&rival, output_open(&rival, &shape, NULL, &other), NULL), DIBIT_FAILED);
    assert_non_null(strstr(dibit_error_message(), "another run"));
    write_round(o, &world, 0, QUERIES);
    assert_int_equal(job_finish(&j, output_close(o, DIBIT_OK), NULL), DIBIT_OK);
    buffer expected = plain_bytes("ibin", OUTPUT_LISTS);
    check_and_remove(path, &expected);
    buffer_free(&expected);
}

int main(int argc, char **argv)
{
    int threading;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &threading);
    if (team_open(MPI_COMM_WORLD, &world) != DIBIT_OK || team_open(MPI_COMM_SELF, &alone) != DIBIT_OK)
        return 1;
    if (world.rank == 0 && !mkdtemp(folder)) return 1;
    team_broadcast(&world, folder, sizeof folder, 0);
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_route_gives_the_same_bytes),
                                       cmocka_unit_test(a_new_run_removes_a_leftover_and_is_not_taken_for_it),
                                       cmocka_unit_test(a_running_job_keeps_its_name)};
    const int failed = cmocka_run_group_tests(tests, NULL, NULL);
    if (world.rank == 0) rmdir(folder);
    team_close(&alone);
    team_close(&world);
    MPI_Finalize();
    return failed;
}
