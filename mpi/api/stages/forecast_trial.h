/* The small join behind a forecast, and the timing of scratch. */
#ifndef DIBIT_MPI_API_STAGES_FORECAST_TRIAL_H
#define DIBIT_MPI_API_STAGES_FORECAST_TRIAL_H

#include "tuning/forecast.h"

/* Collective over the data's ranks, of which the first gets the result. With NULL it is local, and generates
 * rows. It takes a few seconds. */
dibit_status run_forecast_trial(const forecast_question *q, dibit_data *data, forecast_trial *trial);

#endif
