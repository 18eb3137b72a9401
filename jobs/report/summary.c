#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "report/console.h"
#include "report/report.h"

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static void print_groups(const invocation *call, const dibit_report *r)
{
    fprintf(stderr, "  rows     %s to keep, %s to drop\n", count_text(r->groups).text,
            count_text(r->queries - r->groups).text);
    for (size_t i = 0; i < sizeof r->largest_groups / sizeof *r->largest_groups && r->largest_groups[i].rows;
         i++)
        fprintf(stderr, "%s%s%s (group %" PRIu64 ")", i ? ", " : "  largest  ",
                count_text(r->largest_groups[i].rows).text, i ? "" : " rows", r->largest_groups[i].id);
    if (!r->largest_groups[0].rows) return;
    fputc('\n', stderr);
    if (call->options.groups == DIBIT_GROUPS_DIRECT) return;
    if (isnan(r->chained_share))
        fputs("  groups   chains of pairs, so a dropped row may be far from its kept one: see --groups "
              "direct\n",
              stderr);
    if (!r->exact) fputs("  groups   a missed pair can split a group\n", stderr);
}

static void print_outcome(const invocation *call, const dibit_report *r)
{
    unsigned bit = call->command->bit;
    if (bit == FOR_DEDUP && call->with.count)
        fprintf(stderr, "%s row%s against", count_text(r->queries).text, plural(r->queries));
    else if (bit == FOR_DEDUP)
        fprintf(stderr, "%s group%s among", count_text(r->groups).text, plural(r->groups));
    else if (bit == FOR_QUERY || bit == FOR_JOIN)
        fprintf(stderr, "%s neighbour%s for %s quer%s among", count_text(r->results).text, plural(r->results),
                count_text(r->queries).text, r->queries == 1 ? "y" : "ies");
    else
        fputs("an index of", stderr);
    fprintf(stderr, " %s row%s of dimension %s\n", count_text(r->rows).text, plural(r->rows),
            count_text(r->dimension).text);
    if (bit == FOR_DEDUP) print_groups(call, r);
    if (r->skipped_rows) fprintf(stderr, "  skipped  %s rows\n", count_text(r->skipped_rows).text);
    if (r->resumed_rows)
        fprintf(stderr, "  resumed  %s rows from the checkpoint\n", count_text(r->resumed_rows).text);
}

static void print_recall(const dibit_report *report, const char *sampled)
{
    if (report->exact)
        fputs("  recall   exact\n", stderr);
    else if (isnan(report->recall) || report->sample_queries == 0)
        fputs("  recall   unknown: the sample holds too few true neighbours to tell\n", stderr);
    else
        fprintf(stderr, "  recall   %.3f (95%% interval %.3f to %.3f, from %s %s)\n", report->recall,
                report->recall_low, report->recall_high, count_text(report->sample_queries).text, sampled);
    if (report->provable_recall > 0)
        fprintf(stderr, "  provable %.3f chance of retrieving a pair at the threshold\n",
                report->provable_recall);
}

void print_index_recall(const dibit_report *report)
{
    print_recall(report, "of the index's own rows");
}

void print_live_recall(const dibit_report *report)
{
    if (report->exact) return;
    if (isnan(report->live_recall))
        fputs("  live     unknown: no typed vector has been checked\n", stderr);
    else if (!report->live_queries)
        fputs("  live     exact, since typed vectors fell short\n", stderr);
    else
        fprintf(stderr, "  live     %.3f, from %s typed vectors that were checked exactly\n",
                report->live_recall, count_text(report->live_queries).text);
}

static void print_stages(const dibit_report *r)
{
    const bool estimates = r->estimator && strcmp(r->estimator, "scan") != 0;
    fprintf(stderr, "  stages   %s%s%s%s\n",
            r->postings      ? "rare terms"
            : r->waves       ? "buckets"
            : r->table_count ? "hash tables"
                             : "scan of cells",
            estimates ? ", estimator " : "", estimates ? r->estimator : "", r->refined ? ", exact pass" : "");
}

