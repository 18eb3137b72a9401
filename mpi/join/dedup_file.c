/* A forest on disk: for each row in id order, a uint64 that is its id less its parent's. */
#include <fcntl.h>
#include <xxhash.h>

#include "base/files.h"
#include "comm/shared_file.h"
#include "join/dedup_forest.h"

typedef dibit_status block_mover(int fd, const char *path, uint64_t offset, void *bytes, size_t count);

static dibit_status write_block(int fd, const char *path, uint64_t offset, void *bytes, size_t count)
{
    return file_write(fd, path, offset, bytes, count);
}

/* Moves this rank's blocks. The checksum is a sum over rows, so it does not depend on how they are dealt. */
static dibit_status move_blocks(forest *f, int fd, const char *path, block_mover *move, uint64_t *checksum)
{
    const uint64_t block = (uint64_t)1 << f->block_shift, stride = block * (uint64_t)f->team->size;
    dibit_status status = DIBIT_OK;
    for (uint64_t first = block * (uint64_t)f->team->rank; status == DIBIT_OK && first < f->row_count;
         first += stride) {
        const size_t count = min_size(block, f->row_count - first);
        uint64_t *drops = forest_drop(f, first);
        status = move(fd, path, first * sizeof *drops, drops, count * sizeof *drops);
        for (size_t i = 0; i < count; i++)
            if (drops[i]) *checksum += XXH3_64bits_withSeed(&drops[i], sizeof *drops, first + i);
    }
    return status;
}

dibit_status forest_save(forest *f, const char *path, uint64_t *checksum)
{
    int fd;
    dibit_status status = shared_file_create(f->team, path, &fd);
    if (status != DIBIT_OK) return status;
    *checksum = 0;
    status = shared_file_finish(f->team, fd, path, move_blocks(f, fd, path, write_block, checksum));
    *checksum = team_sum(f->team, *checksum);
    return status;
}

dibit_status forest_load(forest *f, const char *path, uint64_t checksum)
{
    uint64_t found = 0;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    dibit_status status = fd < 0 ? fail_on_file(path, "open") : move_blocks(f, fd, path, file_read, &found);
    return shared_file_check(f->team, fd, path, status, found, checksum);
}
