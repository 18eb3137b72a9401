#include "data/name_finder.h"

#include <string.h>
#include <xxhash.h>

typedef uint16_t tag;

enum { STEP_BYTES = 1 << 20, CANDIDATES_AT_ONCE = 16 };

static tag tag_of(const char *name)
{
    return (tag)XXH3_64bits(name, strlen(name));
}

static uint64_t largest_share(const column *names)
{
    return divide_up(names->count, (uint64_t)names->team->size);
}

uint64_t name_finder_bytes(const column *names)
{
    return names->count ? largest_share(names) * sizeof(tag) + 2 * STEP_BYTES : 0;
}

static dibit_status fill_tags(name_finder *finder, column *names, turn own)
{
    const uint64_t step = STEP_BYTES / column_row_bytes(names) + 1, count = own.end - own.first;
    tag *tags = buffer_resize(&finder->tags, count * sizeof *tags);
    dibit_status status = agree(names->team, tags ? DIBIT_OK : out_of_memory());
    for (uint64_t done = 0; done < largest_share(names) && status == DIBIT_OK; done += step) {
        const uint64_t start = min_size(done, count), taken = min_size(step, count - start);
        status = agree(names->team, column_read(names, own.first + start, taken, &finder->names));
        for (size_t i = 0; i < taken && status == DIBIT_OK; i++)
            tags[start + i] = tag_of(rows_at(&finder->names, i, NULL));
    }
    finder->filled = status == DIBIT_OK;
    return status;
}

dibit_status find_name(name_finder *finder, column *names, const id_set *removed, const char *name,
                       uint64_t *id)
{
    const turn own = team_turn(names->team, 0, names->count, names->count);
    dibit_status status = finder->filled ? DIBIT_OK : fill_tags(finder, names, own);
    const tag *tags = (const tag *)finder->tags.data, wanted = tag_of(name);
    uint64_t next = own.first, found = UINT64_MAX;
    for (bool more = true; more && status == DIBIT_OK;) {
        uint64_t candidates[CANDIDATES_AT_ONCE];
        size_t count = 0;
        for (; next < own.end && count < CANDIDATES_AT_ONCE; next++)
            if (tags[next - own.first] == wanted && !id_set_has(removed, next)) candidates[count++] = next;
        status = column_gather(names, candidates, count, &finder->names);
        for (size_t i = 0; i < count && status == DIBIT_OK && found == UINT64_MAX; i++)
            if (strcmp(rows_at(&finder->names, i, NULL), name) == 0) found = candidates[i];
        if (found != UINT64_MAX) next = own.end;
        more = team_max(names->team, next < own.end);
    }
    *id = team_min(names->team, found);
    return status;
}

void name_finder_free(name_finder *finder)
{
    buffer_free(&finder->tags);
    rows_free(&finder->names);
}
