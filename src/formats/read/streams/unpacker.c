#include "formats/read/streams/unpacker.h"

#include <stdlib.h>
#include <string.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

struct unpacker {
    ZSTD_DCtx *zstd; /* or NULL, for gzip */
    z_stream gzip;
    bool in_member; /* a file may be several members or frames, one after the other */
};

dibit_status unpacker_create(const uint8_t magic[4], unpacker **u)
{
    uint32_t word;
    memcpy(&word, magic, sizeof word);
    bool is_zstd = word == ZSTD_MAGICNUMBER || (word & ~15U) == ZSTD_MAGIC_SKIPPABLE_START;
    *u = NULL;
    if (!is_zstd && memcmp(magic, "\x1f\x8b\x08", 3) != 0) return DIBIT_OK;
    *u = calloc(1, sizeof **u);
    if (*u && is_zstd) (*u)->zstd = ZSTD_createDCtx();
    return *u && (is_zstd ? (*u)->zstd != NULL : inflateInit2(&(*u)->gzip, MAX_WBITS + 16) == Z_OK)
               ? DIBIT_OK
               : out_of_memory();
}

void unpacker_free(unpacker *u)
{
    if (!u) return;
    ZSTD_freeDCtx(u->zstd);
    inflateEnd(&u->gzip);
    free(u);
}

const char *unpacker_name(const unpacker *u)
{
    return u->zstd ? "zstd" : "gzip";
}

static dibit_status run_zstd(unpacker *u, const uint8_t *from, size_t *from_size, uint8_t *to,
                             size_t *to_size)
{
    ZSTD_inBuffer in = {from, *from_size, 0};
    ZSTD_outBuffer out = {to, *to_size, 0};
    size_t result = ZSTD_decompressStream(u->zstd, &out, &in);
    if (ZSTD_getErrorCode(result) == ZSTD_error_frameParameter_windowTooLarge)
        return fail("the zstd data needs a window of more than 128 MiB; pack it without --long");
    if (ZSTD_isError(result)) return fail("the zstd data is damaged: %s", ZSTD_getErrorName(result));
    u->in_member = result != 0;
    *from_size = in.pos;
    *to_size = out.pos;
    return DIBIT_OK;
}

static dibit_status run_gzip(unpacker *u, const uint8_t *from, size_t *from_size, uint8_t *to,
                             size_t *to_size)
{
    z_stream *z = &u->gzip;
    z->next_in = (Bytef *)from;
    z->avail_in = (uInt)*from_size;
    z->next_out = to;
    z->avail_out = (uInt)*to_size;
    if (!u->in_member) {
        /* There may be zeros between members. */
        while (z->avail_in && !*z->next_in) z->next_in++, z->avail_in--;
        u->in_member = z->avail_in && inflateReset(z) == Z_OK;
    }
    int result = u->in_member ? inflate(z, Z_NO_FLUSH) : Z_STREAM_END;
    if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR)
        return fail("the gzip data is damaged: %s", z->msg ? z->msg : zError(result));
    u->in_member = result != Z_STREAM_END;
    *from_size -= z->avail_in;
    *to_size -= z->avail_out;
    return DIBIT_OK;
}

dibit_status unpacker_run(unpacker *u, const uint8_t *from, size_t *from_size, uint8_t *to, size_t *to_size)
{
    if (*from_size || u->in_member) return (u->zstd ? run_zstd : run_gzip)(u, from, from_size, to, to_size);
    *to_size = 0;
    return DIBIT_OK;
}

const char *unpacker_shortfall(const unpacker *u)
{
    return !u->in_member ? NULL : u->zstd ? "the zstd data was cut short" : "the gzip data was cut short";
}
