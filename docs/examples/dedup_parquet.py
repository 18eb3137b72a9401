"""Copies a folder of Parquet files, without the rows whose vectors nearly repeat an earlier row's.

    python dedup_parquet.py SOURCE TARGET --column embedding --min-similarity 0.95

The vectors are held in memory; the other columns pass through a batch at a time.
"""

import argparse
from pathlib import Path

import dibit
import pyarrow as pa
import pyarrow.parquet as pq

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("source", type=Path)
parser.add_argument("target", type=Path)
parser.add_argument("--column", default="embedding")
parser.add_argument("--min-similarity", type=float, default=0.95)
arguments = parser.parse_args()

paths = sorted(arguments.source.rglob("*.parquet"))
if not paths:
    parser.error(f"{arguments.source} holds no Parquet files")
if arguments.target.exists():
    parser.error(f"{arguments.target} exists")

vectors = pa.concat_tables(pq.ParquetFile(path).read([arguments.column]) for path in paths)
keep = dibit.dedup(
    vectors, vector_field=arguments.column, min_similarity=arguments.min_similarity, groups="direct"
).keep

first = 0
for path in paths:
    source, copy = pq.ParquetFile(path), arguments.target / path.relative_to(arguments.source)
    copy.parent.mkdir(parents=True, exist_ok=True)
    with pq.ParquetWriter(copy, source.schema_arrow) as writer:
        for batch in source.iter_batches():
            writer.write_batch(batch.filter(keep[first : first + len(batch)]))
            first += len(batch)
print(f"kept {keep.sum()} of {len(keep)} rows")
