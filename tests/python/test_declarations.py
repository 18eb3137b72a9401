"""The package's declarations, against what the compiler makes of dibit.h."""

import ctypes
import re

from conftest import PROGRAM, ROOT
from dibit import __version__, _native
from reference import run

STRUCTS = [
    "Array",
    "Results",
    "Event",
    "Options",
    "Phase",
    "Group",
    "Report",
    "Example",
    "SurveyStep",
    "Survey",
    "Description",
]


def test_layouts_and_enumerations(tmp_path):
    claims = []
    for name in STRUCTS:
        struct, c_name = getattr(_native, name), "dibit" + re.sub("([A-Z])", r"_\1", name).lower()
        may_grow = issubclass(struct, _native.Growing) or name in ("Results", "Event")
        claims.append(f"sizeof({c_name}) {'>=' if may_grow else '=='} {ctypes.sizeof(struct)}")
        for field, kind in struct._fields_:
            member = f"(({c_name} *)0)->{field}"
            claims.append(f"offsetof({c_name}, {field}) == {getattr(struct, field).offset}")
            claims.append(f"sizeof {member} == {ctypes.sizeof(kind)}")
            claims.append(f"_Generic({member}, double: 1, default: 0) == {int(kind is ctypes.c_double)}")
    for prefix, words in [
        ("", _native.TYPES),
        ("", [status.name for status in _native.Status]),
        ("EVENT_", [kind.name for kind in _native.EventKind]),
        ("", [{None: "metric_auto", "ip": "inner_product"}.get(word, word) for word in _native.METRICS]),
        ("PRESET_", [word or "none" for word in _native.PRESETS]),
        ("TABLES_", [word or "auto" for word in _native.TABLES]),
        ("ESTIMATOR_", _native.ESTIMATORS),
        ("", [{None: "auto", True: "yes", False: "no"}[choice] for choice in _native.CHOICES]),
    ]:
        claims += [f"DIBIT_{prefix}{word.upper()} == {value}" for value, word in enumerate(words)]
    source = tmp_path / "claims.c"
    source.write_text("#include <dibit.h>\n" + "".join(f'_Static_assert({c}, "{c}");\n' for c in claims))
    assert run("cc", "-fsyntax-only", "-DDIBIT_NO_MPI", "-I", ROOT / "mpi" / "include", source).stderr == ""


def test_the_version_is_the_programs():
    assert run(PROGRAM, "--version").stdout.split()[1] == __version__
