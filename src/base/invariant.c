#include "base/invariant.h"

#include <stdio.h>
#include <stdlib.h>

void assertion_failed(const char *condition, const char *file, int line)
{
    fprintf(stderr, "dibit: %s:%d: assertion failed: %s\n", file, line, condition);
    abort();
}
