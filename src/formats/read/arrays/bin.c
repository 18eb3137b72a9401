/* fbin, f16bin, u8bin, i8bin and ibin: the row count and the dimension as uint32, then the rows. */
#include "formats/read/reader.h"

dibit_status describe_bin(probe *p)
{
    uint32_t header[2];
    span head = stream_bytes(&p->stream);
    if (span_size(head) < sizeof header) return fail("the file ends in the middle of its header");
    memcpy(header, head.start, sizeof header);
    p->found.declared = header[0];
    p->found.shape.dimension = header[1];
    p->found.start = sizeof header;
    return check_fit(p, describe_dense(p));
}
