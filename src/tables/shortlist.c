#include "tables/shortlist.h"

#include <stdlib.h>
#include <string.h>

#include "kernels/kernels.h"

/* The least and the greatest of the keys in (low, high]. */
static void key_range(const float *keys, size_t count, float low, float high, float range[2])
{
    range[0] = high;
    range[1] = low;
    for (size_t i = 0; i < count; i++) {
        if (keys[i] > low && keys[i] < range[0]) range[0] = keys[i];
        if (keys[i] <= high && keys[i] > range[1]) range[1] = keys[i];
    }
}

float select_bound(const float *keys, size_t count, size_t least, size_t most)
{
    const select_kernels *select = kernels()->select;
    float range[2];
    select->range(keys, count, range);
    float low = range[0], high = range[1];
    /* Too few keys are at or below `low`, once that is checked, and too many at or below `high`. */
    size_t below = 1, above = count;
    const float aim = (float)(least + most) / 2;
    if (least == 1 && most == 1) return low;
    for (unsigned round = 1;; round++) {
        float share = round % 4 ? (aim - (float)below + 0.5F) / (float)(above - below + 1) : 0.5F;
        float bound = low + (high - low) * share;
        if (round % 12 == 0 || !(bound > low && bound < high)) {
            /* Ties or outliers defeat interpolation: step to real keys. */
            if (select->count_up_to(keys, count, low) >= least) return low;
            key_range(keys, count, low, high, range);
            high = range[1];
            bound = range[0];
            if (bound == high) return high;
        }
        size_t kept = select->count_up_to(keys, count, bound);
        if (kept >= least && kept <= most) return bound;
        if (kept < least) {
            low = bound;
            below = kept;
        } else {
            high = bound;
            above = kept;
        }
    }
}

static void drop_ties(shortlist *list, float bound, uint32_t last_tied_place)
{
    uint32_t kept = 0;
    for (size_t i = 0, count = list->count; i < count; i++) {
        float key = list->keys[kept] = list->keys[i];
        uint32_t place = list->places[kept] = list->places[i];
        kept += (key < bound) | (place <= last_tied_place);
    }
    list->count = kept;
}

/* The least place that leaves `wanted` entries when ties at `bound` beyond it are dropped. */
static uint32_t last_tied_place(const shortlist *list, float bound, size_t wanted)
{
    uint32_t low = 0, high = UINT32_MAX;
    while (low < high) {
        uint32_t middle = low + (high - low) / 2, kept = 0;
        for (size_t i = 0; i < list->count; i++)
            kept += (list->keys[i] < bound) | (list->places[i] <= middle);
        if (kept >= wanted)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

size_t count_below(const float *keys, size_t count, float bound)
{
    uint32_t total = 0;
    for (size_t i = 0; i < count; i++) total += keys[i] < bound;
    return total;
}

void shortlist_cut_at(shortlist *list, float bound, size_t most)
{
    kernels()->select->keep_up_to(list, bound);
    if (list->count <= most) return;
    if (count_below(list->keys, list->count, bound) == most)
        kernels()->select->keep_up_to(list, nextafterf(bound, -INFINITY));
    else
        drop_ties(list, bound, last_tied_place(list, bound, most));
}

void shortlist_cut(shortlist *list, size_t least, size_t most)
{
    if (list->count <= most) return;
    list->cutoff = select_bound(list->keys, list->count, least, most);
    shortlist_cut_at(list, list->cutoff, most);
}

static int compare_neighbors(const void *a, const void *b)
{
    return neighbor_before(b, a) - neighbor_before(a, b);
}

enum { SMALL_LIST = 32, SELECTED_LIST = 1024 };

/* Each entry's place is the number of smaller keys, which vectorises; ties take the next free places. */
static void sort_small(neighbor *list, size_t count)
{
    neighbor sorted[SMALL_LIST];
    float keys[SMALL_LIST];
    uint8_t taken[SMALL_LIST] = {0};
    const size_t padded = count <= SMALL_LIST / 2 ? SMALL_LIST / 2 : SMALL_LIST;
    for (size_t i = 0; i < SMALL_LIST; i++) keys[i] = INFINITY;
    for (size_t i = 0; i < count; i++) keys[i] = list[i].key;
    for (size_t i = 0; i < count; i++) {
        uint32_t first = 0;
        for (size_t j = 0; j < padded; j++) first += keys[j] < keys[i];
        size_t place = first + taken[first]++;
        for (; place > first && sorted[place - 1].id > list[i].id; place--) sorted[place] = sorted[place - 1];
        sorted[place] = list[i];
    }
    memcpy(list, sorted, count * sizeof *list);
}

static void swap(neighbor *a, neighbor *b)
{
    neighbor held = *a;
    *a = *b;
    *b = held;
}

/* Moves the median of three to its final place, without a branch on the entries, and returns that place. */
static size_t partition(neighbor *list, size_t count)
{
    neighbor *first = list, *middle = list + count / 2, *last = list + count - 1;
    if (neighbor_before(middle, first)) swap(middle, first);
    if (neighbor_before(last, first)) swap(last, first);
    if (neighbor_before(middle, last)) swap(middle, last);
    const neighbor pivot = *last;
    size_t before = 0;
    for (size_t i = 0; i + 1 < count; i++) {
        const neighbor entry = list[i];
        list[i] = list[before];
        list[before] = entry;
        before += (entry.key < pivot.key) | ((entry.key == pivot.key) & (entry.id < pivot.id));
    }
    swap(&list[before], last);
    return before;
}

/* Quicksort of the first `wanted` places, which hands a list that splits badly to qsort. */
static void sort_first(neighbor *list, size_t count, size_t wanted, unsigned splits_left)
{
    for (; count > SMALL_LIST && splits_left; splits_left--) {
        const size_t pivot = partition(list, count);
        if (pivot + 1 < wanted)
            sort_first(list + pivot + 1, count - pivot - 1, wanted - pivot - 1, splits_left - 1);
        count = pivot;
    }
    if (count > SMALL_LIST)
        qsort(list, count, sizeof *list, compare_neighbors);
    else
        sort_small(list, count);
}

size_t neighbors_keep_best(neighbor *list, size_t count, size_t top)
{
    if (top && count > top + 4 && count <= SELECTED_LIST) {
        float keys[SELECTED_LIST];
        for (size_t i = 0; i < count; i++) keys[i] = list[i].key;
        float bound = select_bound(keys, count, top, top + 2);
        size_t kept = 0;
        for (size_t i = 0; i < count; i++) {
            list[kept] = list[i];
            kept += keys[i] <= bound;
        }
        count = kept;
    }
    const size_t wanted = top ? min_size(count, top) : count;
    if (count > 1) sort_first(list, count, wanted, 64);
    return wanted;
}
