/* A stored index as a data set. */
#include "coding/record.h"
#include "data/data.h"
#include "store/model_file.h"
#include "store/stored_column.h"

bool is_index_folder(const char *path)
{
    return holds_index(path);
}

/* Every rank reads the generation that rank 0 sees as the newest, whatever is added meanwhile. */
static dibit_status read_catalog(team *t, const char *path, catalog *c)
{
    uint64_t newest = 0;
    dibit_status status = agree(t, t->rank == 0 ? newest_generation(path, &newest) : DIBIT_OK);
    if (status != DIBIT_OK) return status;
    team_broadcast(t, &newest, sizeof newest, 0);
    status = agree(t, catalog_read(path, newest, c));
    if (status != DIBIT_OK) return status;
    uint64_t checksum = catalog_newest(c)->checksum;
    if (team_min(t, checksum) != team_max(t, checksum))
        return fail("%s: the ranks see different indexes here: it must be on a file system that they share",
                    path);
    return agree(t, catalog_check(c, (size_t)t->rank, (size_t)t->size, false));
}

static index_facts facts_of(const catalog *c)
{
    const manifest *build = &c->generations[0].manifest;
    index_facts facts = {.newest_generation = c->generations[c->count - 1].number,
                         .generation_count = c->count,
                         .trained_rows = build->row_count,
                         .fixed_bytes = sealed_file_bytes(build->model_file),
                         .has_vectors = build->has[COLUMN_VECTORS],
                         .has_names = build->has[COLUMN_NAMES],
                         .has_labels = build->has[COLUMN_LABELS]};
    for (size_t i = 0; i < c->count; i++) {
        const manifest *m = &c->generations[i].manifest;
        facts.version = (uint32_t)max_size(facts.version, manifest_version(m));
        facts.segment_count += manifest_segment_count(m);
        facts.zero_rows += m->zero_rows;
        facts.invalid_rows += m->invalid_rows;
        facts.bytes += manifest_file_bytes(m);
        if (m->truth_file.payload_bytes) facts.fixed_bytes += sealed_file_bytes(m->truth_file);
    }
    return facts;
}

static dibit_status open_column(dibit_data *data, const catalog *c, column_kind kind, row_shape shape,
                                const char *path, column *out)
{
    *out = (column){.team = &data->team, .shape = shape};
    if (!c->generations[0].manifest.has[kind]) return DIBIT_OK;
    column_piece piece = {.count = c->row_count, .holder = ANY_RANK, .origin = path};
    uint64_t bytes;
    dibit_status status = stored_column_open(c, kind, shape, &piece.source, &bytes);
    if (status == DIBIT_OK) status = column_add(out, &piece);
    if (status == DIBIT_OK) out->bytes = bytes;
    return status;
}

static dibit_status gather_removed(const catalog *c, dibit_data *data)
{
    for (size_t i = 0; i < c->count; i++)
        id_set_unite(&data->removed, &c->generations[i].manifest.removed, 0);
    if (data->removed.runs.failed) return out_of_memory();
    return id_set_place(&data->removed, c->row_count) == data->removed.count
               ? DIBIT_OK
               : fail("%s: the index is damaged: it removes rows that it lacks", data->name);
}

static dibit_status open_parts(const catalog *c, const char *path, dibit_data *data)
{
    const generation *build = &c->generations[0], *newest = &c->generations[c->count - 1];
    dibit_status status = model_file_read(build->folder, &build->manifest, &data->model);
    if (status != DIBIT_OK) return status;
    data->is_index = true;
    data->stored = facts_of(c);
    data->row_count = c->row_count;
    data->identity = newest->manifest.checksum;
    data->metric = data->model.metric;
    data->shape = data->model.shape;
    /* Added sparse rows may reach further than those of the build. */
    if (data->shape.type == DIBIT_SPARSE) data->shape.dimension = newest->manifest.model.shape.dimension;
    if (build->manifest.bits.dimension) {
        data->shape = build->manifest.bits;
        data->metric = DIBIT_HAMMING;
    }

    status = gather_removed(c, data);
    if (status == DIBIT_OK)
        status =
            open_column(data, c, COLUMN_LABELS, (row_shape){DIBIT_UINT64, 1}, path, &data->labels.column);
    if (status == DIBIT_OK)
        status = open_column(data, c, COLUMN_RECORDS, record_shape(&data->model), path, &data->records);
    if (status == DIBIT_OK) status = open_column(data, c, COLUMN_VECTORS, data->shape, path, &data->vectors);
    if (status == DIBIT_OK)
        status = open_column(data, c, COLUMN_NAMES, (row_shape){.type = DIBIT_TEXT}, path, &data->names);
    if (status == DIBIT_OK && newest->manifest.truth_file.payload_bytes)
        status = truth_file_read(newest->folder, newest->manifest.truth_file, &data->truth);
    return status;
}

dibit_status data_open_index(job *j, const char *path, dibit_data *data)
{
    catalog c = {0};
    dibit_status status = read_catalog(j->team, path, &c);
    if (status == DIBIT_OK) status = agree(j->team, open_parts(&c, path, data));
    catalog_free(&c);
    return status;
}
