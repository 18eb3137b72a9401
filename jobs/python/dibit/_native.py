"""The declarations of dibit.h and bridge.c, for ctypes.

A struct that can grow is sent with the size that it has here, so a longer one in C changes nothing.
"""

import ctypes
from ctypes import (
    CFUNCTYPE,
    POINTER,
    c_bool,
    c_char,
    c_char_p,
    c_double,
    c_float,
    c_int,
    c_int64,
    c_size_t,
    c_uint32,
    c_uint64,
    c_void_p,
)
from enum import IntEnum
from pathlib import Path
from typing import Any

Status = IntEnum("Status", "OK FAILED USAGE STOPPED", start=0)
EventKind = IntEnum("EventKind", "PROGRESS NOTE WARNING", start=0)
MpiState = IntEnum("MpiState", "NOT_STARTED ENDED ONE_THREAD THREADS_IN_TURN THREADS_AT_ONCE", start=0)

# Each enumeration's values, in order. None is the library's own choice.
TYPES = "float32 float16 float64 uint8 int8 uint16 int16 uint32 int32 uint64 int64 sparse".split()  # noqa: SIM905
METRICS = [None, "cosine", "l2", "ip", "hamming"]
PRESETS = [None, "paper"]
TABLES = [None, "cells", "uniform", "offset", "sign"]
ESTIMATORS = ["mle", "mle5", "linear", "sign", "scan"]
CHOICES = [None, True, False]


def fields(*runs: tuple[Any, str]) -> list[tuple[str, Any]]:
    """A struct's fields, from each type and the names that have it."""
    return [(name, kind) for kind, names in runs for name in names.split()]


class Growing(ctypes.Structure):
    """A struct that begins with its size."""

    def __init__(self, **values: Any) -> None:
        super().__init__(size=ctypes.sizeof(self), **values)


class Array(Growing):
    _fields_ = fields(
        (c_size_t, "size"),
        (c_int, "type"),
        (c_uint64, "dimension"),
        (c_size_t, "count"),
        (c_void_p, "values starts"),
    )


class Results(ctypes.Structure):
    _fields_ = fields(
        (c_uint64, "first_query"),
        (c_size_t, "query_count"),
        (POINTER(c_int64), "starts ids"),
        (POINTER(c_float), "scores errors"),
        (POINTER(c_char_p), "query_names neighbor_names"),
    )


class Event(ctypes.Structure):
    _fields_ = fields((c_int, "kind"), (c_char_p, "text"), (c_uint64, "done total"))


OnEvent = CFUNCTYPE(None, c_void_p, POINTER(Event))
OnResults = CFUNCTYPE(c_bool, c_void_p, POINTER(Results))


class Options(Growing):
    _fields_ = fields(
        (c_size_t, "size"),
        (c_char_p, "format ids id_column vector_field"),
        (c_int, "header"),
        (c_uint64, "first_row end_row"),
        (c_bool, "skip_invalid queries one_based"),
        (c_int, "metric preset tables keep_vectors"),
        (c_uint32, "projections cells hashes table_count"),
        (c_double, "code_width bin_width"),
        (c_uint64, "seed"),
        (c_uint32, "top"),
        (c_double, "min_similarity max_distance recall"),
        (c_bool, "exact"),
        (c_uint32, "probes depth"),
        (c_int, "estimator code_queries refine"),
        (c_char_p, "output output_format"),
        (c_bool, "force"),
        (c_uint32, "threads"),
        (c_uint64, "memory"),
        (c_char_p, "scratch checkpoint"),
        (c_double, "checkpoint_seconds"),
        (POINTER(c_int), "stop"),
        (c_void_p, "context"),
        (OnEvent, "on_event"),
        (OnResults, "on_results"),
        (c_void_p, "on_text"),
        (c_int, "hops"),
        (c_uint32, "unused"),
        (c_int, "groups"),
        (c_bool, "scores include_self as_numbers"),
        (c_char_p, "priority labels label"),
        (c_int, "match"),
        (c_bool, "estimator_named"),
        (c_char_p, "allow"),
        (c_void_p, "allowed_ids"),
        (c_size_t, "allowed_count"),
    )


class Phase(ctypes.Structure):
    _fields_ = fields(
        (c_char_p, "name"), (c_double, "seconds imbalance"), (c_uint64, "bytes_sent peak_memory")
    )


class Group(ctypes.Structure):
    _fields_ = fields((c_uint64, "id rows"))


