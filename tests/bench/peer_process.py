"""The process that is timed for a peer: file to file, as its user would write it."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from files import PAIR, Array, read_unit_rows, write_neighbors
from libraries import make_peer
from peers import Peer, Setting


def batches(peer: Peer, ids: Array) -> list[Array]:
    return [ids[start : start + peer.batch] for start in range(0, len(ids), peer.batch)]


def join(peer: Peer, top: int, setting: Setting, output: Path) -> None:
    count = peer.rows.shape[0]
    found, scores = np.empty((count, top), np.int32), np.empty((count, top), np.float32)
    for ids in batches(peer, peer.join_order()):
        found[ids], scores[ids] = peer.others(ids, top, setting)
    write_neighbors(output, found, scores)


def pairs(peer: Peer, similarity: float, setting: Setting, output: Path) -> None:
    parts = []
    for ids in batches(peer, peer.join_order()):
        left, right = peer.within(ids, similarity, setting)
        wanted = left != right if setting.mirror else left < right
        left, right = left[wanted], right[wanted]
        parts.append(np.minimum(left, right) << 32 | np.maximum(left, right))
    keys = np.concatenate(parts)
    if setting.mirror:
        keys.sort()
        keys = keys[np.diff(keys, prepend=-1) != 0]
    left, right = keys >> 32, keys & 0xFFFFFFFF
    scores = peer.cosines(left, right)
    near = scores >= similarity
    table = np.empty(np.count_nonzero(near), PAIR)
    table["query"], table["neighbor"], table["score"] = left[near], right[near], scores[near]
    np.save(output, table)


def query(peer: Peer, job: dict[str, Any], setting: Setting, output: Path) -> None:
    queries, top = read_unit_rows(Path(job["queries"])), job["top"]
    peer.load(Path(job["index"]), queries.shape[1])
    found, scores = np.empty((len(queries), top), np.int32), np.empty((len(queries), top), np.float32)
    for start in range(0, len(queries), peer.batch):
        part = slice(start, start + peer.batch)
        found[part], scores[part] = peer.search(queries[part], top, setting)
    write_neighbors(output, found, scores)


def main(job: dict[str, Any]) -> None:
    peer, setting, output = make_peer(job["candidate"]), Setting(**job["setting"]), Path(job["output"])
    if job["task"] == "query":
        query(peer, job, setting, output)
    else:
        peer.read(Path(job["data"]))
        peer.build()
    if job["task"] == "build":
        peer.save(output)
    elif job["task"] == "join":
        join(peer, job["top"], setting, output)
    elif job["task"] == "pairs":
        pairs(peer, job["similarity"], setting, output)
    print(peer.compile_seconds)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
