"""From a candidate to its peer."""

from typing import Any

from descent import FaissDescent
from peers import Faiss, Hnswlib, Peer, Pynndescent, Scann, Scipy

LIBRARIES = {
    "faiss": Faiss,
    "faiss-nndescent": FaissDescent,
    "scann": Scann,
    "hnswlib": Hnswlib,
    "pynndescent": Pynndescent,
    "scipy": Scipy,
}


def make_peer(candidate: dict[str, Any]) -> Peer:
    return LIBRARIES[candidate["library"]](**candidate)
