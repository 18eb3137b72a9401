/* Indexes rows that each rank holds in memory, then searches the index.
 *
 *     mpicc neighbors.c $(pkg-config --cflags --libs dibit) -lm -o neighbors
 *     mpirun -np 2 ./neighbors */
#include <dibit.h>
#include <inttypes.h>
#include <stdio.h>

enum { ROWS_ON_RANK = 1000, DIMENSION = 16 };

static float values[ROWS_ON_RANK][DIMENSION];

/* Points along a curve, so that a row's nearest neighbours are the rows beside it. */
static void make_rows(int rank)
{
    for (int row = 0; row < ROWS_ON_RANK; row++)
        for (int i = 0; i < DIMENSION; i++)
            values[row][i] = sinf(0.01F * sqrtf((float)i + 1) * (float)(rank * ROWS_ON_RANK + row));
}

int main(int argc, char **argv)
{
    int provided, rank;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    make_rows(rank);

    dibit_array rows = DIBIT_ARRAY_INIT;
    rows.type = DIBIT_FLOAT32;
    rows.dimension = DIMENSION;
    rows.count = ROWS_ON_RANK;
    rows.values = values;

    /* Each rank asks about one of its own rows. */
    dibit_array queries = rows;
    queries.count = 1;
    queries.values = values[500];

    dibit_options options = DIBIT_OPTIONS_INIT;
    options.metric = DIBIT_L2;
    options.top = 3;
    options.recall = 0.99;

    dibit_data *data = NULL;
    dibit_index *index = NULL;
    const dibit_results *found = NULL;
    dibit_status status = dibit_data_wrap(MPI_COMM_WORLD, &rows, &data);
    if (status == DIBIT_OK) status = dibit_index_load(data, &options, &index, NULL);
    if (status == DIBIT_OK) status = dibit_index_search(index, &queries, &options, &found, NULL);

    if (status == DIBIT_OK)
        for (uint64_t i = found->starts[0]; i < found->starts[1]; i++)
            printf("rank %d: row %" PRIu64 " at distance %.4f\n", rank, found->ids[i], found->scores[i]);
    else if (rank == 0)
        fprintf(stderr, "%s\n", dibit_error_message());

    dibit_index_free(index);
    dibit_data_close(data);
    MPI_Finalize();
    return status == DIBIT_OK ? 0 : 1;
}
