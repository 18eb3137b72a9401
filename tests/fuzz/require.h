#ifndef DIBIT_TESTS_REQUIRE_H
#define DIBIT_TESTS_REQUIRE_H

#include <stdio.h>
#include <stdlib.h>

#include "base/status.h"

#define require(condition) ((condition) ? (void)0 : broken(#condition, __LINE__))

static inline _Noreturn void broken(const char *condition, int line)
{
    fprintf(stderr, "line %d: %s does not hold (last message: %s)\n", line, condition, dibit_error_message());
    abort();
}

#endif
