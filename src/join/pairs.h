/* Scoring all the pairs of a small set of rows, and what becomes of those that are near. */
#ifndef DIBIT_JOIN_PAIRS_H
#define DIBIT_JOIN_PAIRS_H

#include "join/worker.h"

void score_set(join_worker *w, const row_set *set);
/* Hands on the pairs that met a threshold. */
void flush_pairs(join_worker *w);

/* These serve rules that connect, by a union-find of the task's rows. */
bool start_groups(join_worker *w);
bool is_connected(join_worker *w, const row_set *set);
/* Scores one row with all the others, which connects a cluster of near-copies at once. */
void connect_to(join_worker *w, const row_set *set, size_t centre);

#endif
