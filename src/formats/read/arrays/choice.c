#include "formats/read/arrays/choice.h"

#include <stdio.h>

void offer_array(array_choice *c, span name)
{
    const size_t used = strlen(c->names);
    const bool is_usual = is_one_of(name, VECTOR_KEYS " vectors");
    snprintf(c->names + used, sizeof c->names - used, "%s%.*s", used ? ", " : "", SHOWN(name));
    if (!c->count++ || is_usual) snprintf(c->best, sizeof c->best, "%.*s", (int)span_size(name), name.start);
    c->usual += is_usual;
}

dibit_status choose_array(const array_choice *c, probe *p)
{
    const span best = {c->best, strchr(c->best, 0)};
    if (!c->count) return fail("the file has no array with two axes");
    if (*p->file->dataset) return fail("there is no such array; the file has %s", c->names);
    if (c->count > 1 && c->usual != 1)
        return fail("name the array to read, as in FILE:%.*s; the file has %s", SHOWN(best), c->names);
    (c->count > 1 ? add_warning : add_note)(p, "the rows are the array %.*s (FILE:NAME chooses)",
                                            SHOWN(best));
    return DIBIT_OK;
}
