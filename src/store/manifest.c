#include "store/manifest.h"

#include "index.pb-c.h"
#include "store/frame.h"

static const frame_kind manifest_kind = {.magic = {'D', 'I', 'B', 'I', 'T', 'I', 'D', 'X'},
                                         .version = INDEX_FORMAT_VERSION,
                                         .noun = "index",
                                         .descriptor = &dibit__manifest__descriptor};

/* A segment's message with those it points to. */
typedef struct {
    Dibit__Segment segment;
    Dibit__Seal seals[COLUMN_KINDS];
} segment_message;

uint64_t manifest_rows_written(const manifest *m)
{
    uint64_t rows = 0;
    for (size_t i = 0; i < manifest_segment_count(m); i++) rows += manifest_segment(m, i)->row_count;
    return rows;
}

uint64_t manifest_file_bytes(const manifest *m)
{
    uint64_t bytes = m->previous ? 0 : sealed_file_bytes(m->model_file);
    if (m->truth_file.payload_bytes) bytes += sealed_file_bytes(m->truth_file);
    for (size_t i = 0; i < manifest_segment_count(m); i++)
        for (int kind = 0; kind < COLUMN_KINDS; kind++)
            if (m->has[kind]) bytes += sealed_file_bytes(manifest_segment(m, i)->files[kind]);
    return bytes;
}

bool manifest_exists(const char *folder)
{
    char path[PATH_BYTES];
    return make_path(path, "%s/manifest", folder) == DIBIT_OK && frame_is(&manifest_kind, path);
}

static Dibit__Seal *seal_to_message(seal s, bool present, Dibit__Seal *message)
{
    dibit__seal__init(message);
    message->payload_bytes = s.payload_bytes;
    message->checksum = s.checksum;
    return present ? message : NULL;
}

static seal seal_from_message(const Dibit__Seal *message)
{
    return message ? (seal){message->payload_bytes, message->checksum} : (seal){0};
}

static void model_to_message(const model *m, Dibit__Model *message)
{
    dibit__model__init(message);
    message->type = m->shape.type;
    message->dimension = m->shape.dimension;
    message->metric = m->metric;
    message->preset = m->preset;
    message->tables = m->tables;
    message->seed = m->seed;
    message->projections = m->projections;
    message->code_width = m->code_width;
    message->hashes = m->hashes;
    message->table_count = m->table_count;
    message->bin_width = m->bin_width;
    message->group_count = m->group_count;
    message->cell_count = m->cell_count;
    message->orthogonal = m->orthogonal;
    message->principal = m->principal;
    message->typical_norm = m->typical_norm;
    message->typical_residual = m->typical_residual;
}

static model model_from_message(const Dibit__Model *message)
{
    return (model){.shape = {(dibit_type)message->type, message->dimension},
                   .metric = (dibit_metric)message->metric,
                   .preset = (dibit_preset)message->preset,
                   .tables = (dibit_tables)message->tables,
                   .seed = message->seed,
                   .projections = message->projections,
                   .code_width = message->code_width,
                   .hashes = message->hashes,
                   .table_count = message->table_count,
                   .bin_width = message->bin_width,
                   .group_count = message->group_count,
                   .cell_count = message->cell_count,
                   .orthogonal = message->orthogonal,
                   .principal = message->principal,
                   .typical_norm = message->typical_norm,
                   .typical_residual = message->typical_residual};
}

static Dibit__Segment *segment_to_message(const manifest *m, const segment *s, segment_message *out)
{
    Dibit__Seal *seals[COLUMN_KINDS];
    for (int kind = 0; kind < COLUMN_KINDS; kind++)
        seals[kind] = seal_to_message(s->files[kind], m->has[kind], &out->seals[kind]);
    dibit__segment__init(&out->segment);
    out->segment.row_count = s->row_count;
    out->segment.records = seals[COLUMN_RECORDS];
    out->segment.vectors = seals[COLUMN_VECTORS];
    out->segment.names = seals[COLUMN_NAMES];
    out->segment.labels = seals[COLUMN_LABELS];
    return &out->segment;
}

static void list_removed(const id_set *removed, pool *memory, Dibit__Manifest *message)
{
    size_t count;
    const id_run *runs = id_runs(removed, &count);
    message->n_removed = 2 * count;
    message->removed = pool_take(memory, 2 * count, sizeof *message->removed);
    for (size_t i = 0; i < count && message->removed; i++) {
        message->removed[2 * i] = runs[i].first - (i ? runs[i - 1].end : 0);
        message->removed[2 * i + 1] = runs[i].end - runs[i].first;
    }
}

