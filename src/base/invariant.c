#include "base/invariant.h"

#undef NDEBUG
#include <assert.h>

/* The C library reports it, as for any assert, so that dibit's library itself uses no stream. */
void assertion_failed(const char *condition, const char *file, int line)
{
    __assert_fail(condition, file, (unsigned)line, "dibit");
}
