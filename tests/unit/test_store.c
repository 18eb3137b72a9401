/* Block files, generations and publishing, without a model or ranks. */
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store/segment.h"
#include "store/staging.h"
#include "store/stored_column.h"

#undef fail
#include <cmocka.h>

#define assert_ok(call) assert_string_equal((call) == DIBIT_OK ? "" : dibit_error_message(), "")

static const row_shape record = {DIBIT_UINT8, 77}, text = {.type = DIBIT_TEXT};

static uint64_t next_random(uint64_t *state)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return *state >> 33;
}

/* A row's content follows from its id alone. */
static void make_rows(row_shape shape, uint64_t first, size_t count, row_block *rows)
{
    rows_reset(rows, shape);
    for (uint64_t id = first; id < first + count; id++) {
        uint8_t row[77];
        uint64_t state = id;
        size_t size = shape_width(shape) ? sizeof row : 1 + next_random(&state) % 40;
        for (size_t i = 0; i < size; i++) row[i] = (uint8_t)next_random(&state);
        row[size - 1] = 0;
        rows_append(rows, row, size);
    }
}

static seal write_column(const char *folder, column_kind kind, size_t number, uint64_t first, size_t count)
{
    segment_writer w;
    flush_queue queue = {0};
    row_block rows = {0};
    seal result;
    uint64_t state = first;
    assert_ok(segment_writer_open(&w, folder, kind, number));
    for (size_t done = 0; done < count; done += rows.count) {
        make_rows(kind == COLUMN_NAMES ? text : record, first + done,
                  min_size(count - done, next_random(&state) % 900), &rows);
        assert_ok(segment_writer_append(&w, &rows));
    }
    assert_ok(flush_queue_drain(&queue, segment_writer_close(&w, DIBIT_OK, &queue, &result)));
    rows_free(&rows);
    return result;
}

/* Leaves a finished generation in a new staging folder, and returns its manifest's checksum. */
static uint64_t stage(const char *target, uint64_t previous, uint64_t first, uint64_t count, staging *s)
{
    manifest m = {.previous = previous, .row_count = count, .has = {true, false, true}};
    assert_ok(staging_open(target, 0, s));
    for (size_t i = 0, segments = segment_count_for(count); i < segments; i++) {
        uint64_t start = share_start(count, i, segments);
        segment part = {.row_count = share_start(count, i + 1, segments) - start};
        part.files[COLUMN_RECORDS] =
            write_column(s->folder, COLUMN_RECORDS, i, first + start, part.row_count);
        part.files[COLUMN_NAMES] = write_column(s->folder, COLUMN_NAMES, i, first + start, part.row_count);
        buffer_append(&m.segments, &part, sizeof part);
    }
    assert_ok(manifest_write(s->folder, &m));
    manifest_free(&m);
    assert_ok(manifest_read(s->folder, &m));
    manifest_free(&m);
    return m.checksum;
}

static dibit_status open_column(column_kind kind, row_source *source, uint64_t *row_count)
{
    catalog c = {0};
    uint64_t newest, bytes;
    dibit_status status = newest_generation("index", &newest);
    if (status == DIBIT_OK) status = catalog_read("index", newest, &c);
    if (status == DIBIT_OK)
        status = stored_column_open(&c, kind, kind == COLUMN_NAMES ? text : record, source, &bytes);
    *row_count = c.row_count;
    catalog_free(&c);
    return status;
}

/* Reads random ranges, each in two parts, and compares them with the rows from `first_id` on. */
static void assert_index_holds(uint64_t first_id, uint64_t count)
{
    row_block read = {0}, expected = {0};
    for (column_kind kind = COLUMN_RECORDS; kind <= COLUMN_NAMES; kind += COLUMN_NAMES) {
        row_source source = {0};
        uint64_t rows, state = 1;
        assert_ok(open_column(kind, &source, &rows));
        assert_int_equal(rows, count);
        for (int trial = 0; source.read && trial < 100; trial++) {
            uint64_t first = trial ? next_random(&state) % count : 0;
            size_t length = trial ? 1 + next_random(&state) % (trial % 2 ? count - first : 1) : count;
            make_rows(kind == COLUMN_NAMES ? text : record, first_id + first, length, &expected);
            rows_reset(&read, expected.shape);
            assert_ok(source.read(source.state, first, length / 3, &read));
            assert_ok(source.read(source.state, first + length / 3, length - length / 3, &read));
            assert_int_equal(read.count, length);
            assert_int_equal(read.data.size, expected.data.size);
            assert_memory_equal(read.data.data, expected.data.data, expected.data.size);
            if (expected.ends.size)
                assert_memory_equal(read.ends.data, expected.ends.data, expected.ends.size);
        }
        if (source.close) source.close(source.state);
    }
    rows_free(&read);
    rows_free(&expected);
}

