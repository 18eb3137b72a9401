#include "commands/theory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "coding/codes.h"
#include "commands.h"

enum { MOST_VALUES = 100000, DEFAULT_TRIALS = 10000 };

static const struct {
    const char *flag, *column, *range;
    double low, high; /* both left out */
} axes[AXES] = {
    [AXIS_CODE_WIDTH] = {"--code-width", "w", "from 0.001 to 20", 0.000999999, 20.000001},
    [AXIS_BIN_WIDTH] = {"--bin-width", "w1", "above 0", 0, INFINITY},
    [AXIS_FACTOR] = {"--factor", "c", "at least 1", 0.999999999, INFINITY},
    [AXIS_RHO] = {"--rho", "rho", "strictly between -1 and 1", -1, 1},
};

/* Reads a number or FROM:TO:STEP, and moves `text` to the comma or the end after it. */
static bool read_item(const char **text, double item[3])
{
    int count = 0;
    for (char *end;; *text = end + 1) {
        item[count] = strtod(*text, &end);
        if (end == *text || !isfinite(item[count++])) return false;
        *text = end;
        if (*end != ':' || count == 3) break;
    }
    if (count == 1) item[1] = item[0], item[2] = 1;
    return count != 2 && item[1] >= item[0] && item[2] > 0 && (**text == ',' || !**text);
}

static dibit_status read_values(int axis, const char *list, buffer *values)
{
    const double slack = 1e-9; /* in steps: 0.1 x 3 is to reach 0.3, and -0.3 plus that is to be 0 */
    const char *text = list;
    do {
        double item[3];
        if (!read_item(&text, item))
            return fail_usage("%s takes numbers and rising ranges FROM:TO:STEP, joined by commas, not '%s'",
                              axes[axis].flag, list);
        for (int i = 0; i <= (item[1] - item[0]) / item[2] + slack; i++) {
            double value = item[0] + i * item[2];
            if (i && fabs(value - round(value)) < slack * item[2]) value = round(value) + 0.0;
            if (!(value > axes[axis].low && value < axes[axis].high))
                return fail_usage("%s has the value %g, but each must be %s", axes[axis].flag, value,
                                  axes[axis].range);
            if (values->size == MOST_VALUES * sizeof value)
                return fail_usage("%s has over %d values", axes[axis].flag, MOST_VALUES);
            buffer_append(values, &value, sizeof value);
            if (values->failed) return out_of_memory();
        }
    } while (*text++);
    return DIBIT_OK;
}

static dibit_status read_axes(const invocation *call, const theory_table *table, buffer values[AXES])
{
    const char *given[AXES] = {[AXIS_CODE_WIDTH] = call->theory.code_widths,
                               [AXIS_BIN_WIDTH] = call->theory.bin_widths,
                               [AXIS_FACTOR] = call->theory.factors,
                               [AXIS_RHO] = call->theory.rhos};
    if (!table->simulated && (call->options.projections || call->theory.trials || call->options.seed))
        return fail_usage("--projections, --trials and --seed belong to the table 'simulation'");
    if (call->options.projections > MAX_PROJECTIONS)
        return fail_usage("--projections must be at most %d", MAX_PROJECTIONS);
    dibit_status status = DIBIT_OK;
    for (int axis = 0; axis < AXES && status == DIBIT_OK; axis++) {
        if (table->defaults[axis])
            status = read_values(axis, given[axis] ? given[axis] : table->defaults[axis], &values[axis]);
        else if (given[axis])
            status = fail_usage("the table '%s' does not depend on %s", table->name, axes[axis].flag);
    }
    return status;
}

typedef struct {
    size_t count;
    const char *names[AXES + THEORY_COLUMNS];
    double values[AXES + THEORY_COLUMNS];
} table_row;

static void print_row(const table_row *row, bool first, bool json)
{
    for (size_t i = 0; i < row->count && first && !json; i++)
        printf("%s%c", row->names[i], i + 1 < row->count ? '\t' : '\n');
    if (json) fputs(first ? "[\n  {" : ",\n  {", stdout);
    for (size_t i = 0; i < row->count; i++) {
        if (i) fputs(json ? ", " : "\t", stdout);
        if (json) printf("\"%s\": ", row->names[i]);
        if (isfinite(row->values[i]))
            printf("%.*g", json ? 12 : 7, row->values[i] + 0.0);
        else
            fputs(json ? "null" : "nan", stdout);
    }
    putchar(json ? '}' : '\n');
}

/* Steps to the next combination; false after the last. */
static bool advance(size_t places[AXES], const buffer values[AXES])
{
    for (int axis = AXES - 1; axis >= 0; axis--) {
        if (++places[axis] < values[axis].size / sizeof(double)) return true;
        places[axis] = 0;
    }
    return false;
}

static dibit_status print_table(const invocation *call, const theory_table *table, const buffer values[AXES])
{
    theory_point point = {.projections =
                              call->options.projections ? call->options.projections : PAPER_PROJECTIONS,
                          .trials = call->theory.trials ? call->theory.trials : DEFAULT_TRIALS,
                          .seed = call->options.seed};
    size_t places[AXES] = {0};
    bool first = true;
    do {
        table_row row = {0};
        for (int axis = 0; axis < AXES; axis++) {
            if (!values[axis].data) continue;
            row.names[row.count] = axes[axis].column;
            row.values[row.count++] = point.at[axis] = ((const double *)values[axis].data)[places[axis]];
        }
        dibit_status status = table->fill(&point, row.values + row.count);
        if (status != DIBIT_OK) return status;
        for (const char *const *name = table->columns; *name; name++) row.names[row.count++] = *name;
        print_row(&row, first, call->json);
        first = false;
    } while (advance(places, values) && !ferror(stdout));
    if (call->json) puts("\n]");
    return DIBIT_OK;
}

int command_theory(const invocation *call)
{
    const theory_table *table = theory_tables;
    while (call->paths.count && table->name && strcmp(table->name, call->paths.items[0]) != 0) table++;
    if (!table->name)
        return conclude(call, fail_usage("there is no table '%s'; the tables are information, probabilities, "
                                         "gain, collisions and simulation",
                                         call->paths.items[0]));
    buffer values[AXES] = {0};
    dibit_status status = read_axes(call, table, values);
    if (status == DIBIT_OK) status = print_table(call, table, values);
    for (int axis = 0; axis < AXES; axis++) buffer_free(&values[axis]);
    return conclude(call, status);
}
