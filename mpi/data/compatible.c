#include "data/compatible.h"

void settle_metric(dibit_options *o, const dibit_data *rows, const dibit_data *queries)
{
    if (!o->metric && (rows->metric ? rows->metric : queries->metric) == DIBIT_HAMMING)
        o->metric = DIBIT_HAMMING;
}

dibit_status check_metric(dibit_metric asked, dibit_metric built, const char *index_name)
{
    if (!asked || asked == built) return DIBIT_OK;
    return fail("the metric asked for is %s, but %s was built for %s", metric_name(asked), index_name,
                metric_name(built));
}

dibit_status check_shape(row_shape own, const char *own_name, row_shape other, const char *other_name)
{
    /* A sparse file's dimension is only the largest index that it happens to use. */
    if (own.dimension == other.dimension ||
        (other.type == DIBIT_SPARSE && (own.type == DIBIT_SPARSE || other.dimension < own.dimension)) ||
        (own.type == DIBIT_SPARSE && other.dimension > own.dimension))
        return DIBIT_OK;
    return fail("%s has dimension %llu, but %s has dimension %llu", other_name,
                (unsigned long long)other.dimension, own_name, (unsigned long long)own.dimension);
}

dibit_status check_settings(const dibit_options *o, const model *m, const char *index_name)
{
    /* The model of bits is one for l2. */
    const dibit_metric built = scoring_metric(o->metric) == m->metric ? o->metric : m->metric;
    if (check_metric(o->metric, built, index_name) != DIBIT_OK) return DIBIT_FAILED;
    const struct {
        const char *flag;
        double asked, built;
    } settings[] = {
        {"--preset", o->preset, m->preset},
        {"--tables", o->tables, m->tables},
        {"--projections", o->projections, m->projections},
        {"--hashes", o->hashes, m->hashes},
        {"--num-tables", o->table_count, m->table_count},
        {"--code-width", o->code_width, m->code_width},
        {"--bin-width", o->bin_width, m->bin_width},
    };
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++)
        if (settings[i].asked != 0 && settings[i].asked != settings[i].built)
            return fail_usage("%s differs from what %s was built with, which `dibit info` shows",
                              settings[i].flag, index_name);
    return DIBIT_OK;
}

dibit_status check_compatible(const job *j, const model *m, const char *index_name, const dibit_data *data)
{
    dibit_status status = check_settings(&j->options, m, index_name);
    if (status == DIBIT_OK && data->metric && data->metric != m->metric && !j->options.metric)
        status = fail("the metric of %s is %s, but that of %s is %s", data->name, metric_name(data->metric),
                      index_name, metric_name(m->metric));
    return status == DIBIT_OK ? check_shape(m->shape, index_name, data->shape, data->name) : status;
}
