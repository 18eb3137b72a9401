/* Making a trained or stored model ready for use. */
#ifndef DIBIT_TABLES_PREPARE_H
#define DIBIT_TABLES_PREPARE_H

#include "coding/model.h"

/* Checks the stored arrays and makes the projection's panels and the router. */
dibit_status model_prepare(model *m);

#endif
