/* What an index keeps of a row. Stored as: cell (uint32), norm (float), extra (float), alignment (uint16),
 * the sign plane and the magnitude plane in ceil(k / 8) bytes each, then a uint32 key for each hash table. */
#ifndef DIBIT_CODING_RECORD_H
#define DIBIT_CODING_RECORD_H

#include "coding/projection.h"

#define LEFT_OUT UINT32_MAX /* a row that is left out: it has no neighbours and is nobody's */

typedef struct {
    uint32_t cell; /* 0 with hash tables */
    float norm;    /* the length of what was coded: the point less its cell's centre */
    /* Under the inner product, minus the point's squared length; else the row's tail. */
    float extra;
    /* The coded vector's dot product with its levels, in 65,535ths of the largest there could be. */
    uint16_t alignment;
} record_head;

enum { RECORD_HEAD_BYTES = 14 };

static inline size_t record_plane_bytes(const model *m)
{
    return divide_up(m->projections, 8);
}

static inline size_t record_keys_offset(const model *m)
{
    return RECORD_HEAD_BYTES + 2 * record_plane_bytes(m);
}

static inline size_t record_bytes(const model *m)
{
    return record_keys_offset(m) + sizeof(uint32_t) * m->table_count;
}

static inline row_shape record_shape(const model *m)
{
    return (row_shape){DIBIT_UINT8, record_bytes(m)};
}

/* Writes all of a record but its keys. With cells, `point` is left as the residual. */
void record_make(const model *m, uint32_t cell, const row_facts *facts, float *point, uint8_t *record);
record_head record_read_head(const uint8_t *record);
/* False for one that only a damaged index could hold. */
bool record_is_sound(const model *m, const uint8_t *record);
/* Unpacks to the form of kernels/code_layout.h. */
void record_read_code(const model *m, const uint8_t *record, uint64_t *code);
/* The standard error of v . r from r's code, over |v| |r| / sqrt(k). */
#define CODE_NOISE 0.37F

/* The factor s for which s x (v . levels) estimates v . residual without bias. */
float record_scale(const model *m, const record_head *head);
/* Writes the first k values of the point that a record with a cell stands for. Returns how much longer the
 * residual's square has become. */
float record_decode(const model *m, const uint8_t *record, float *point);

#endif
