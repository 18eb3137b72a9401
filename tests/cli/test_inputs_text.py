"""Text files as people have them give the clean file's rows, or one error, at any rank count."""

import csv
import gzip
import json

import numpy as np
import pandas as pd
import pytest
from input_cases import Cases
from input_files import lines
from scipy.sparse import csr_matrix
from sklearn.datasets import dump_svmlight_file

ROWS = np.random.default_rng(1).normal(size=(9, 4)).astype("f4")
NAMES = ["the", "a b", 'say "hi"', "né,e", "#tag", "1990", "NA", "=1+1", "日本\U0001f600"]
TOKENS = ["the", ",", '"', "1990", "#tag", ". . .", "route 66", "nan", "né"]
CLEAN = lines(ROWS)
HEADED = "a,b,c,d\n" + CLEAN
FRAME = pd.DataFrame(ROWS)
RECORDS = "".join(json.dumps({"id": n, "v": r}) + "\n" for n, r in zip(NAMES, ROWS.tolist(), strict=True))
PAIRS = "".join("1 " + " ".join(f"{i}:{v}" for i, v in enumerate(row)) + "\n" for row in ROWS)


@pytest.fixture
def cases(tmp_path):
    return Cases(tmp_path)


def test_encodings_and_line_ends(cases):
    samples = {
        "csv": (HEADED, None),
        "txt": (lines(ROWS, " ", TOKENS), TOKENS),
        "vec": ("9 4\n" + lines(ROWS, " ", TOKENS).replace("\n", " \n"), TOKENS),
        "jsonl": (RECORDS, NAMES),
        "svm": (PAIRS, None),
    }
    for extension, (text, names) in samples.items():
        variants = {
            **{code: text.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
            "crlf": text.replace("\n", "\r\n"),
            "cr": text.replace("\n", "\r"),
            "no final newline": text.rstrip("\n"),
            "blank lines": "\n \n" + text.replace("\n", "\n\n"),
            "packed": gzip.compress(text.encode("utf-16")),
        }
        for name, content in variants.items():
            cases.file(f"{name}.{extension.upper()}", content, ROWS, names=names)
        cases.file(f"{extension} without extension", text, ROWS, names=names)
    latin = "n\xe9,1,2\nb,3,4\n".encode("latin-1")
    cases.file("latin.csv", latin, [[1, 2], [3, 4]], names=["n\ufffd", "b"], note="not UTF-8")
    cases.check()


def test_tables(cases):
    named = FRAME.set_axis(NAMES)
    numbers = [str(i) for i in range(9)]
    for name, content, more in [
        ("clean", CLEAN, {"note": ""}),
        ("headed", HEADED, {"note": ""}),
        ("title", "Vectors, 2024\n\n" + HEADED, {"note": "above line 4 are skipped"}),
        ("padded-title", "Vectors,,,\n,,,\n" + HEADED + ",,,\n", {"note": "only separators"}),
        ("comments", "# a,b,c,d\n" + CLEAN + "# the end\n", {}),
        ("spaced", CLEAN.replace(",", " , "), {}),
        ("trailing", HEADED.replace("\n", ",\n"), {}),
        ("aligned", "".join("".join(f"{v!s:>14}" for v in row) + "\n" for row in ROWS), {}),
        ("pipes", CLEAN.replace(",", "|"), {}),
        ("pandas", FRAME.to_csv(), {"note": "row index"}),
        ("pandas-twice", FRAME.rename_axis("Unnamed: 0").reset_index().to_csv(), {}),
        ("pandas-filtered", FRAME.set_axis(range(5, 50, 5)).to_csv(), {"note": "row index"}),
        ("pandas-no-index", FRAME.to_csv(index=False), {"note": "--no-header"}),
        ("pandas-no-header", FRAME.to_csv(header=False), {"note": "--id-column none"}),
        ("quoted", FRAME.to_csv(quoting=csv.QUOTE_ALL), {}),
        ("german", "sep=;\n" + FRAME.to_csv(sep=";", decimal=","), {"note": "decimal marks"}),
        ("german-bare", CLEAN.replace(",", ";").replace(".", ","), {}),
        ("german-tabs", CLEAN.replace(",", "\t").replace(".", ","), {}),
        ("german-quoted", FRAME.to_csv(decimal=","), {}),
        ("label", FRAME.assign(label=range(9)).add_prefix("").to_csv(index=False), {"note": "label"}),
        ("names", named.to_csv(), {"names": NAMES, "note": "names the rows"}),
        ("names-no-header", named.to_csv(header=False, sep="\t"), {"names": NAMES}),
        ("names-last", FRAME.assign(name=NAMES).to_csv(index=False), {"names": NAMES}),
        ("numeric-ids", FRAME.rename_axis("ID").to_csv(), {"names": numbers}),
        ("r", '"a" "b" "c" "d"\n' + lines(ROWS, " ", [f'"{i + 1}"' for i in range(9)]), {"note": "index"}),
        ("arrays", pd.DataFrame({"n": 3, "e": [str(r.tolist()) for r in ROWS]}).to_csv(), {}),
    ]:
        cases.file(name + ".csv", content, ROWS, **more)
    cases.add("pandas.csv", ROWS, {"id_column": 1}, names=numbers)
    cases.add(["pandas.csv", "numeric-ids.csv"], np.r_[ROWS, ROWS], {"id_column": "none"})
    cases.add("pandas-no-header.csv", np.c_[range(9), ROWS], {"id_column": "none"})
    cases.add("pandas-no-index.csv", np.r_[[range(4)], ROWS], {"header": False})
    cases.add("clean.csv", ROWS[1:], {"header": True})
    cases.add("headed.csv", ROWS[:, [0, 2, 3]], {"id_column": "b"}, names=[str(v) for v in ROWS[:, 1]])
    cases.add("headed.csv", "--id-column e is neither", {"id_column": "e"})
    cases.add("headed.csv", "line 1: column 1: 'a' is not a number", {"header": False})
    wholes = np.c_[[7, 3, 9, 4, 1, 8, 2, 6, 5], ROWS]
    cases.file("wholes.csv", lines(ROWS, ",", list("739418265")), wholes, note="--id-column 1")
    cases.file("bare-list.tsv", "a\t1,2,3\nb\t4,5,6\n", [[1, 2, 3], [4, 5, 6]], names=["a", "b"])
    for name in ["rooms.tsv", "rooms.txt"]:
        cases.file(name, "room 12\t1\t2\nroom 7\t3\t4\n", [[1, 2], [3, 4]], names=["room 12", "room 7"])
    cases.file("inches.tsv", '"\t1\t2\n5"\t3\t4\n', [[1, 2], [3, 4]], names=['"', '5"'])
    cases.file("blanks-and-commas.txt", "1,5 2,5\n3,5 4,5\n", [[1.5, 2.5], [3.5, 4.5]])
    cases.file("error-first.csv", "#DIV/0!,2,3,4\n" + CLEAN, "line 1: column 1: '#DIV/0!' is not a number")
    cases.file("error-last.csv", CLEAN + "####,2,3,4\n", "line 10: column 1: '####' is not a number")
    cases.file("zero-byte.csv", "name,x\na\0,1\n", "line 2: this is binary data")
    cases.file("unclosed.csv", 'a,1,2\n"b,3,4\n', "line 2: a quoted field is never closed")
    cases.file("one-row.csv", "0,1,2", [[0, 1, 2]])
    cases.file("one-column.csv", "x\n1.5\n-2\n", [[1.5], [-2]])
    cases.file("missing.csv", "1,,3\n4,NA,inf\n7,8,\n", [[1, np.nan, 3], [4, np.nan, np.inf], [7, 8, np.nan]])
    cases.file("short.csv", CLEAN + "1,2\n", "line 10: the other rows have 4 columns, and this has 2")
    cases.add("short.csv", ROWS, {"rows": "0:9"})
    cases.file("short-first.csv", "1,2\n" + CLEAN, "line 1: the other rows have 4")
    cases.file("long.csv", CLEAN + "1,2,3,4,5\n" + CLEAN, "and this has 5; the first 9 rows are whole")
    cases.file("typo.csv", "1.5x,2,3,4\n" + CLEAN, "line 1: column 1: '1.5x' is not a number")
    cases.file("two-marks.csv", CLEAN.replace(",", ";") + "1;2,5;3;4\n", "'2,5' has a decimal comma")
    cases.file("thousands.tsv", "1,234\t5\n22,100\t7\n", "decimals or thousands")
    cases.file("dressed.csv", '"1,234.5",1.5\n"2,234.5",2.5\n', "'1,234.5' is not a number")
    cases.file("text-inside.csv", "a,1,x,2\nb,3,y,4\n", "column 3 holds text")
    for name, content in {"empty.csv": "", "blank.csv": "\n\n", "header.csv": "a,b\n"}.items():
        cases.file(name, content, f"{name}: there are no rows")
    cases.file("prose.txt", "Dear reader,\nno numbers here.\n", "no line holds numbers")
    cases.check()


def test_words_json_and_libsvm(cases):
    words = lines(ROWS, " ", TOKENS)
    cases.file("cut.vec", "12 4\n" + words, "promises 12 rows, but the file holds 9; the first 9 rows")
    cases.add("cut.vec", ROWS[2:], {"rows": "2:9"}, names=TOKENS[2:])
    cases.add("cut.vec", ROWS, {"rows": "0:9", "id_column": "none"})
    cases.file("more.vec", "8 4\n" + words, "promises 8 rows, but the file holds more")
    cases.file(
        "short.txt", words + "w 1.5 2.5 3.5\n", "line 10: the other rows have 4 values, and this has 3"
    )
    cases.file("long.txt", words + "w 1.5 2.5 3.5 4.5 5.5\n", "4 values, and this has more")
    cases.file("space.vec", "2 2\na 1 2\n  3 4\n", [[1, 2], [3, 4]], names=["a", " "])

    two = '{"a": [1, 2], "meta": {"b": [[], "]\\""]}, "b": [3, null, "5"], "id": 7}\n'
    cases.file("two.jsonl", two, "--vector-field")
    cases.add("two.jsonl", [[3, np.nan, 5]], {"vector_field": "b"}, names=["7"])
    cases.add("two.jsonl", 'no field "c"', {"vector_field": "c"})
    cases.file("array.json", "[\n" + RECORDS.replace("}\n", "},\n") + "]\n", ROWS, names=NAMES)
    cases.file("one-array.json", json.dumps(ROWS.tolist()), ROWS)
    cases.file("null.jsonl", '{"v": null}\n{"v": [NaN, -Infinity]}\n', [[np.nan, np.nan], [np.nan, -np.inf]])
    cases.file("cut.jsonl", RECORDS[:-9], "line 9: not valid JSON")
    cases.file("lacking.jsonl", RECORDS + '{"id": "x"}', 'line 10: the field "v" is missing')
    cases.file("ragged.jsonl", "[1, 2]\n[3]\n", "line 2: the first row has 2 values, and this has 1")
    cases.file("deep.jsonl", '{"v": [1], "x": ' + "[" * 100_000, "nest at most 64")

    matrix = csr_matrix(np.where(ROWS > 0.3, ROWS, 0))
    dump_svmlight_file(matrix, range(9), str(cases.folder / "one.svm"), zero_based=False, query_id=range(9))
    cases.add("one.svm", matrix, {"one_based": True}, note="")
    cases.add("one.svm", np.c_[np.zeros(9), matrix.toarray()], note="--one-based")
    cases.file("odd.svm", "1,2 3:1 0:2 1:0 # c\n-1\n 2:5\n", [[2, 0, 0, 1], [0, 0, 0, 0], [0, 0, 5, 0]])
    cases.add("odd.svm", "line 1: index 0", {"one_based": True})
    # A file that happens to lack index 0 keeps the base of the other.
    cases.file("no-zero.svm", "0 1:7\n", [[0, 7]])
    cases.add(["no-zero.svm", "odd.svm"], [[0, 7, 0, 0], [2, 0, 0, 1]], {"rows": "0:2"})
    widest = csr_matrix(([1.0], [2**31 - 1], [0, 1]), shape=(1, 2**31))
    cases.file("widest.svm", f"0 {2**31}:1\n", widest, {"one_based": True})
    cases.add("widest.svm", "past the limit of 2^31")
    cases.file("twice.svm", "0 1:1\n0 2:1 2:3\n", "line 2: an index is given twice")
    cases.file("cut.svm", "0 1:1\n0 2:1 3:", "line 2: '3:' is not index:value")
    cases.check()


def test_parts_of_long_files_meet_exactly(cases):
    """Ranks cut a file at arbitrary bytes: no row may be lost or read twice, and lines keep their numbers."""
    generator = np.random.default_rng(2)
    rows = generator.normal(size=(7000, 5)).astype("f4")
    names = [f"row {i}" + '\n"x",' * (i % 3) for i in range(len(rows))]
    text = lines(rows)
    wrapped = pd.DataFrame(rows, names).to_csv()
    cases.file("plain.csv", text, rows)
    cases.add("plain.csv", rows[3000:3100], {"rows": "3000:3100"})
    cases.add("plain.csv", rows[:5], {"rows": ":5"})
    cases.file("wide.csv", text.encode("utf-16"), rows)
    cases.file(
        "members.csv.gz", gzip.compress(text[:999].encode()) + gzip.compress(text[999:].encode()), rows
    )
    cases.file("wrapped.csv", wrapped, rows, names=names)
    cases.file("wrapped.csv.gz", gzip.compress(wrapped.encode(), 1), rows, names=names)
    late = [f"row {i}" + "\n1,2,3,4,5,6\n" * (i > 4000) for i in range(len(rows))]
    cases.file("wrapped-late.csv", pd.DataFrame(rows).assign(name=late).to_csv(index=False), rows, names=late)
    bad = (text + "\noops\n" + text + "oops\n").encode()
    cases.file("bad.csv", bad, "line 7002: column 1: 'oops'")
    cases.file("bad.csv.gz", gzip.compress(bad, 1), "--rows 0:7000 takes just those")
    cases.add("bad.csv.gz", rows, {"rows": "0:7000"})
    packed = gzip.compress(text.encode(), 1)
    cases.file("cut.csv.gz", packed[:100_000], "the gzip data was cut short; the first")
    cases.file("altered.csv.gz", packed[:-8] + bytes(8), "the gzip data is damaged")
    for count in range(1, 25):
        small = generator.integers(5, 120, size=(count, 2))
        cases.file(f"small-{count}.csv", lines(small), small)
    cases.check(1, 3, 7)


def test_limits(cases):
    cases.file("endless.csv.gz", gzip.compress(b"1," * (33 << 20), 1), "a line may have at most 64 MiB")
    cases.file("wide.csv", "1," * 2**20 + "1\n", "a dense row has 1 to 1048576 values")
    cases.file("name.vec", "a" * 70_000 + " 1 2\n", "a name may have at most 65535 bytes")
    cases.file("claim.vec", f"{10**17} {10**17}\na 1 2\n", "a dense row has")
    cases.file("blank.csv", "\n" * 2**21 + CLEAN, "blank lines")
    cases.check(1)