static dibit_status read_removed(const Dibit__Manifest *message, id_set *removed)
{
    uint64_t end = 0;
    for (size_t i = 0; i < message->n_removed; i++) {
        if (message->removed[i] > MAX_ROWS - end) return fail("it removes rows that it cannot have");
        end += message->removed[i];
        if (i % 2) id_set_add(removed, end - message->removed[i], end);
    }
    return buffer_status(&removed->runs);
}

dibit_status manifest_write(const char *folder, const manifest *m)
{
    Dibit__Manifest message = DIBIT__MANIFEST__INIT;
    Dibit__Model model_message;
    Dibit__Seal model_file, truth_file;
    model_to_message(&m->model, &model_message);
    message.model = &model_message;
    message.model_file = seal_to_message(m->model_file, !m->previous, &model_file);
    message.witness_file = seal_to_message(m->truth_file, m->truth_file.payload_bytes, &truth_file);
    message.previous = m->previous;
    message.row_count = m->row_count;
    message.zero_rows = m->zero_rows;
    message.invalid_rows = m->invalid_rows;
    message.has_vectors = m->has[COLUMN_VECTORS];
    message.has_names = m->has[COLUMN_NAMES];
    message.has_labels = m->has[COLUMN_LABELS];
    message.bits_type = m->bits.type;
    message.bits_dimension = m->bits.dimension;
    message.n_segments = manifest_segment_count(m);

    pool memory = {0};
    segment_message *segments = pool_take(&memory, message.n_segments, sizeof *segments);
    message.segments = pool_take(&memory, message.n_segments, sizeof(Dibit__Segment *));
    list_removed(&m->removed, &memory, &message);
    frame_kind kind = manifest_kind;
    kind.version = manifest_version(m);
    char path[PATH_BYTES];
    dibit_status status = pool_status(&memory);
    for (size_t i = 0; i < message.n_segments && status == DIBIT_OK; i++)
        message.segments[i] = segment_to_message(m, manifest_segment(m, i), &segments[i]);
    if (status == DIBIT_OK) status = make_path(path, "%s/manifest", folder);
    if (status == DIBIT_OK) status = frame_write(&kind, path, &message.base);
    pool_free(&memory);
    return status;
}

static dibit_status from_message(const Dibit__Manifest *message, manifest *m)
{
    if (!message->model) return fail("it has no model");
    if (message->row_count > MAX_ROWS) return fail("it has too many rows");
    m->model = model_from_message(message->model);
    m->model_file = seal_from_message(message->model_file);
    m->truth_file = seal_from_message(message->witness_file);
    m->previous = message->previous;
    m->row_count = message->row_count;
    m->zero_rows = message->zero_rows;
    m->invalid_rows = message->invalid_rows;
    m->has[COLUMN_RECORDS] = true;
    m->has[COLUMN_VECTORS] = message->has_vectors;
    m->has[COLUMN_NAMES] = message->has_names;
    m->has[COLUMN_LABELS] = message->has_labels;
    m->bits = (row_shape){(dibit_type)message->bits_type, message->bits_dimension};
    if (message->bits_type >= DIBIT_SPARSE || m->bits.dimension > m->model.shape.dimension)
        return fail("its bits do not fit its model");
    uint64_t rows_left = m->row_count;
    for (size_t i = 0; i < message->n_segments; i++) {
        const Dibit__Segment *from = message->segments[i];
        segment s = {from->row_count,
                     {seal_from_message(from->records), seal_from_message(from->vectors),
                      seal_from_message(from->names), seal_from_message(from->labels)}};
        if (!s.row_count || s.row_count > rows_left) return fail("its segments do not add up to its rows");
        rows_left -= s.row_count;
        buffer_append(&m->segments, &s, sizeof s);
    }
    return read_removed(message, &m->removed);
}

dibit_status manifest_read(const char *folder, manifest *m)
{
    *m = (manifest){0};
    char path[PATH_BYTES];
    ProtobufCMessage *message;
    dibit_status status = make_path(path, "%s/manifest", folder);
    if (status == DIBIT_OK) status = frame_read(&manifest_kind, path, &message, &m->checksum);
    if (status != DIBIT_OK) return status;
    status = from_message((const Dibit__Manifest *)message, m);
    protobuf_c_message_free_unpacked(message, NULL);
    if (status != DIBIT_OK) return fail("%s: the index is damaged: %s", path, dibit_error_message());
    return buffer_status(&m->segments);
}

void manifest_free(manifest *m)
{
    buffer_free(&m->segments);
    id_set_free(&m->removed);
}
