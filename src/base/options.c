#include "base/options.h"

#include <string.h>

#include "base/sizes.h"

#define DEFAULT_SEED 0x6469626974 /* "dibit" */

enum { MAX_THREADS = 4096, MAX_DEPTH = 1 << 22 };

const char *metric_name(dibit_metric metric)
{
    return metric == DIBIT_L2              ? "l2"
           : metric == DIBIT_INNER_PRODUCT ? "ip"
           : metric == DIBIT_HAMMING       ? "hamming"
                                           : "cosine";
}

const char *estimator_name(dibit_estimator estimator)
{
    static const char *const names[] = {"mle", "mle5", "linear", "sign", "scan"};
    return names[estimator];
}

static dibit_status check_ranges(const dibit_options *o)
{
    const struct {
        const char *flag;
        double value, low, high;
    } ranges[] = {
        {"--metric", o->metric, 1, DIBIT_HAMMING},
        {"--match", o->match, 1, DIBIT_MATCH_OTHER},
        {"--preset", o->preset, 1, DIBIT_PRESET_PAPER},
        {"--tables", o->tables, 1, DIBIT_TABLES_SIGN},
        {"--estimator", o->estimator, 1, DIBIT_ESTIMATOR_SCAN},
        {"--groups", o->groups, 1, DIBIT_GROUPS_DIRECT},
        {"--projections", o->projections, 1, MAX_PROJECTIONS},
        {"--cells", o->cells, 1, MAX_CELLS / 2.0},
        {"--hashes", o->hashes, 1, MAX_HASHES},
        {"--num-tables", o->table_count, 1, MAX_TABLES},
        {"--code-width", o->code_width, MIN_WIDTH, MAX_WIDTH},
        {"--bin-width", o->bin_width, MIN_WIDTH, MAX_WIDTH},
        {"--top", o->top, 1, MAX_TOP},
        {"--recall", o->recall, 0.01, 1},
        {"--probes", o->probes, 1, MAX_CELLS},
        {"--depth", o->depth, 1, MAX_DEPTH},
        {"--threads", o->threads, 1, MAX_THREADS},
        {"--checkpoint-every", o->checkpoint_seconds, 0, 1e9},
    };
    for (size_t i = 0; i < sizeof ranges / sizeof *ranges; i++)
        if (ranges[i].value != 0 && !(ranges[i].value >= ranges[i].low && ranges[i].value <= ranges[i].high))
            return fail_usage("%s is %.10g, but must be from %.10g to %.10g", ranges[i].flag, ranges[i].value,
                              ranges[i].low, ranges[i].high);
    if (isinf(o->min_similarity)) return fail_usage("--min-similarity must be finite");
    if (isinf(o->max_distance) || o->max_distance < 0)
        return fail_usage("--max-distance must be finite and not negative");
    return DIBIT_OK;
}

static dibit_status check_combinations(const dibit_options *o)
{
    const bool cells = o->tables == DIBIT_TABLES_CELLS, hashed = o->tables > DIBIT_TABLES_CELLS;
    const bool approximate = o->probes || o->depth || o->refine == DIBIT_NO;
    if (!isnan(o->min_similarity) && !isnan(o->max_distance))
        return fail_usage("give --min-similarity or --max-distance, not both");
    if (o->exact && (approximate || (o->recall != 0 && o->recall != 1)))
        return fail_usage("--exact compares everything, so it goes with none of --recall, --probes, --depth "
                          "and --no-refine");
    if (o->priority && (o->labels || o->match))
        return fail_usage("--priority goes with neither --labels nor --match");
    if (o->keep_vectors == DIBIT_NO && (o->exact || o->refine == DIBIT_YES))
        return fail_usage("%s needs the vectors that --vectors none leaves out",
                          o->exact ? "--exact" : "--refine");
    if (cells && (o->hashes || o->table_count || o->bin_width != 0))
        return fail_usage("--hashes, --num-tables and --bin-width are for --tables uniform, offset or sign");
    if (o->cells && (hashed || (!cells && o->preset == DIBIT_PRESET_PAPER)))
        return fail_usage("--cells is for --tables cells");
    return DIBIT_OK;
}

dibit_status options_read(const dibit_options *given, dibit_options *options)
{
    *options = (dibit_options)DIBIT_OPTIONS_INIT;
    if (given && given->size < offsetof(dibit_options, on_text))
        return fail_usage("the options' size is not set: start from DIBIT_OPTIONS_INIT");
    for (size_t i = sizeof *options; given && i < given->size; i++)
        if (((const char *)given)[i])
            return fail_usage("an option is set that only a later release of dibit knows");
    if (given) memcpy(options, given, min_size(given->size, sizeof *options));
    options->size = sizeof *options;
    options->estimator_named |= options->estimator != DIBIT_ESTIMATOR_MLE;
    if (!options->seed) options->seed = DEFAULT_SEED;
    dibit_status status = check_ranges(options);
    return status == DIBIT_OK ? check_combinations(options) : status;
}

dibit_status check_dedup_threshold(const dibit_options *o)
{
    if (isinf(options_limit(o))) return fail_usage("dedup needs --min-similarity S or --max-distance D");
    return o->top ? fail_usage("dedup takes a threshold, and no --top") : DIBIT_OK;
}
