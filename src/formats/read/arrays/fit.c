/* The vecs, bin and csr files have no signature, so a wrong name shows only in sizes that do not add up. */
#include <math.h>
#include <stdio.h>
#include <unistd.h>

#include "formats/read/reader.h"

typedef struct {
    dibit_status (*describe)(probe *p);
    size_t value_bytes;
    const char *formats;
} layout;

static const layout layouts[] = {
    {describe_vecs, 4, "fvecs or ivecs"}, {describe_vecs, 1, "bvecs"}, {describe_bin, 4, "fbin or ibin"},
    {describe_bin, 1, "u8bin or i8bin"},  {describe_bin, 2, "f16bin"}, {describe_csr, 8, "csr"},
};

static bool word_is(const probe *p, uint64_t offset, uint32_t wanted)
{
    uint32_t word;
    return pread(p->stream.fd, &word, sizeof word, (off_t)offset) == sizeof word && word == wanted;
}

static bool fits(const probe *p, const layout *l)
{
    uint32_t words[6] = {0};
    uint64_t counts[3], size = p->file->size;
    if (pread(p->stream.fd, words, sizeof words, 0) < 8) return false;
    memcpy(counts, words, sizeof counts);
    if (l->describe == describe_csr)
        return counts[0] <= MAX_ROWS && counts[2] <= MAX_ROWS && size == 8 * (4 + counts[0] + counts[2]);
    uint32_t dimension = words[l->describe == describe_bin];
    if (!dimension || dimension > MAX_DENSE_DIMENSION) return false;
    uint64_t width = dimension * l->value_bytes, stride = width + sizeof dimension;
    if (l->describe == describe_bin) return size == 8 + words[0] * width;
    return size % stride == 0 && word_is(p, stride % size, dimension) && word_is(p, size - stride, dimension);
}

/* Small int32 read as floats are subnormal, and ordinary floats read as int32 are about a billion. */
static void check_values(probe *p)
{
    const description *d = &p->found;
    size_t start = d->dense.counted ? sizeof(int32_t) : d->start, set = 0, subnormal = 0, ordinary = 0;
    size_t end = min_size(p->stream.window.size, start + d->shape.dimension * sizeof(float));
    for (size_t at = start; at + sizeof(float) <= end; at += sizeof(float)) {
        float value;
        memcpy(&value, p->stream.window.data + at, sizeof value);
        set += value != 0;
        subnormal += fpclassify(value) == FP_SUBNORMAL || isnan(value);
        ordinary += fabsf(value) > 1e-9F && fabsf(value) < 1e9F;
    }
    const char *family = d->dense.counted ? "vecs" : "bin";
    if (set >= 4 && p->type == DIBIT_FLOAT32 && subnormal == set)
        add_warning(p, "the first row looks like integers, which --format i%s reads", family);
    if (set >= 4 && p->type == DIBIT_INT32 && ordinary == set)
        add_warning(p, "the first row looks like floats, which --format f%s reads", family);
}

dibit_status check_fit(probe *p, dibit_status status)
{
    const reader *r = reader_of(&p->found);
    if (status == DIBIT_OK && !*p->flaw && !p->found.is_empty && type_size(p->type) == 4) check_values(p);
    if (p->stream.unpacker || (status == DIBIT_OK && p->found.is_empty)) return status;
    const layout *other = NULL;
    for (const layout *l = layouts; l < layouts + sizeof layouts / sizeof *layouts; l++) {
        if (!fits(p, l)) continue;
        if (l->describe == r->describe && l->value_bytes == type_size(p->type)) return status;
        if (!other) other = l;
    }
    if (!other) return status;
    /* A file cut at a half or a quarter has the size of narrower values. */
    if (*p->flaw && other->describe == describe_bin && r->describe == describe_bin &&
        other->value_bytes < type_size(p->type)) {
        size_t used = strlen(p->flaw);
        snprintf(p->flaw + used, sizeof p->flaw - used, " (its size fits --format %s)", other->formats);
        return status;
    }
    return fail("the content is not %s, but fits %s; give that as --format, or rename the file", r->name,
                other->formats);
}
