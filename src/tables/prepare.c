#include "tables/prepare.h"

#include "tables/router.h"

static bool all_moderate(model_array array)
{
    const float *values = array.data;
    bool sound = true;
    for (size_t i = 0; i < array.size / sizeof *values; i++) sound &= fabsf(values[i]) <= 1e18F;
    return sound;
}

static bool arrays_are_sound(const model *m)
{
    model_array arrays[MODEL_ARRAYS];
    model_arrays(m, arrays);
    for (size_t i = 0; i < MODEL_ARRAYS; i++)
        if (arrays[i].data != m->group_starts && !all_moderate(arrays[i])) return false;
    for (size_t group = 0; group < m->group_count; group++)
        if (m->group_starts[group] >= m->group_starts[group + 1]) return false;
    return !m->group_count || (m->group_starts[0] == 0 && m->group_starts[m->group_count] == m->cell_count);
}

dibit_status model_prepare(model *m)
{
    if (!arrays_are_sound(m)) return fail("the projection or the cells hold impossible values");
    dibit_status status = model_prepare_projection(m);
    if (status == DIBIT_OK && m->cell_count) status = router_create(m);
    return status;
}
