#include "index/train.h"

#include <string.h>

#include "coding/codes.h"
#include "search/queries.h"
#include "tables/prepare.h"

enum { PAPER_HASHES = 10, PAPER_TABLES = 50, CENTRE_VALUES = 1 << 26 };

/* The paper's choices, and the w that gives the most information near rho = 0, where residuals lie. */
#define PAPER_BIN_WIDTH 1.5
#define RESIDUAL_CODE_WIDTH 0.98

static uint32_t most_projections(const dibit_options *o, const model *m)
{
    if (o->projections) return o->projections;
    if (m->preset == DIBIT_PRESET_PAPER) return PAPER_PROJECTIONS;
    if (m->tables != DIBIT_TABLES_CELLS) return 256;
    if (m->shape.type == DIBIT_SPARSE) return 512;
    const uint64_t whole = round_up(m->shape.dimension, 32);
    return (uint32_t)(o->keep_vectors == DIBIT_NO ? clamp_size(whole, 256, 1024)
                                                  : clamp_size(whole, 64, 512));
}

/* More cells mean fewer rows scanned but more centres compared; the best number grows like this. Without an
 * exact pass, twice as many pay: residuals are shorter, and so are the codes' errors. */
static void outline_cells(const dibit_options *o, uint64_t row_count, model *m)
{
    const uint64_t natural =
        min_size((uint64_t)((o->keep_vectors == DIBIT_NO ? 0.15 : 0.075) * pow((double)row_count, 0.8)),
                 CENTRE_VALUES / model_stride(m));
    m->cell_count = (uint32_t)clamp_size(o->cells ? o->cells : natural, 1, max_size(row_count, 1));
    m->group_count = (uint32_t)ceil(sqrt(m->cell_count));
}

dibit_status outline_model(const dibit_options *o, row_shape shape, uint64_t row_count, dibit_metric declared,
                           model *m)
{
    const bool paper = o->preset == DIBIT_PRESET_PAPER,
               hashing_asked = o->hashes || o->table_count || o->bin_width != 0;
    *m = (model){.shape = shape, .preset = o->preset, .seed = o->seed};
    m->metric = scoring_metric(o->metric ? o->metric : declared ? declared : DIBIT_COSINE);
    m->tables = o->tables                               ? o->tables
                : paper || (hashing_asked && !o->cells) ? DIBIT_TABLES_UNIFORM
                                                        : DIBIT_TABLES_CELLS;
    m->projections = most_projections(o, m);
    const bool cells = m->tables == DIBIT_TABLES_CELLS;
    if (cells && hashing_asked)
        return fail_usage("--cells does not go with --hashes, --num-tables or --bin-width");
    m->code_width = o->code_width != 0 ? o->code_width
                    : cells && !paper  ? RESIDUAL_CODE_WIDTH
                                       : PAPER_CODE_WIDTH;
    m->orthogonal = cells && !paper && shape.type != DIBIT_SPARSE;
    if (cells) {
        outline_cells(o, row_count, m);
        return DIBIT_OK;
    }
    m->hashes = o->hashes ? o->hashes : PAPER_HASHES;
    m->table_count = o->table_count ? o->table_count : PAPER_TABLES;
    m->bin_width = o->bin_width != 0 ? o->bin_width : PAPER_BIN_WIDTH;
    return DIBIT_OK;
}

uint64_t training_bytes(const model *m, size_t row_bytes, uint32_t threads)
{
    uint64_t cells = m->cell_count ? cell_training_bytes(m, threads) : 0;
    return model_bytes(m) + max_size(projection_training_bytes(m, row_bytes), cells) +
           threads * placing_thread_bytes(m) + 2 * MIB;
}

dibit_status train_model(job *j, const dibit_options *design, dibit_data *data, model *m)
{
    dibit_status status = outline_model(design, data->shape, data->row_count, data->metric, m);
    if (status != DIBIT_OK) return status;
    if (!data->vectors.count) return fail("%s has no vectors to make an index from", data->name);
    status = job_require_memory(j, training_bytes(m, column_row_bytes(&data->vectors), j->report.threads));
    if (status != DIBIT_OK) return status;
    job_phase(j, "train");
    status = train_projection(j, &data->vectors, m);
    if (status == DIBIT_OK && data->offset && m->mean)
        memset(m->mean, 0, m->shape.dimension * sizeof *m->mean);
    if (status == DIBIT_OK) status = agree(j->team, model_prepare_projection(m));
    if (status == DIBIT_OK && m->cell_count) status = train_cells(j, &data->vectors, m);
    if (status == DIBIT_OK) status = agree(j->team, model_prepare(m));
    return status;
}
