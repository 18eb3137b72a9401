#include "commands.h"

/* clang-format off */
const command commands[] = {
    {"join", FOR_JOIN, command_join, true, 1, SIZE_MAX, "DATA... [--with DATA] [-o OUT]",
     "Find the neighbours of every row, in data files or an index",
     {"mpirun -np 8 dibit join data.fbin -o graph.ibin",
      "dibit join new.npy --with old.index --min-similarity 0.9 -o pairs.tsv"}},
    {"dedup", FOR_DEDUP, command_dedup, true, 1, SIZE_MAX, "DATA... --min-similarity S [-o OUT]",
     "Group near-duplicate rows, and say which of each group to keep",
     {"mpirun -np 8 dibit dedup parts/ --min-similarity 0.98 -o groups.tsv",
      "dibit dedup data.npy --metric l2 --max-distance 0.5 -o groups.csv"}},
    {"build", FOR_BUILD, command_build, true, 1, SIZE_MAX, "DATA... -o INDEX",
     "Make an index of data files",
     {"mpirun -np 8 dibit build data.fbin -o data.index",
      "dibit build parts/ --metric l2 --vectors none -o small.index"}},
    {"add", FOR_ADD, command_add, true, 2, SIZE_MAX, "INDEX DATA...",
     "Append rows to an index",
     {"dibit add data.index more.fbin"}},
    {"query", FOR_QUERY, command_query, true, 1, SIZE_MAX, "INDEX [QUERIES...] [-o OUT]",
     "Search an index: from files, line by line, or over a socket",
     {"mpirun -np 8 dibit query data.index queries.npy --top 100 -o found.tsv",
      "echo 'row 7' | dibit query data.index"}},
    {"eval", FOR_EVAL, command_eval, false, 2, 2, "RESULT TRUTH",
     "Measure the recall of a result against exact answers",
     {"dibit eval graph.ibin exact.ibin",
      "dibit eval found.tsv data.h5 --top 10 --json"}},
    {"info", FOR_INFO, command_info, true, 1, SIZE_MAX, "PATH... [--verify]",
     "Describe an index or data files, and check them",
     {"dibit info data.fbin",
      "mpirun -np 8 dibit info data.index --verify --json"}},
    {0}
};
/* clang-format on */
