#include "parse/suggest.h"

#include <stdio.h>
#include <string.h>

#include "base/status.h"
#include "parse/flags.h"

enum { LONGEST_WORD = 40 };

typedef struct {
    const char *typed, *best;
    size_t cost;
} guess;

static size_t least_of(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Insertions, deletions, changes and swaps of adjacent letters. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t rows = strnlen(a, LONGEST_WORD), columns = strnlen(b, LONGEST_WORD);
    size_t cost[LONGEST_WORD + 1][LONGEST_WORD + 1] = {{0}};
    for (size_t i = 0; i <= rows; i++)
        for (size_t j = 0; j <= columns; j++) {
            cost[i][j] = i + j;
            if (i == 0 || j == 0) continue;
            size_t best = least_of(cost[i - 1][j], cost[i][j - 1]) + 1;
            best = least_of(best, cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = least_of(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    return cost[rows][columns];
}

/* A candidate is near if a third of the letters or fewer differ, or if one word holds the other. */
static void consider(guess *g, const char *candidate)
{
    size_t length = strlen(g->typed), cost = edit_distance(g->typed, candidate);
    bool holds = length >= 3 && (strstr(candidate, g->typed) || strstr(g->typed, candidate));
    if (!holds && cost > (length + 1) / 3) return;
    if (g->best && cost >= g->cost) return;
    g->best = candidate;
    g->cost = cost;
}

dibit_status refuse_command(const char *word)
{
    if (word[0] == '-')
        return fail_usage("a command must come before '%.40s'; 'dibit --help' lists the commands", word);
    guess g = {.typed = word};
    for (const command *c = commands; c->name; c++) consider(&g, c->name);
    if (g.best) return fail_usage("unknown command '%.40s'; did you mean '%s'?", word, g.best);
    return fail_usage("unknown command '%.40s'; 'dibit --help' lists the commands", word);
}

static dibit_status refuse_misplaced(const command *c, const char *name, unsigned owners)
{
    char list[128] = "";
    for (const command *owner = commands; owner->name; owner++)
        if (owner->bit & owners)
            snprintf(strchr(list, 0), sizeof list - strlen(list), "%s%s", *list ? ", " : "", owner->name);
    return fail_usage("%s does not take --%s, which is for %s", c->name, name, list);
}

dibit_status refuse_flag(const command *c, const char *word)
{
    char name[LONGEST_WORD + 1];
    int length = (int)least_of(strcspn(word, "="), LONGEST_WORD);
    snprintf(name, sizeof name, "%.*s", length, word);
    guess g = {.typed = name + strspn(name, "-")};
    unsigned owners = 0;
    for (const flag *f = flags; f->name; f++) {
        if (f->commands & c->bit) consider(&g, f->name);
        if (strcmp(f->name, g.typed) == 0) owners |= f->commands;
    }
    if (owners && !(owners & c->bit)) return refuse_misplaced(c, g.typed, owners);
    if (g.best) return fail_usage("unknown flag %s; did you mean --%s?", name, g.best);
    return fail_usage("unknown flag %s; 'dibit %s --help-all' lists the flags", name, c->name);
}
