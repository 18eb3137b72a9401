/* Whatever ranges the ranks give, the file has their bytes, and each stripe has one writer. */
#include <errno.h>
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/files.h"
#include "comm/striped_file.h"
#undef fail
#include <cmocka.h>

enum { STRIPES = 4, ROUNDS = 5 };
#define FILE_BYTES (STRIPES * STRIPE_BYTES - 12345)
#define PIECE_BYTES (256 * KIB)

static team world;
static char path[] = "striped-XXXXXX";
static uint8_t content[FILE_BYTES];

static int node_ranks = 1;
static struct {
    int fd;
    bool disk_is_full;
    uint64_t stripes[STRIPES], partial_pieces;
} watched = {.fd = -1};

/* Through MPI's profiling interface, every `node_ranks` ranks pass for a node. */
int MPI_Comm_split_type(MPI_Comm comm, int type, int key, MPI_Info info, MPI_Comm *node)
{
    (void)type, (void)info;
    return PMPI_Comm_split(comm, world.rank / node_ranks, key, node);
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
ssize_t pwrite(int fd, const void *bytes, size_t count, off_t offset)
{
    if (fd == watched.fd && watched.disk_is_full) {
        errno = ENOSPC;
        return -1;
    }
    if (fd == watched.fd) {
        watched.stripes[offset / STRIPE_BYTES] = watched.stripes[(offset + count - 1) / STRIPE_BYTES] = 1;
        watched.partial_pieces += offset % PIECE_BYTES || count != PIECE_BYTES;
    }
    return syscall(SYS_pwrite64, fd, bytes, count, offset);
}

static void open_empty(striped_file *f)
{
    MPI_Barrier(world.comm);
    if (world.rank == 0) assert_int_equal(truncate(path, 0), 0);
    assert_int_equal(striped_file_open(&world, path, "the name", PIECE_BYTES + 1000, f), DIBIT_OK);
    memset(&watched, 0, sizeof watched);
    watched.fd = f->fd;
}

/* Cuts the bytes from `start` to `end` unevenly, into a part for each rank in each round. Some are empty. */
static dibit_status write_part(striped_file *f, int lane, uint64_t start, uint64_t end, int round)
{
    const uint64_t parts = ROUNDS * (uint64_t)world.size, part = (uint64_t)round * world.size + world.rank;
    uint64_t cuts[2];
    for (uint64_t i = 0; i < 2; i++) {
        const uint64_t cut = part + i - ((part + i) % 7 == 5);
        cuts[i] = start + (end - start) * cut * cut * cut / (parts * parts * parts);
    }
    return agree(&world,
                 striped_file_write(f, lane, cuts[0], content + cuts[0], cuts[1] - cuts[0], DIBIT_OK));
}

static void check_content(void)
{
    static uint8_t found[FILE_BYTES + 1];
    const int fd = open(path, O_RDONLY);
    assert_int_equal(pread(fd, found, sizeof found, 0), FILE_BYTES);
    assert_true(memcmp(found, content, FILE_BYTES) == 0);
    close(fd);
}

static void each_stripe_has_one_writer_who_writes_whole_pieces(void **state)
{
    (void)state;
    const uint64_t middle = FILE_BYTES / 3;
    for (node_ranks = 1; node_ranks <= world.size; node_ranks++) {
        striped_file f;
        open_empty(&f);
        for (int round = 0; round < ROUNDS; round++) {
            assert_int_equal(write_part(&f, 0, 0, middle, round), DIBIT_OK);
            assert_int_equal(write_part(&f, 1, middle, FILE_BYTES, round), DIBIT_OK);
        }
        assert_int_equal(striped_file_close(&f, DIBIT_OK), DIBIT_OK);
        check_content();

        const uint64_t writers = team_sum(&world, watched.fd >= 0);
        assert_int_equal(writers, divide_up(world.size, node_ranks));
        for (int i = 0; i < STRIPES; i++) assert_int_equal(team_sum(&world, watched.stripes[i]), 1);
        /* On both sides of where the lanes meet, and at the end. */
        assert_int_equal(team_sum(&world, watched.partial_pieces), 3);
    }
}

static void ranges_may_come_in_any_order(void **state)
{
    (void)state;
    striped_file f;
    node_ranks = 1;
    open_empty(&f);
    for (int round = ROUNDS - 1; round >= 0; round--)
        assert_int_equal(write_part(&f, 0, 0, FILE_BYTES, round), DIBIT_OK);
    assert_int_equal(striped_file_sync(&f), DIBIT_OK);
    check_content();
    assert_int_equal(striped_file_close(&f, DIBIT_OK), DIBIT_OK);
}

static void the_failure_of_one_writer_reaches_all(void **state)
{
    (void)state;
    striped_file f;
    node_ranks = 1;
    open_empty(&f);
    watched.disk_is_full = world.rank == world.size - 1;
    assert_int_equal(write_part(&f, 0, 0, FILE_BYTES, ROUNDS - 1), DIBIT_FAILED);
    assert_string_equal(dibit_error_message(), "the name: cannot write: No space left on device");
    assert_int_equal(striped_file_close(&f, DIBIT_FAILED), DIBIT_FAILED);

    /* A few bytes are only held at first, so they fail at the close. */
    open_empty(&f);
    watched.disk_is_full = true;
    assert_int_equal(striped_file_write(&f, 0, (uint64_t)world.rank, content, 1, DIBIT_OK), DIBIT_OK);
    assert_int_equal(striped_file_close(&f, DIBIT_OK), DIBIT_FAILED);
    watched.fd = -1;
}

int main(int argc, char **argv)
{
    int threading;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &threading);
    if (team_open(MPI_COMM_WORLD, &world) != DIBIT_OK) return 1;
    if (world.rank == 0 && close(mkstemp(path)) != 0) return 1;
    team_broadcast(&world, path, sizeof path, 0);
    for (uint64_t i = 0; i < FILE_BYTES; i++) content[i] = (uint8_t)(i * 0x9e3779b97f4a7c15u >> 56);
    const struct CMUnitTest tests[] = {cmocka_unit_test(each_stripe_has_one_writer_who_writes_whole_pieces),
                                       cmocka_unit_test(ranges_may_come_in_any_order),
                                       cmocka_unit_test(the_failure_of_one_writer_reaches_all)};
    const int failed = cmocka_run_group_tests(tests, NULL, NULL);
    if (world.rank == 0) unlink(path);
    team_close(&world);
    MPI_Finalize();
    return failed;
}
