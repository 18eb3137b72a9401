#include "search/nodes.h"

#include "base/parallel.h"
#include "kernels/kernels.h"
#include "search/rerank.h"

static void make_point(const float *restrict values, size_t stride, float tail, node_point *out)
{
    int8_t *restrict rounded = (int8_t *)(out + 1);
    float largest = SMALLEST_SPREAD;
#pragma omp simd reduction(max : largest)
    for (size_t d = 0; d < stride; d++) largest = largest > fabsf(values[d]) ? largest : fabsf(values[d]);
    const float scale = NODE_RANGE / largest, step = largest / NODE_RANGE;
    for (size_t d = 0; d < stride; d++)
        rounded[d] = (int8_t)((int32_t)(values[d] * scale + (NODE_RANGE + 1.5F)) - (NODE_RANGE + 1));
    int32_t sum = 0, squares = 0;
    for (size_t d = 0; d < stride; d++) {
        sum += rounded[d];
        squares += rounded[d] * rounded[d];
    }
    *out =
        (node_point){step, (float)squares * step * step + tail * tail, sqrtf(2 * TAIL_OVERLAP) * tail, sum};
}

dibit_status make_points(const model *m, const row_block *rows, int threads, uint8_t *out, size_t apart)
{
    bool failed = false;
#pragma omp parallel num_threads(threads) reduction(| : failed)
    {
        pool memory = {0};
        projector p;
        projector_init(&p, m, &memory);
        failed = memory.failed;
#pragma omp for
        for (size_t first = 0; first < rows->count; first += p.batch) {
            const size_t count = memory.failed ? 0 : min_size(p.batch, rows->count - first);
            if (count) project_rows(&p, rows, first, count, false);
            for (size_t i = 0; i < count; i++)
                make_point(p.points + i * p.columns, model_stride(m), p.facts[i].tail,
                           (node_point *)(out + (first + i) * apart));
        }
        pool_free(&memory);
    }
    return failed ? out_of_memory() : DIBIT_OK;
}

void circle_start(const graph_shape *shape, node_link *list, node_link *circle)
{
    for (size_t i = 0; i < shape->forward; i++) {
        circle[i] = list[i];
        list[i] = link_aged(list[i]);
    }
    clear_links(circle + shape->forward, shape->backward);
}

/* Every pair is offered to both its ends, so a link no longer than the circle's last is in it already. */
void circle_admit(const graph_shape *shape, node_link *circle, const backlink *from)
{
    if (from->link >> 1 > circle[shape->forward - 1] >> 1)
        kernels()->graph->insert(circle + shape->forward, shape->backward,
                                 from->choice << MARK_BITS | link_mark(from->link));
}
