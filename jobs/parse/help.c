#include "parse/help.h"

#include <stdio.h>
#include <string.h>

#include "kernels/kernels.h"
#include "parse/flags.h"

enum { HELP_COLUMN = 27 };

char *openblas_get_config(void);

void print_overview(void)
{
    puts("dibit finds near neighbours among vectors, alone or under mpirun or srun.\n");
    printf("  %s\n\nCommands:\n", commands[0].examples[0]);
    for (const command *c = commands; c->name; c++) printf("  %-10s%s\n", c->name, c->summary);
    puts("\n'dibit COMMAND --help' has examples and flags; 'dibit --version' names the\n"
         "kernels and libraries in use. Exit status: 0 done, 1 failed, 2 wrong usage,\n"
         "75 stopped at a checkpoint.");
}

static void print_flags(const command *c, bool common)
{
    for (const flag *f = flags; f->name; f++) {
        if (!(f->commands & c->bit) || ((f->common & c->bit) != 0) != common) continue;
        int width = f->letter ? printf("  -%c, --%s", f->letter, f->name) : printf("  --%s", f->name);
        if (f->value) width += printf(" %s", f->value);
        if (width + 2 > HELP_COLUMN) {
            putchar('\n');
            width = 0;
        }
        printf("%*s%s\n", HELP_COLUMN - width, "", f->help);
    }
}

void print_help(const command *c, bool all)
{
    printf("%s.\n\n", c->summary);
    for (size_t i = 0; i < sizeof c->examples / sizeof *c->examples && c->examples[i]; i++)
        printf("  %s\n", c->examples[i]);
    printf("\nUsage: dibit %s %s\n", c->name, c->arguments);
    print_flags(c, true);
    if (all) {
        puts("\nExpert flags:");
        print_flags(c, false);
    } else {
        printf("\nDefaults are in brackets. Expert flags: dibit %s --help-all\n", c->name);
    }
}

dibit_status print_version(void)
{
    dibit_status status = kernels_check();
    if (status != DIBIT_OK) return status;
    printf("dibit %s\nkernels: %s (available:", DIBIT_VERSION, kernels()->name);
    for (size_t i = 0; kernels_available(i); i++) printf(" %s", kernels_available(i)->name);

    char library[MPI_MAX_LIBRARY_VERSION_STRING];
    int length;
    MPI_Get_library_version(library, &length);
    printf(")\nMPI: %.*s\nBLAS: %s\n", (int)strcspn(library, ",\n"), library, openblas_get_config());
    return DIBIT_OK;
}
