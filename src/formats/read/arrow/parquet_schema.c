/* From Parquet's types to Arrow's. */
#include <stdio.h>

#include "formats/read/arrow/parquet_column.h"

enum { MOST_LEVELS = 16 };

static enum ArrowType integer_type(int bits, bool is_signed)
{
    switch (bits) {
    case 8: return is_signed ? NANOARROW_TYPE_INT8 : NANOARROW_TYPE_UINT8;
    case 16: return is_signed ? NANOARROW_TYPE_INT16 : NANOARROW_TYPE_UINT16;
    case 32: return is_signed ? NANOARROW_TYPE_INT32 : NANOARROW_TYPE_UINT32;
    case 64: return is_signed ? NANOARROW_TYPE_INT64 : NANOARROW_TYPE_UINT64;
    default: return NANOARROW_TYPE_NA;
    }
}

static enum ArrowType value_type(const carquet_schema_node_t *leaf)
{
    const carquet_logical_type_t *logical = carquet_schema_node_logical_type(leaf);
    const carquet_logical_type_id_t meaning = logical ? logical->id : CARQUET_LOGICAL_UNKNOWN;
    const carquet_physical_type_t stored = carquet_schema_node_physical_type(leaf);
    const int bits = stored == CARQUET_PHYSICAL_INT32 ? 32 : stored == CARQUET_PHYSICAL_INT64 ? 64 : 0;
    if (meaning == CARQUET_LOGICAL_INTEGER && logical->params.integer.bit_width <= bits)
        return integer_type(logical->params.integer.bit_width, logical->params.integer.is_signed);
    if (meaning == CARQUET_LOGICAL_FLOAT16 && stored == CARQUET_PHYSICAL_FIXED_LEN_BYTE_ARRAY &&
        carquet_schema_node_type_length(leaf) == 2)
        return NANOARROW_TYPE_HALF_FLOAT;
    if ((meaning == CARQUET_LOGICAL_STRING || meaning == CARQUET_LOGICAL_ENUM) &&
        stored == CARQUET_PHYSICAL_BYTE_ARRAY)
        return NANOARROW_TYPE_STRING;
    if (meaning != CARQUET_LOGICAL_UNKNOWN) return NANOARROW_TYPE_NA;
    switch (stored) {
    case CARQUET_PHYSICAL_BOOLEAN: return NANOARROW_TYPE_UINT8;
    case CARQUET_PHYSICAL_FLOAT: return NANOARROW_TYPE_FLOAT;
    case CARQUET_PHYSICAL_DOUBLE: return NANOARROW_TYPE_DOUBLE;
    default: return integer_type(bits, true);
    }
}

/* How many names at the end of the path only spell out a list of plain values; -1 for any other repetition.
 */
static int list_levels(const carquet_schema_node_t *leaf, const char *const *path, int depth)
{
    const bool repeats = carquet_schema_node_repetition(leaf) == CARQUET_REPETITION_REPEATED;
    if (repeats)
        return depth > 1 && is_one_of((span){path[depth - 1], strchr(path[depth - 1], 0)}, "array element");
    return depth > 2 && is_one_of((span){path[depth - 2], strchr(path[depth - 2], 0)}, "list bag array") ? 2
                                                                                                         : -1;
}

dibit_status parquet_column_schema(const carquet_schema_t *all, int32_t index,
                                   const carquet_schema_node_t *leaf, struct ArrowSchema *out)
{
    const char *path[MOST_LEVELS];
    int depth = carquet_schema_column_path(all, index, path, MOST_LEVELS);
    for (int i = 0; i < depth; i++) path[i] = path[i] ? path[i] : "";
    const int repeats = carquet_schema_max_rep_level(all, index),
              levels = repeats && depth ? list_levels(leaf, path, depth) : 0;
    enum ArrowType type = value_type(leaf);
    if (repeats > 1 || levels < 0 || (repeats && type == NANOARROW_TYPE_STRING)) type = NANOARROW_TYPE_NA;
    depth = repeats > 1 ? 1 : levels > 0 ? depth - levels : depth;
    char name[2 * MAX_KEY_BYTES] = "";
    for (int i = 0; i < depth; i++) {
        const size_t used = strlen(name);
        snprintf(name + used, sizeof name - used, "%s%s", i ? "." : "", path[i]);
    }
    const bool is_list = repeats && type != NANOARROW_TYPE_NA;
    if (ArrowSchemaSetType(out, is_list ? NANOARROW_TYPE_LIST : type) || ArrowSchemaSetName(out, name) ||
        (is_list && ArrowSchemaSetType(out->children[0], type)))
        return out_of_memory();
    return DIBIT_OK;
}
