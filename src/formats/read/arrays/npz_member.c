#include "formats/read/arrays/npz_member.h"

#include <minizip/unzip.h>
#include <stdio.h>

enum { SKIP_BYTES = 1 << 16 };

dibit_status npz_open(const input_file *file, npz_member *m)
{
    m->zip = unzOpen64(file->path);
    return m->zip ? DIBIT_OK : fail("this is not a .npz file, or it was cut short");
}

void npz_close(npz_member *m)
{
    if (m->zip) unzClose(m->zip);
    m->zip = NULL;
}

static dibit_status take(npz_member *m, void *bytes, size_t count)
{
    if (!count || unzReadCurrentFile(m->zip, bytes, (unsigned)count) == (int)count) return DIBIT_OK;
    return fail("the array %s is damaged or cut short", m->name);
}

static dibit_status read_header(npz_member *m, size_t *size)
{
    char lead[NPY_LEAD_BYTES];
    dibit_status status = take(m, lead, sizeof lead);
    if (status == DIBIT_OK) status = measure_npy_header((span){lead, lead + sizeof lead}, size);
    if (status != DIBIT_OK) return status;
    buffer whole = {0};
    char *text = buffer_resize(&whole, *size);
    status = text ? take(m, mempcpy(text, lead, sizeof lead), *size - sizeof lead) : out_of_memory();
    if (status == DIBIT_OK) status = parse_npy_header((span){text, text + *size}, &m->header);
    buffer_free(&whole);
    return status;
}

/* Leaves `name` empty for what is not an array. */
static dibit_status read_name(npz_member *m, unz_file_info64 *facts)
{
    memset(m->name, 0, sizeof m->name);
    if (unzGetCurrentFileInfo64(m->zip, facts, m->name, sizeof m->name - 1, NULL, 0, NULL, 0) != UNZ_OK)
        return fail("the list of the file's arrays is damaged");
    size_t length = strlen(m->name);
    bool is_array = length > 4 && strcmp(m->name + length - 4, ".npy") == 0 && !strpbrk(m->name, "\n\r");
    m->name[is_array ? length - 4 : 0] = 0;
    return DIBIT_OK;
}

static dibit_status enter(npz_member *m)
{
    unz_file_info64 facts;
    dibit_status status = read_name(m, &facts);
    if (status != DIBIT_OK) return status;
    if (facts.flag & 1 || unzOpenCurrentFile(m->zip) != UNZ_OK)
        return fail("the array %s is damaged, encrypted, or packed by another method than deflate", m->name);
    const uint64_t start = unzGetCurrentFileZStreamPos64(m->zip);
    size_t size;
    status = read_header(m, &size);
    if (status != DIBIT_OK) return status;
    m->bytes = facts.uncompressed_size - size;
    m->passed = 0;
    m->start = facts.compression_method ? 0 : start + size;
    return DIBIT_OK;
}

bool npz_has(npz_member *m, const char *name)
{
    char whole[2 * MAX_KEY_BYTES];
    snprintf(whole, sizeof whole, "%.*s%s", MAX_KEY_BYTES, name, has_extension(name, "npy") ? "" : ".npy");
    return unzGoToFirstFile(m->zip) == UNZ_OK && unzLocateFile(m->zip, whole, 1) == UNZ_OK;
}

dibit_status npz_find(npz_member *m, const char *name)
{
    return npz_has(m, name) ? enter(m) : fail("the file has no array %s", name);
}

dibit_status npz_next(npz_member *m, bool is_first)
{
    unz_file_info64 facts;
    int result = is_first ? unzGoToFirstFile(m->zip) : unzGoToNextFile(m->zip);
    for (; result == UNZ_OK; result = unzGoToNextFile(m->zip)) {
        dibit_status status = read_name(m, &facts);
        if (status != DIBIT_OK || *m->name) return status == DIBIT_OK ? enter(m) : status;
    }
    m->name[0] = 0;
    return result == UNZ_END_OF_LIST_OF_FILE ? DIBIT_OK : fail("the list of the file's arrays is damaged");
}

dibit_status npz_read(npz_member *m, uint64_t offset, void *bytes, size_t count)
{
    if (offset > m->bytes || count > m->bytes - offset)
        return fail("the array %s is shorter than its shape", m->name);
    dibit_status status = offset < m->passed ? enter(m) : DIBIT_OK;
    for (char skipped[SKIP_BYTES]; m->passed < offset && status == DIBIT_OK; m->passed += SKIP_BYTES)
        status = take(m, skipped, min_size(offset - m->passed, SKIP_BYTES));
    if (status == DIBIT_OK) status = take(m, bytes, count);
    m->passed = offset + count;
    if (status == DIBIT_OK && m->passed == m->bytes && unzCloseCurrentFile(m->zip) == UNZ_CRCERROR)
        return fail("the array %s is damaged: its checksum does not match", m->name);
    return status;
}
