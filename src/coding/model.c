#include "coding/model.h"

#include "coding/gaussian.h"
#include "kernels/dense.h"

static bool tables_are_sound(const model *m)
{
    if (m->tables == DIBIT_TABLES_CELLS)
        return m->group_count >= 1 && m->group_count <= m->cell_count && m->cell_count <= MAX_CELLS &&
               !m->hashes && !m->table_count;
    return m->tables > DIBIT_TABLES_CELLS && m->tables <= DIBIT_TABLES_SIGN && !m->group_count &&
           !m->cell_count && !m->orthogonal && m->hashes >= 1 && m->hashes <= MAX_HASHES &&
           m->table_count >= 1 && m->table_count <= MAX_TABLES && m->bin_width >= MIN_WIDTH &&
           m->bin_width <= MAX_WIDTH;
}

dibit_status model_check(const model *m, uint64_t *stored_bytes)
{
    bool sparse = m->shape.type == DIBIT_SPARSE;
    if ((unsigned)m->shape.type > DIBIT_SPARSE || m->shape.dimension < 1 ||
        m->shape.dimension > (sparse ? MAX_SPARSE_DIMENSION : MAX_DENSE_DIMENSION))
        return fail("the rows' type or dimension is out of range");
    if (m->metric < DIBIT_COSINE || m->metric > DIBIT_INNER_PRODUCT ||
        (unsigned)m->preset > DIBIT_PRESET_PAPER)
        return fail("the metric or the preset is unknown");
    if (m->projections < 1 || m->projections > MAX_PROJECTIONS ||
        !(m->code_width >= MIN_WIDTH && m->code_width <= MAX_WIDTH) || (sparse && m->orthogonal) ||
        (m->principal && !m->orthogonal) || !isfinite(m->typical_norm) || m->typical_norm < 0)
        return fail("the projection's settings are out of range");
    if (!tables_are_sound(m)) return fail("the tables' settings are out of range");

    model_array arrays[MODEL_ARRAYS];
    model_arrays(m, arrays);
    *stored_bytes = 0;
    for (size_t i = 0; i < MODEL_ARRAYS; i++) *stored_bytes += arrays[i].size;
    return DIBIT_OK;
}

void model_arrays(const model *m, model_array arrays[MODEL_ARRAYS])
{
    size_t row = m->orthogonal ? m->shape.dimension * sizeof(float) : 0,
           centre = model_stride(m) * sizeof(float);
    arrays[0] = (model_array){m->mean, row};
    arrays[1] = (model_array){m->matrix, row * m->projections};
    arrays[2] = (model_array){m->group_centres, m->group_count * centre};
    arrays[3] = (model_array){m->group_starts, m->group_count ? (m->group_count + 1) * sizeof(uint32_t) : 0};
    arrays[4] = (model_array){m->centres, m->cell_count * centre};
}

static void *take_missing(model *m, model_array array)
{
    return array.data || !array.size ? array.data : pool_take(&m->memory, array.size, 1);
}

dibit_status model_allocate(model *m)
{
    model_array arrays[MODEL_ARRAYS];
    model_arrays(m, arrays);
    m->mean = take_missing(m, arrays[0]);
    m->matrix = take_missing(m, arrays[1]);
    m->group_centres = take_missing(m, arrays[2]);
    m->group_starts = take_missing(m, arrays[3]);
    m->centres = take_missing(m, arrays[4]);
    return pool_status(&m->memory);
}

dibit_status model_prepare_projection(model *m)
{
    const size_t dimension = m->shape.dimension, columns = projection_columns(m);
    const size_t keys = (size_t)m->hashes * m->table_count, used = max_size(m->projections, keys);
    if (m->offsets) return DIBIT_OK;
    m->offsets = pool_take(&m->memory, keys, sizeof(float));
    float *row = pool_take(&m->memory, used, sizeof(float));
    if (m->shape.type != DIBIT_SPARSE)
        m->panels = pool_take(&m->memory, times(dimension, columns), sizeof(float));
    if (m->memory.failed) return out_of_memory();

    for (size_t i = 0; i < keys && m->tables == DIBIT_TABLES_OFFSET; i++)
        m->offsets[i] = (float)(random_bits(m->seed, STREAM_OFFSETS, i) >> 40) * 0x1p-24F;
    const float scale = m->orthogonal ? 1 : 1 / sqrtf((float)m->projections);
    for (size_t d = 0; d < dimension && m->panels; d++) {
        if (!m->orthogonal) gaussian_row(m->seed, d, used, row);
        const float *entries = m->orthogonal ? m->matrix + d * m->projections : row;
        for (size_t j = 0; j < used; j++) m->panels[panel_place(d, j, dimension)] = entries[j] * scale;
    }
    return DIBIT_OK;
}

uint64_t model_bytes(const model *m)
{
    uint64_t matrix =
        m->shape.type == DIBIT_SPARSE ? 0 : m->shape.dimension * projection_columns(m) * sizeof(float);
    uint64_t centres = (uint64_t)m->cell_count + 16 * (uint64_t)m->group_count;
    return matrix * (m->orthogonal ? 2 : 1) + centres * (5 * model_stride(m) + 16);
}

void model_free(model *m)
{
    pool_free(&m->memory);
    *m = (model){0};
}
