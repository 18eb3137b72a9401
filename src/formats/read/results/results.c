#include "formats/read/results/results.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/files.h"
#include "formats/write/writer.h"

dibit_status results_take(result_file *f, void *bytes, size_t count)
{
    if (fread(bytes, 1, count, f->file) == count) return DIBIT_OK;
    return ferror(f->file)
               ? fail_on_file(f->path, "read")
               : fail("%s: the file ends too soon, at byte %" PRIu64 ": it was cut short", f->path, f->size);
}

dibit_status results_refuse_groups(const result_file *f)
{
    return fail("%s holds duplicate groups, not neighbours; compare the outputs of join or query", f->path);
}

enum { BLOCK = 1024 };

/* Takes the next `count` int32 ids as those of `query`, or with a fixed width of the queries from there on.
 * Their scores lie at `scores_at`, unless that is 0. */
static dibit_status read_ids(result_file *f, uint64_t query, uint64_t count, uint64_t width,
                             uint64_t scores_at)
{
    int32_t ids[BLOCK];
    float scores[BLOCK];
    dibit_status status = DIBIT_OK;
    for (uint64_t done = 0; status == DIBIT_OK && done < count; done += BLOCK) {
        const size_t step = min_size(count - done, BLOCK);
        status = results_take(f, ids, step * sizeof *ids);
        if (status == DIBIT_OK && scores_at)
            status = file_read(fileno(f->file), f->path, scores_at + done * sizeof *scores, scores,
                               step * sizeof *scores);
        for (size_t i = 0; status == DIBIT_OK && i < step; i++)
            if (ids[i] >= 0)
                f->on_entry(f->context, query + (done + i) / width, (uint64_t)ids[i],
                            scores_at ? scores[i] : NAN);
    }
    return status;
}

static dibit_status read_ivecs(result_file *f)
{
    dibit_status status = DIBIT_OK;
    for (uint64_t at = 0; status == DIBIT_OK && at < f->size; f->query_count++) {
        uint32_t count = 0;
        status = results_take(f, &count, sizeof count);
        at += (1 + (uint64_t)count) * sizeof count;
        if (status == DIBIT_OK && at > f->size)
            return fail("%s: row %" PRIu64 " claims %" PRIu32 " ids, more than the file has left", f->path,
                        f->query_count, count);
        if (status == DIBIT_OK) status = read_ids(f, f->query_count, count, count, 0);
        f->width = max_size(f->width, count);
    }
    return status;
}

static dibit_status read_ibin(result_file *f)
{
    uint32_t header[2];
    dibit_status status = results_take(f, header, sizeof header);
    if (status != DIBIT_OK) return status;
    f->query_count = header[0];
    f->width = header[1];
    const uint64_t count = f->query_count * f->width, ids_bytes = times(count, sizeof(int32_t));
    const uint64_t body = f->size - sizeof header;
    if (body != ids_bytes && body != times(ids_bytes, 2))
        return fail("%s: the header gives %" PRIu32 " lists of %" PRIu32 ", which %" PRIu64
                    " bytes do not hold, with scores or without",
                    f->path, header[0], header[1], f->size);
    return read_ids(f, 0, count, f->width, body == ids_bytes ? 0 : sizeof header + ids_bytes);
}

static const struct {
    const writer *format;
    dibit_status (*read)(result_file *f);
} readers[] = {{&tsv_writer, results_read_tsv},
               {&csv_writer, results_read_csv},
               {&jsonl_writer, results_read_jsonl},
               {&npy_writer, results_read_npy},
               {&ivecs_writer, read_ivecs},
               {&ibin_writer, read_ibin},
               {&hdf5_writer, results_read_hdf5},
               {&protobuf_writer, results_read_protobuf},
               {&parquet_writer, results_read_parquet},
               {&matrix_market_writer, results_read_matrix_market}};

bool results_name_tells(const char *path)
{
    const char *extension = path_extension(path);
    return extension && writer_named(extension);
}

/* big-ann's truth goes by names like bigann-10M and query_gt100.bin, so only its size tells it. */
static const writer *format_of_content(const result_file *f)
{
    union {
        char text[16];
        uint32_t words[4];
    } head = {0};
    if (pread(fileno(f->file), &head, sizeof head, 0) < 8) return NULL;
    if (memcmp(head.text, "\x93NUMPY", 6) == 0) return &npy_writer;
    if (memcmp(head.text, "\x89HDF", 4) == 0) return &hdf5_writer;
    if (memcmp(head.text, "PAR1", 4) == 0) return &parquet_writer;
    if (memcmp(head.text, "%%MatrixMarket", 14) == 0) return &matrix_market_writer;
    const uint64_t ids_bytes = times((uint64_t)head.words[0] * head.words[1], sizeof(int32_t)),
                   body = f->size - 8;
    if (body && (body == ids_bytes || body == times(ids_bytes, 2))) return &ibin_writer;
    return memcmp(head.text, "{\"", 2) == 0 ? &jsonl_writer : NULL;
}

static dibit_status read_opened(result_file *f)
{
    const char *extension = f->input->copy < 0 ? path_extension(f->input->path) : NULL;
    const writer *format = f->format ? writer_named(f->format) : extension ? writer_named(extension) : NULL;
    if (f->format && !format) return fail_usage("--format %s is unknown; use " OUTPUT_FORMATS, f->format);
    if (!format) format = format_of_content(f);
    if (!format && !extension) format = &tsv_writer;
    if (*f->input->dataset && format != &hdf5_writer)
        return fail("%s: only an HDF5 file takes a dataset's name after a colon", f->path);
    for (size_t i = 0; i < sizeof readers / sizeof *readers; i++) {
        if (readers[i].format != format) continue;
        dibit_status status = readers[i].read(f);
        return status == DIBIT_OK && ferror(f->file) ? fail_on_file(f->path, "read") : status;
    }
    return fail("%s: no format of results has the extension .%s; --format takes " OUTPUT_FORMATS, f->path,
                extension);
}

dibit_status results_read(result_file *f)
{
    struct stat about;
    if (stat(f->path, &about) == 0 && S_ISDIR(about.st_mode))
        return fail("%s is a folder, not a file of results", f->path);
    const char *scratch = getenv("TMPDIR");
    buffer list = {0};
    input_file input = {.copy = -1};
    size_t at = 0;
    dibit_status status = list_files(f->path, false, scratch && *scratch ? scratch : "/tmp", &list);
    if (status == DIBIT_OK && (!next_listed(&list, &at, &input) || at < list.size))
        status = fail("%s is a list of files, not a file of results", f->path);
    if (status == DIBIT_OK) {
        f->input = &input;
        f->size = input.size;
        f->file = fopen(input.path, "rbe");
        status = f->file ? read_opened(f) : fail_on_file(f->path, "open");
    }
    if (f->file) fclose(f->file);
    if (input.copy >= 0) close(input.copy);
    f->file = NULL;
    f->input = NULL;
    buffer_free(&list);
    return status;
}
