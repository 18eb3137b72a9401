/* Carrying a failure out of an OpenMP region, since each thread has its own message. */
#ifndef DIBIT_BASE_PARALLEL_H
#define DIBIT_BASE_PARALLEL_H

#include <omp.h>
#include <stdio.h>

#include "base/status.h"

/* Starts as {0}. */
typedef struct {
    dibit_status status;
    size_t item;
    char message[MESSAGE_BYTES];
} failure;

/* Keeps the failure of the lowest item, so that the message does not depend on timing. */
static inline void failure_note(failure *f, size_t item, dibit_status status)
{
    if (status == DIBIT_OK) return;
#pragma omp critical(dibit_failure)
    if (f->status == DIBIT_OK || item < f->item) {
        f->status = status;
        f->item = item;
        snprintf(f->message, sizeof f->message, "%s", dibit_error_message());
    }
}

static inline dibit_status failure_status(const failure *f)
{
    if (f->status != DIBIT_OK) set_message("%s", f->message);
    return f->status;
}

#endif