class Report(Growing):
    _fields_ = fields(
        (c_size_t, "size"),
        (c_uint32, "ranks threads"),
        (c_uint64, "memory_cap peak_memory summed_peak_memory rows dimension queries results groups"),
        (c_uint64, "skipped_rows resumed_rows index_bytes shard_bytes spilled_bytes"),
        (c_uint64, "pairs_scored most_pairs_scored"),
        (c_int, "metric tables"),
        (c_uint32, "projections cells hashes table_count probes depth"),
        (c_bool, "exact refined"),
        (c_double, "target_recall recall recall_low recall_high"),
        (c_uint64, "sample_queries sample_pairs"),
        (c_double, "provable_recall seconds"),
        (c_uint32, "phase_count"),
        (Phase * 16, "phases"),
        (c_uint32, "hops"),
        (c_uint64, "collectives copies waves chunked_buckets"),
        (c_double, "row_recall chained_share"),
        (Group * 5, "largest_groups"),
        (c_double, "live_recall"),
        (c_uint64, "live_queries"),
        (c_char_p, "estimator"),
        (c_uint64, "postings"),
    )


class Example(ctypes.Structure):
    _fields_ = fields((c_uint64, "row match"), (c_float, "score"), (c_char * 128, "row_name match_name"))


class SurveyStep(ctypes.Structure):
    _fields_ = fields(
        (c_double, "threshold rows rows_low rows_high"),
        (c_uint32, "example_count"),
        (Example * 3, "examples"),
    )


class Survey(Growing):
    _fields_ = fields(
        (c_size_t, "size"),
        (c_uint64, "rows sample_rows"),
        (c_int, "metric"),
        (c_uint32, "step_count"),
        (SurveyStep * 12, "steps"),
    )


class Description(Growing):
    _fields_ = fields(
        (c_size_t, "size"),
        (c_uint64, "rows dimension"),
        (c_int, "type metric"),
        (c_bool, "is_index has_vectors has_names"),
        (c_uint32, "format_version"),
        (c_int, "preset tables"),
        (c_uint32, "projections cells hashes table_count"),
        (c_double, "code_width bin_width"),
        (c_uint64, "seed generations segments zero_rows invalid_rows record_bytes bytes fixed_bytes"),
        (c_uint64, "removed_rows"),
        (c_bool, "has_labels"),
    )


def load() -> ctypes.CDLL:
    """ctypes releases the GIL for each call."""
    loaded = ctypes.CDLL(str(Path(__file__).with_name("libdibit_python.so")))
    handle, made, numbers, comm = c_void_p, POINTER(c_void_p), c_void_p, POINTER(c_int64)
    array, options, report = POINTER(Array), POINTER(Options), POINTER(Report)
    results = POINTER(POINTER(Results))
    signatures: dict[str, list[Any]] = {
        "python_version": [c_char_p],
        "python_mpi_state": [c_int],
        "python_mpi_start": [None],
        "python_mpi_end": [None],
        "python_open": [c_int, comm, POINTER(c_char_p), c_size_t, options, made],
        "python_wrap": [c_int, comm, array, made],
        "error_message": [c_char_p],
        "coder_create": [c_int, c_int, c_uint64, options, made],
        "coder_words": [c_size_t, handle],
        "coder_encode": [c_int, handle, array, numbers, numbers],
        "coder_estimate": [None, handle, c_size_t, *[numbers] * 6],
        "coder_free": [None, handle],
        "data_set_priorities": [c_int, handle, numbers, c_size_t],
        "data_set_labels": [c_int, handle, POINTER(c_char_p), c_size_t],
        "data_close": [None, handle],
        "data_describe": [None, handle, POINTER(Description)],
        "build": [c_int, handle, c_char_p, options, report],
        "add": [c_int, handle, c_char_p, options, report],
        "remove": [c_int, handle, numbers, c_size_t, options, report],
        "query": [c_int, handle, handle, options, report],
        "join": [c_int, handle, handle, options, report],
        "dedup": [c_int, handle, options, report],
        "dedup_with": [c_int, handle, handle, options, report],
        "dedup_survey": [c_int, handle, handle, options, POINTER(Survey)],
        "index_load": [c_int, handle, options, made, report],
        "index_search": [c_int, handle, array, options, results, report],
        "index_search_rows": [c_int, handle, numbers, c_size_t, options, results, report],
        "index_free": [None, handle],
    }
    for name, (returned, *arguments) in signatures.items():
        function = getattr(loaded, f"dibit_{name}")
        function.restype, function.argtypes = returned, arguments
    return loaded


library = load()
