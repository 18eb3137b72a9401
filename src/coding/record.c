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

bool record_is_sound(const model *m, const uint8_t *record)
{
    const record_head head = record_read_head(record);
    return head.cell == LEFT_OUT || (head.cell < max_size(m->cell_count, 1) && head.norm >= 0 &&
                                     head.norm <= 1e18F && isfinite(head.extra));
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

float record_decode(const model *m, const uint8_t *record, float *restrict point)
{
    static const int32_t places[8] = {1, 2, 4, 8, 16, 32, 64, 128};
    const record_head head = record_read_head(record);
    const uint8_t *signs = record + RECORD_HEAD_BYTES, *magnitudes = signs + record_plane_bytes(m);
    const float scale = record_scale(m, &head), *restrict centre = m->centres + head.cell * model_stride(m);
    int32_t squared_levels = 0;
    for (size_t first = 0; first < m->projections; first += 8) {
        const int32_t positive = signs[first / 8], large = magnitudes[first / 8],
                      count = (int32_t)min_size(8, m->projections - first);
#pragma omp simd reduction(+ : squared_levels)
        for (int32_t i = 0; i < count; i++) {
            const int32_t size = large & places[i] ? 3 : 1;
            point[first + i] = centre[first + i] + scale * (float)(positive & places[i] ? size : -size);
            squared_levels += size > 1 ? 9 : 1;
        }
    }
    return scale * scale * (float)squared_levels - head.norm * head.norm;
}