void print_method(const dibit_report *report)
{
    if (report->exact || report->projections == 0) return;
    if (report->probes || report->postings) print_stages(report);
    if (report->postings) {
        fprintf(stderr, "  method   up to %s postings a query, depth %u\n", count_text(report->postings).text,
                report->depth);
        return;
    }
    if (report->tables == DIBIT_TABLES_CELLS)
        fprintf(stderr, "  method   %s %s%s", count_text(report->cells).text,
                report->waves ? "bucket" : "cell", plural(report->cells));
    else
        fprintf(stderr, "  method   %u table%s of %u hashes", report->table_count,
                plural(report->table_count), report->hashes);
    if (report->waves) fprintf(stderr, " with %s copies", count_text(report->copies).text);
    fprintf(stderr, ", %u %s", report->projections,
            report->waves && report->refined ? "dimensions" : "projections");
    if (report->probes) fprintf(stderr, ", %u probe%s", report->probes, plural(report->probes));
    if (report->hops) fprintf(stderr, ", %u hop%s", report->hops, plural(report->hops));
    if (report->depth) fprintf(stderr, ", depth %u", report->depth);
    if (report->probes) fputs(report->refined ? ", exact scores" : ", estimated scores", stderr);
    fputc('\n', stderr);
}

static void print_resources(const invocation *call, const dibit_report *r)
{
    double seconds = console_seconds();
    uint64_t handled = r->queries ? r->queries : r->rows;
    handled -= r->resumed_rows < handled ? r->resumed_rows : handled;
    fprintf(stderr, "  speed    %s on %u rank%s of %u thread%s", time_text(seconds).text, r->ranks,
            plural(r->ranks), r->threads, plural(r->threads));
    if (!(call->command->bit & (FOR_ADD | FOR_REMOVE))) /* whose counts of rows are of the whole index */
        fprintf(stderr, ", %s %s a second", count_text((uint64_t)((double)handled / seconds)).text,
                call->command->bit == FOR_QUERY ? "queries" : "rows");
    fputc('\n', stderr);
    if (r->index_bytes && r->rows)
        fprintf(stderr, "  index    %s, %.1f bytes a row\n", bytes_text((double)r->index_bytes).text,
                (double)r->index_bytes / (double)r->rows);
    fprintf(stderr, "  memory   %s on the largest rank, of %s allowed",
            bytes_text((double)r->peak_memory).text, bytes_text((double)r->memory_cap).text);
    if (r->spilled_bytes) fprintf(stderr, "; %s spilled", bytes_text((double)r->spilled_bytes).text);
    fputc('\n', stderr);
}

static void print_phases(const dibit_report *r)
{
    fprintf(stderr, "  %-14s%12s%11s%12s%13s\n", "phase", "time", "imbalance", "sent", "peak memory");
    for (const dibit_phase *p = r->phases; p < r->phases + r->phase_count; p++)
        fprintf(stderr, "  %-14s%12s%11.2f%12s%13s\n", p->name, time_text(p->seconds).text, p->imbalance,
                bytes_text((double)p->bytes_sent).text, bytes_text((double)p->peak_memory).text);
}

void print_summary(const invocation *call, const dibit_report *report)
{
    console_start_message();
    fprintf(stderr, "dibit %s: ", call->command->name);
    print_outcome(call, report);
    if (!(call->command->bit & (FOR_BUILD | FOR_ADD | FOR_REMOVE))) print_recall(report, "sampled queries");
    if (call->command->bit == FOR_DEDUP && !report->exact && !isnan(report->row_recall))
        fprintf(stderr, "  by rows  %.3f of the rows that have a match were given one\n", report->row_recall);
    print_method(report);
    print_resources(call, report);
    print_phases(report);
}
