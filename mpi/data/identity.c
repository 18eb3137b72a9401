/* What a checkpoint knows its input files by. Reading every byte would double the cost of a large job, so a
 * file's time stands for its middle. */
#include <xxhash.h>

#include "data/input_set.h"

/* Checkpoints hold a hash of these bytes, so their layout and the formats' numbers never change. */
typedef struct {
    uint32_t format, gap;
    uint32_t type, second_gap;
    uint64_t dimension;
    uint32_t metric;
    bool seekable, has_names, is_empty, third_gap;
    uint64_t count, declared, start, fingerprint;
    uint8_t layout[2 * MAX_KEY_BYTES];
} file_facts;

static const char *const formats[] = {"fvecs", "bvecs",    "ivecs", "fbin",  "f16bin", "u8bin",     "i8bin",
                                      "ibin",  "npy",      "idx",   "hdf5",  "csr",    "csv",       "tsv",
                                      "text",  "word2vec", "glove", "jsonl", "libsvm", NAMES_FORMAT};

enum { NUMBERED_FORMATS = sizeof formats / sizeof *formats };

static uint64_t mix(uint64_t hash, uint64_t value)
{
    return XXH64(&value, sizeof value, hash);
}

/* Returns false where that does not tell all of how the file is read. */
static bool note_layout(const input *in, bool as_queries, file_facts *facts)
{
    const description *d = &in->description;
    const reader *r = reader_of(d);
    if (facts->format == NUMBERED_FORMATS || d->is_scanned) return false;
    if (r->read == read_hdf5) {
        facts->layout[3] = as_queries;
    } else if (r->read == read_dense) {
        memcpy(facts->layout, (bool[]){d->dense.counted, d->dense.swapped, d->dense.column_major}, 3);
    } else {
        memcpy(facts->layout, &d->json,
               r->parse == parse_table ? offsetof(table_layout, counts_rows) : sizeof facts->layout);
    }
    return true;
}

uint64_t input_set_identity(const input_set *set, uint64_t hash, uint64_t first, uint64_t end)
{
    for (const input *in = set->inputs; in < set->inputs + set->count; in++) {
        const description *d = &in->description;
        file_facts facts = {.type = d->shape.type,
                            .dimension = d->shape.dimension,
                            .metric = d->metric,
                            .seekable = d->seekable,
                            .has_names = d->has_names,
                            .is_empty = d->is_empty,
                            .count = d->count,
                            .declared = d->declared,
                            .start = d->start,
                            .fingerprint = d->fingerprint};
        while (facts.format < NUMBERED_FORMATS && strcmp(formats[facts.format], reader_of(d)->name) != 0)
            facts.format++;
        if (!note_layout(in, set->job->options.queries, &facts))
            hash = XXH64(&d->member, sizeof d->member, hash);
        hash = XXH64(&facts, sizeof facts, mix(hash, in->file.changed));
        hash = XXH64(in->file.dataset, strlen(in->file.dataset), hash);
    }
    return mix(mix(hash, first), end);
}