static void any_range_reads_back_across_generations(void **state)
{
    (void)state;
    staging s;
    uint64_t first = stage("index", 0, 0, 5000, &s);
    assert_ok(staging_publish(&s, false));
    stage("index/generation-2", first, 5000, 1, &s);
    assert_index_holds(0, 5000);
    assert_ok(staging_publish(&s, false));
    assert_index_holds(0, 5001);
}

static void flip(const char *path, uint64_t offset)
{
    uint8_t byte = 0;
    int fd = open(path, O_RDWR);
    assert_ok(file_read(fd, path, offset, &byte, 1));
    byte ^= 4;
    assert_ok(file_write(fd, path, offset, &byte, 1));
    close(fd);
}

static void every_altered_byte_shows(void **state)
{
    (void)state;
    seal sealed = write_column(".", COLUMN_RECORDS, 0, 0, 500);
    for (uint64_t at = 0; at < sealed_file_bytes(sealed); at += at + 200 < sealed.payload_bytes ? 97 : 1) {
        flip("records-000000", at);
        assert_int_equal(block_file_check(".", "records-000000", sealed, true), DIBIT_FAILED);
        flip("records-000000", at);
    }
    assert_ok(block_file_check(".", "records-000000", sealed, true));

    staging s;
    manifest m;
    stage("index", 0, 0, 10, &s);
    assert_ok(staging_publish(&s, false));
    int fd = open("index/manifest", O_RDONLY);
    for (off_t at = lseek(fd, 0, SEEK_END); at-- > 0;) {
        flip("index/manifest", (uint64_t)at);
        assert_int_equal(manifest_read("index", &m), DIBIT_FAILED);
        flip("index/manifest", (uint64_t)at);
    }
    close(fd);
}

static void one_of_two_writers_wins(void **state)
{
    (void)state;
    staging build, slow, quick, late;
    uint64_t first = stage("index", 0, 0, 100, &build);
    assert_ok(staging_publish(&build, false));
    stage("index/generation-2", first, 7777, 30, &slow);
    stage("index/generation-2", first, 100, 20, &quick);
    assert_false(staging_lost(&slow));
    assert_ok(staging_publish(&quick, false));
    assert_true(staging_lost(&slow));
    assert_int_equal(staging_publish(&slow, false), DIBIT_FAILED);
    stage("index/generation-2", first, 7777, 30, &late);
    assert_int_equal(staging_publish(&late, false), DIBIT_FAILED);
    assert_index_holds(0, 120);
}

static void an_index_is_replaced_without_a_swap(void **state)
{
    (void)state;
    staging s;
    uint64_t first = stage("index", 0, 0, 100, &s);
    assert_ok(staging_publish(&s, false));
    stage("index/generation-2", first, 100, 20, &s);
    assert_ok(staging_publish(&s, false));
    uint64_t replaced = stage("index", 0, 900, 50, &s);
    assert_ok(staging_supersede(&s));
    assert_index_holds(900, 50);
    assert_int_not_equal(access("index/records-000000", F_OK), 0);
    assert_int_not_equal(access("index/generation-2", F_OK), 0);
    assert_ok(check_index_target("index", true));
    stage("index/generation-4", replaced, 950, 5, &s);
    assert_ok(staging_publish(&s, false));
    assert_index_holds(900, 55);
}

static int enter_folder(void **state)
{
    static char folder[PATH_BYTES];
    const char *parent = getenv("TMPDIR");
    snprintf(folder, sizeof folder, "%s/dibit-store-XXXXXX", parent ? parent : "/tmp");
    *state = folder;
    return mkdtemp(folder) ? chdir(folder) : -1;
}

static int leave_folder(void **state)
{
    remove_tree(*state);
    return chdir("/");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(any_range_reads_back_across_generations, enter_folder, leave_folder),
        cmocka_unit_test_setup_teardown(every_altered_byte_shows, enter_folder, leave_folder),
        cmocka_unit_test_setup_teardown(one_of_two_writers_wins, enter_folder, leave_folder),
        cmocka_unit_test_setup_teardown(an_index_is_replaced_without_a_swap, enter_folder, leave_folder),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
