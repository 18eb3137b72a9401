#include "data/arrays.h"

#include <stdlib.h>
#include <xxhash.h>

static dibit_status read_source(void *state, uint64_t first, size_t count, row_block *out)
{
    return array_read(state, first, count, out);
}

/* Ranks without rows need not describe them. */
static dibit_status agree_on_shape(const dibit_array *array, dibit_data *data)
{
    team *t = &data->team;
    const uint64_t own = array->dimension << 8 | array->type, most = team_max(t, array->count ? own : 0);
    if (!most) return fail("the array has no rows");
    if (team_min(t, array->count ? own : UINT64_MAX) != most)
        return fail_usage("the ranks' arrays differ in type or dimension");
    data->shape = data->vectors.shape = (row_shape){(dibit_type)(most & 0xff), most >> 8};
    return DIBIT_OK;
}

static dibit_status add_pieces(const dibit_array *array, const uint64_t *counts, dibit_data *data)
{
    dibit_status status = DIBIT_OK;
    for (int rank = 0; rank < data->team.size && status == DIBIT_OK; rank++) {
        column_piece piece = {
            .count = counts[rank], .holder = rank, .origin = data->name, .origin_row = data->vectors.count};
        if (!piece.count) continue;
        if (rank == data->team.rank) {
            dibit_array *copy = malloc(sizeof *copy);
            if (!copy) return out_of_memory();
            *copy = *array;
            piece.source = (row_source){copy, read_source, free};
        }
        status = column_add(&data->vectors, &piece);
    }
    return status;
}

dibit_status data_wrap_array(const dibit_array *array, dibit_data *data)
{
    team *t = &data->team;
    buffer counts = {0};
    dibit_status status = agree(t, array_check(array));
    if (status == DIBIT_OK) status = agree_on_shape(array, data);
    if (status == DIBIT_OK)
        status = team_concatenate(t, &(uint64_t){array->count}, sizeof(uint64_t), &counts);
    if (status == DIBIT_OK) status = agree(t, add_pieces(array, (const uint64_t *)counts.data, data));
    buffer_free(&counts);
    if (status != DIBIT_OK) return status;

    uint64_t first = array->count, sums[2] = {0};
    team_sum_below(t, &first, 1);
    for (size_t row = 0, size; row < array->count; row++) {
        const void *values = array_row(array, row, &size);
        sums[0] += XXH3_64bits_withSeed(values, size, first + row);
        sums[1] += size;
    }
    team_sum_each(t, sums, 2);
    data->identity = sums[0];
    data->vectors.bytes = sums[1];
    data->row_count = data->vectors.count;
    return DIBIT_OK;
}
