/* A forest on disk: for each row in id order, a uint64 that is its id less its parent's. */
#include <fcntl.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/files.h"
#include "comm/striped_file.h"
#include "dedup/dedup_forest.h"

/* Within the memory set aside for the output, which is idle while a forest is saved. */
#define PIECE_BYTES MIB

typedef struct {
    uint64_t first; /* row */
    size_t count;
    uint64_t *drops;
} block;

static uint64_t turn_count(const forest *f)
{
    return divide_up(f->row_count, (uint64_t)f->team->size << f->block_shift);
}

/* In the last turn it may be empty. */
static block own_block(const forest *f, uint64_t number)
{
    const uint64_t first = (number * (uint64_t)f->team->size + (uint64_t)f->team->rank) << f->block_shift;
    if (first >= f->row_count) return (block){0};
    return (block){first, min_size((uint64_t)1 << f->block_shift, f->row_count - first),
                   forest_drop(f, first)};
}

/* Collective. A sum over rows, so it does not depend on how they are dealt. */
static uint64_t forest_checksum(const forest *f)
{
    uint64_t sum = 0;
    for (uint64_t number = 0; number < turn_count(f); number++) {
        const block b = own_block(f, number);
        for (size_t i = 0; i < b.count; i++)
            if (b.drops[i]) sum += XXH3_64bits_withSeed(&b.drops[i], sizeof *b.drops, b.first + i);
    }
    return team_sum(f->team, sum);
}

static dibit_status create_empty(const char *path)
{
    const int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    return fd >= 0 && close(fd) == 0 ? sync_parent(path) : fail_on_file(path, "create");
}

dibit_status forest_save(forest *f, const char *path, uint64_t *checksum)
{
    team *t = f->team;
    striped_file file = {0};
    *checksum = forest_checksum(f);
    dibit_status status = agree(t, t->rank == 0 ? create_empty(path) : DIBIT_OK);
    if (status == DIBIT_OK) status = striped_file_open(t, path, path, PIECE_BYTES, &file);
    for (uint64_t number = 0; status == DIBIT_OK && number < turn_count(f); number++) {
        const block b = own_block(f, number);
        status = agree(t, striped_file_write(&file, 0, b.first * sizeof *b.drops, b.drops,
                                             b.count * sizeof *b.drops, DIBIT_OK));
    }
    return striped_file_close(&file, status);
}

static dibit_status read_blocks(forest *f, const char *path)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) return fail_on_file(path, "open");
    dibit_status status = DIBIT_OK;
    for (uint64_t number = 0; status == DIBIT_OK && number < turn_count(f); number++) {
        const block b = own_block(f, number);
        status = file_read(fd, path, b.first * sizeof *b.drops, b.drops, b.count * sizeof *b.drops);
    }
    close(fd);
    return status;
}

dibit_status forest_load(forest *f, const char *path, uint64_t checksum)
{
    dibit_status status = agree(f->team, read_blocks(f, path));
    if (status == DIBIT_OK && forest_checksum(f) != checksum)
        status = fail("%s: the checksum does not match", path);
    return status == DIBIT_OK ? status
                              : fail("%s; remove the checkpoint to start again", dibit_error_message());
}
