/* fvecs, bvecs and ivecs: each row is an int32 dimension, then its values. */
#include "formats/read/reader.h"

dibit_status describe_vecs(probe *p)
{
    int32_t dimension;
    span head = stream_bytes(&p->stream);
    if (span_size(head) < sizeof dimension) return fail("the file ends in the middle of its first row");
    memcpy(&dimension, head.start, sizeof dimension);
    p->found.shape.dimension = (uint32_t)dimension;
    p->found.dense.counted = true;
    return check_fit(p, describe_dense(p));
}
