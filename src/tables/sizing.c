#include "tables/sizing.h"

#include "estimate/collisions.h"
#include "tables/buckets.h"

enum { MOST_CHOSEN_TABLES = 128, MOST_CHOSEN_HASHES = 32, MOST_PAIRS = 128 };

double model_collision(const model *m, double key)
{
    if (m->metric == DIBIT_COSINE)
        return collision_probability(m->tables, fmax(-1, fmin(-key, 1)), m->bin_width);
    if (m->metric == DIBIT_L2 && m->tables == DIBIT_TABLES_OFFSET && m->typical_norm > 0)
        return offset_collision_probability(key / m->typical_norm, m->bin_width);
    return NAN;
}

void size_tables(model *m, const uint32_t fixed[2], uint64_t row_count, double limit, double target,
                 const float *random_keys, size_t count)
{
    const double near = model_collision(m, limit);
    double far[MOST_PAIRS], least = INFINITY;
    if (isnan(near)) return;
    count = min_size(count, MOST_PAIRS);
    for (size_t i = 0; i < count; i++) far[i] = model_collision(m, random_keys[i]);

    for (uint32_t hashes = fixed[0] ? fixed[0] : 1; hashes <= (fixed[0] ? fixed[0] : MOST_CHOSEN_HASHES);
         hashes++) {
        uint32_t tables = fixed[1] ? fixed[1] : 1;
        while (!fixed[1] && tables < MOST_CHOSEN_TABLES &&
               retrieval_probability(near, hashes, tables) < target)
            tables++;
        if (retrieval_probability(near, hashes, tables) < target) break;
        double retrieved = 0;
        for (size_t i = 0; i < count; i++)
            retrieved += retrieval_probability(far[i], hashes, tables) / (double)count;
        /* Cycles for a row, roughly: hashing it, looking it up in each page, and estimating what comes back.
         */
        double cost = hashes * tables * (20 + fmin((double)m->shape.dimension, 1024) / 8) +
                      tables * 200 * (double)divide_up(row_count, BUCKET_ROWS) +
                      60 * retrieved * (double)row_count;
        if (cost >= least) continue;
        least = cost;
        m->hashes = hashes;
        m->table_count = tables;
    }
}
