#include "comm/node.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/machine.h"

#define HUGE_PAGE (2 * MIB)
/* From Linux 6.1 on. It gives shared memory huge pages even where the system does not by itself. */
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

/* Where a process holds a file open. */
typedef struct {
    int64_t process, fd;
    uint64_t device, inode;
} open_file_name;

static int make_file(uint64_t size, open_file_name *name)
{
    struct rlimit limit;
    struct stat about;
    if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur < size) return -1;
    const int fd = memfd_create("dibit", MFD_CLOEXEC);
    if (fd >= 0 && ftruncate(fd, (off_t)size) == 0 && fstat(fd, &about) == 0) {
        *name = (open_file_name){getpid(), fd, about.st_dev, about.st_ino};
        return fd;
    }
    if (fd >= 0) close(fd);
    return -1;
}

/* In another container, the same process id may name something else. */
static int open_named(const open_file_name *name)
{
    char path[64];
    struct stat about;
    snprintf(path, sizeof path, "/proc/%lld/fd/%lld", (long long)name->process, (long long)name->fd);
    const bool is_it = name->process && stat(path, &about) == 0 && about.st_dev == name->device &&
                       about.st_ino == name->inode;
    return is_it ? open(path, O_RDWR | O_CLOEXEC) : -1;
}

/* At the start of a huge page. With no file, the memory is this process's own. */
static uint8_t *map_aligned(int fd, size_t size)
{
    uint8_t *room =
        mmap(NULL, size + HUGE_PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (room == MAP_FAILED) return NULL;
    const size_t lead = -(uintptr_t)room % HUGE_PAGE;
    const int kind = fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED;
    if (mmap(room + lead, size, PROT_READ | PROT_WRITE, kind | MAP_FIXED, fd, 0) == MAP_FAILED) {
        munmap(room, size + HUGE_PAGE);
        return NULL;
    }
    if (lead) munmap(room, lead);
    munmap(room + lead + size, HUGE_PAGE - lead);
    madvise(room + lead, size, MADV_HUGEPAGE);
    return room + lead;
}

/* Collective over `local`. NULL on all its ranks or on none. */
static uint8_t *map_shared(team *local, size_t size)
{
    open_file_name name = {0};
    int fd = local->rank == 0 ? make_file(size, &name) : -1;
    team_broadcast(local, &name, sizeof name, 0);
    if (local->rank) fd = open_named(&name);
    uint8_t *bytes = fd < 0 ? NULL : map_aligned(fd, size);
    const bool all_have = team_min(local, bytes != NULL);
    if (fd >= 0) close(fd);
    if (bytes && !all_have) munmap(bytes, size);
    return all_have ? bytes : NULL;
}

static void divide_node(node *n, int part)
{
    MPI_Comm whole = n->local.comm;
    MPI_Comm_split(whole, part, 0, &n->local.comm);
    MPI_Comm_free(&whole);
    MPI_Comm_rank(n->local.comm, &n->local.rank);
    MPI_Comm_size(n->local.comm, &n->local.size);
}

/* Nodes are numbered in the order of their first ranks. */
static void list_nodes(node *n)
{
    const int size = n->all->size;
    int first = n->all->rank;
    team_broadcast(&n->local, &first, sizeof first, 0);
    MPI_Allgather(&first, 1, MPI_INT, n->numbers, 1, MPI_INT, n->all->comm);
    for (int rank = 0; rank < size; rank++) {
        n->numbers[rank] = n->numbers[rank] == rank ? n->count++ : n->numbers[n->numbers[rank]];
        n->starts[n->numbers[rank]]++;
    }
    for (int number = 1; number <= n->count; number++) n->starts[number] += n->starts[number - 1];
    for (int rank = size; rank--;) n->ranks[--n->starts[n->numbers[rank]]] = rank;
}

dibit_status node_open(team *t, uint64_t bytes_for_a_rank, node *n)
{
    const char *setting = getenv("DIBIT_RANKS_PER_NODE");
    const long most = setting ? strtol(setting, NULL, 10) : 0;
    *n = (node){.all = t, .local = {.message_limit = t->message_limit}};
    MPI_Comm_split_type(t->comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &n->local.comm);
    MPI_Comm_rank(n->local.comm, &n->local.rank);
    divide_node(n, most > 0 ? (int)(n->local.rank / most) : 0);
    if (n->local.size > 1) {
        const size_t size = round_up(team_sum(&n->local, bytes_for_a_rank) + 1, HUGE_PAGE);
        uint8_t *trial = map_shared(&n->local, size);
        if (trial)
            munmap(trial, size);
        else
            divide_node(n, n->local.rank);
    }
    n->numbers = pool_take(&n->memory, (size_t)t->size, sizeof(int));
    n->ranks = pool_take(&n->memory, (size_t)t->size, sizeof(int));
    n->starts = pool_take(&n->memory, (size_t)t->size + 1, sizeof(int));
    const dibit_status status = agree(t, pool_status(&n->memory));
    if (status == DIBIT_OK) list_nodes(n);
    return status;
}

void node_close(node *n)
{
    team_close(&n->local);
    pool_free(&n->memory);
}

/* Small shared pages take several times as long to touch first, and again on each rank. */
static void make_pages_huge(const team *local, const shared_region *r)
{
    for (size_t page = (size_t)local->rank; page < r->size / HUGE_PAGE; page += (size_t)local->size) {
        *(volatile uint8_t *)(r->bytes + page * HUGE_PAGE) = 0;
        if (madvise(r->bytes + page * HUGE_PAGE, HUGE_PAGE, MADV_COLLAPSE) != 0) return;
    }
}

dibit_status node_take(node *n, uint64_t size, shared_region *r)
{
    *r = (shared_region){.size = round_up(size + 1, 64 * KIB), .sharers = (size_t)n->local.size};
    r->bytes = r->sharers > 1 ? map_shared(&n->local, r->size) : map_aligned(-1, r->size);
    if (r->bytes && r->sharers > 1) {
        note_shared_memory((int64_t)(r->size / r->sharers));
        make_pages_huge(&n->local, r);
    }
    return agree(n->all, r->bytes ? DIBIT_OK : out_of_memory());
}

void region_free(shared_region *r)
{
    if (r->bytes) munmap(r->bytes, r->size);
    if (r->bytes && r->sharers > 1) note_shared_memory(-(int64_t)(r->size / r->sharers));
    *r = (shared_region){0};
}
