#include "coding/record.h"

#include <string.h>

#include "coding/codes.h"
#include "kernels/kernels.h"

void record_make(const model *m, uint32_t cell, const row_facts *facts, float *point, uint8_t *record)
{
    const dense_kernels *dense = kernels()->dense;
    const size_t count = m->projections, plane = record_plane_bytes(m);
    const float root = sqrtf((float)count);
    record_head head = {.cell = cell, .norm = facts->length, .extra = facts->tail};
    if (facts->state != ROW_USABLE) head.cell = LEFT_OUT;
    bool in_cell = m->cell_count && head.cell != LEFT_OUT;
    if (m->metric == DIBIT_INNER_PRODUCT)
        head.extra = in_cell ? -dense->dot(point, point, count) : -head.norm * head.norm;
    if (in_cell) {
        const float *centre = m->centres + cell * model_stride(m);
        for (size_t i = 0; i < count; i++) point[i] -= centre[i];
        head.norm = sqrtf(dense->dot(point, point, count));
    }

    uint64_t code[2 * MAX_PROJECTIONS / 64];
    dense->pack_code(point, count, (float)m->code_width * head.norm / root, code);
    if (in_cell && head.norm > 0)
        head.alignment = (uint16_t)fminf(
            dense->dot_code(point, code, count) / (3 * root * head.norm) * UINT16_MAX + 0.5F, UINT16_MAX);
    memcpy(record, &head, RECORD_HEAD_BYTES);
    memcpy(record + RECORD_HEAD_BYTES, code, plane);
    memcpy(record + RECORD_HEAD_BYTES + plane, code + code_words(count), plane);
}

record_head record_read_head(const uint8_t *record)
{
    record_head head = {0};
    memcpy(&head, record, RECORD_HEAD_BYTES);
    return head;
}

void record_read_code(const model *m, const uint8_t *record, uint64_t *code)
{
    const size_t words = code_words(m->projections), plane = record_plane_bytes(m);
    const uint64_t used = UINT64_MAX >> (words * 64 - m->projections);
    for (size_t part = 0; part < 2; part++, code += words) {
        code[words - 1] = 0;
        memcpy(code, record + RECORD_HEAD_BYTES + part * plane, plane);
        code[words - 1] &= used;
    }
}

float record_scale(const model *m, const record_head *head)
{
    return head->alignment
               ? head->norm / (3 * sqrtf((float)m->projections) * (float)head->alignment) * UINT16_MAX
               : 0;
}
