#include "output/forms.h"

static void start_form(result_form *f)
{
    f->starts.size = f->ids.size = f->scores.size = f->errors.size = 0;
    buffer_append(&f->starts, &(uint64_t){0}, sizeof(uint64_t));
}

static void add_entry(result_form *f, uint64_t id, float score, float error)
{
    buffer_append(&f->ids, &id, sizeof id);
    buffer_append(&f->scores, &score, sizeof score);
    buffer_append(&f->errors, &error, sizeof error);
}

static void end_list(result_form *f)
{
    buffer_append(&f->starts, &(uint64_t){f->ids.size / sizeof(uint64_t)}, sizeof(uint64_t));
}

static dibit_status finish_form(result_form *f, const dibit_results *lists, bool has_errors)
{
    f->results = (dibit_results){.first_query = lists->first_query,
                                 .query_count = lists->query_count,
                                 .starts = (const uint64_t *)f->starts.data,
                                 .ids = (const uint64_t *)f->ids.data,
                                 .scores = (const float *)f->scores.data,
                                 .errors = has_errors ? (const float *)f->errors.data : NULL};
    return f->starts.failed || f->ids.failed || f->scores.failed || f->errors.failed ? out_of_memory()
                                                                                     : DIBIT_OK;
}

dibit_status form_with_self(result_form *f, const dibit_results *lists, float score)
{
    start_form(f);
    for (size_t list = 0; list < lists->query_count; list++) {
        add_entry(f, lists->first_query + list, score, 0);
        for (uint64_t i = lists->starts[list]; i < lists->starts[list + 1]; i++)
            add_entry(f, lists->ids[i], lists->scores[i], lists->errors ? lists->errors[i] : 0);
        end_list(f);
    }
    return finish_form(f, lists, lists->errors != NULL);
}

dibit_status form_as_matches(result_form *f, const dibit_results *lists, uint64_t *matched)
{
    start_form(f);
    for (size_t list = 0; list < lists->query_count; list++) {
        const uint64_t first = lists->starts[list];
        const bool has_match = lists->starts[list + 1] > first;
        add_entry(f, has_match ? lists->ids[first] : NO_MATCH, has_match ? lists->scores[first] : NAN, 0);
        end_list(f);
        *matched += has_match;
    }
    return finish_form(f, lists, false);
}

void restore_entry(const data_views *v, uint64_t *id, float *score, float *error)
{
    if (*id != NO_MATCH) *id = own_id(v->of_rows, *id);
    if (v->bits && error) *error *= 2 * fmaxf(*score, *error / 2);
    if (v->bits) *score = error ? *score * *score : rintf(*score * *score);
}

dibit_status form_restored(result_form *f, const data_views *v, const result_shape *shape,
                           const dibit_results *viewed, uint64_t first, uint64_t end)
{
    start_form(f);
    for (uint64_t query = first, place = viewed_place(v->of_queries, first); query < end; query++) {
        const bool took_part = own_id(v->of_queries, place) == query;
        const uint64_t *starts =
            took_part ? viewed->starts + (place++ - viewed->first_query) : (const uint64_t[]){0, 0};
        if (!took_part && shape->kind == OUTPUT_GROUPS) add_entry(f, NO_MATCH, worst_score(shape->metric), 0);
        for (uint64_t i = starts[0]; i < starts[1]; i++) {
            uint64_t id = viewed->ids[i];
            float score = viewed->scores ? viewed->scores[i] : 0,
                  error = viewed->errors ? viewed->errors[i] : 0;
            restore_entry(v, &id, &score, viewed->errors ? &error : NULL);
            add_entry(f, id, score, error);
        }
        end_list(f);
    }
    return finish_form(f, &(dibit_results){.first_query = first, .query_count = end - first},
                       shape->estimates);
}

void form_free(result_form *f)
{
    buffer_free(&f->starts);
    buffer_free(&f->ids);
    buffer_free(&f->scores);
    buffer_free(&f->errors);
}
