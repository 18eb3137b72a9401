/* The folder in which a generation is written, beside the name it will take.
 *
 * There are no locks. Each writer has a folder of its own, and a rename, which cannot replace a folder that
 * has files, picks the winner. A folder is renamed before it is taken over or removed, so a writer that was
 * still using it can no longer publish it. */
#ifndef DIBIT_STORE_STAGING_H
#define DIBIT_STORE_STAGING_H

#include "base/files.h"

typedef struct {
    char target[PATH_BYTES], folder[PATH_BYTES];
} staging;

/* A number that no other call gives, never 0. */
uint64_t unique_token(void);
/* Removes a file, or a folder with all it holds, as far as it can. Links are not followed. */
void remove_tree(const char *path);

/* Refuses a path that holds anything, except an index where `force` is set. */
dibit_status check_index_target(const char *path, bool force);
/* With a `token` other than 0, takes over the folder that a run with that token left, if there is one. */
dibit_status staging_open(const char *target, uint64_t token, staging *s);
/* Whether another writer has taken the folder away. */
bool staging_lost(const staging *s);
/* Gives the folder the target's name; with `force`, in place of an index. Removes what other writers left. */
dibit_status staging_publish(const staging *s, bool force);
/* The way to replace an index where the file system cannot swap two names, as on NFS and Lustre: the folder
 * becomes the index's newest generation, which needs none before it, and those are removed. */
dibit_status staging_supersede(const staging *s);

#endif
