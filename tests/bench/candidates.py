"""The configurations of the peers that the sweep builds. Likely winners come first, to prune the rest.

`sample` is the number of training rows for each cell, and `iterations` the number of k-means rounds.
NN-descent keeps `K` neighbours and `R` reverse ones, and starts from `ntrees` random trees.
"""

from typing import Any

Candidate = dict[str, Any]


def faiss(index: str, **options: Any) -> Candidate:
    return {"library": "faiss", "index": index, "options": options}


def descent(index: str = "", **options: Any) -> Candidate:
    return {"library": "faiss-nndescent", "index": index, "options": options}


def other(library: str, **options: Any) -> Candidate:
    return {"library": library, "index": "", "options": options}


def describe(candidate: Candidate) -> str:
    options = (f"{name}={value}" for name, value in candidate["options"].items())
    return " ".join(word for word in (candidate["library"], candidate["index"], *options) if word)


CANDIDATES = {
    "fashion": [
        descent(K=14, R=24, ntrees=3),
        descent(K=12, R=24, ntrees=4),
        descent(K=16, R=20, ntrees=2),
        descent("SQfp16", K=14, R=24, ntrees=3),
        descent("PCA192,Flat", K=20, R=20, ntrees=3),
        faiss("PCAR128,IVF256,PQ64x4fs,RFlat"),
        faiss("IVF256,PQ196x4fs,RFlat"),
        faiss("PCAR192,IVF256,PQ96x4fs,Refine(SQ8)"),
        faiss("PCAR128,IVF256,PQ128x4fs,RFlat", sample=16, iterations=4),
        faiss("PCAR192,IVF256,PQ96x4fs,RFlat", sample=16),
        faiss("IVF256,PQ392x4fs,RFlat", sample=16, iterations=4),
        faiss("RR,IVF1024,RaBitQfs2", iterations=10),
        faiss("HR,IVF256,RaBitQfs,RFlat"),
        faiss("HR,IVF256,RaBitQfs2,RFlat"),
        faiss("HNSW16", ef_construction=24),
        faiss("HNSW16,SQ8", ef_construction=60),
        faiss("Flat"),
        other("scann", leaves=256, pca=128),
        other("scann", leaves=256, block=4),
        other("scann", leaves=256, block=4, distance="squared_l2"),
        other("hnswlib", M=12, ef_construction=40),
        other("pynndescent", n_neighbors=16),
    ],
    "text": [
        descent(K=24, R=48, ntrees=10),
        descent(K=20, R=60, ntrees=10),
        descent(K=24, R=48, ntrees=5),
        descent("SQ8", K=24, R=48, ntrees=10),
        faiss("IVF512,PQ128x4fs,RFlat", spherical=True),
        faiss("IVF512,PQ128x4fs,RFlat"),
        faiss("IVF512,PQ64x4fs,RFlat", spherical=True),
        faiss("IVF1024,PQ128x4fs,RFlat", spherical=True, sample=64),
        faiss("IVF512,PQ128x4fs,Refine(SQ8)", spherical=True, sample=64),
        faiss("RR,IVF1024,RaBitQfs2", iterations=10, spherical=True),
        faiss("HR,IVF512,RaBitQfs,RFlat", spherical=True),
        faiss("HR,IVF512,RaBitQfs2,RFlat", spherical=True),
        faiss("HNSW16", ef_construction=40),
        faiss("Flat"),
        other("scann", leaves=512),
        other("scann", leaves=512, sample=48, soar=1.5),
        other("scann", leaves=1024, sample=64, anisotropy=0.2, soar=1.5),
        other("hnswlib", M=16, ef_construction=60),
        other("pynndescent", n_neighbors=40),
    ],
    "transformer": [
        descent(K=18, R=36, ntrees=6),
        descent(K=16, R=48, ntrees=8),
        descent(K=20, R=40, ntrees=8),
        descent(K=20, R=60, ntrees=10),
        descent("SQ8", K=20, R=40, ntrees=8),
        faiss("IVF512,PQ96x4fs,RFlat", spherical=True, sample=64),
        faiss("IVF512,PQ192x4fs,RFlat", spherical=True, sample=64),
        faiss("HR,IVF512,RaBitQfs,RFlat", spherical=True),
        faiss("HNSW16", ef_construction=40),
        other("scann", leaves=512, sample=48, soar=1.5),
    ],
    "sift": [
        descent(K=20, R=30, ntrees=12),
        descent(K=16, R=32, ntrees=8),
        descent(K=24, R=36, ntrees=8),
        faiss("IVF1024,PQ64x4fs,RFlat"),
        faiss("IVF2048,PQ64x4fs,RFlat", spherical=True),
        faiss("IVF1024,PQ64x4fs,Refine(SQ8)", spherical=True, sample=64, iterations=8),
        faiss("PCAR64,IVF1024,PQ64x4fs,RFlat"),
        faiss("IVF512,PQ64x4fs,RFlat", spherical=True),
        faiss("PCAR64,IVF512,PQ64x4fs,RFlat"),
        faiss("IVF128,PQ64x4fs,RFlat"),
        faiss("RR,IVF2048,RaBitQfs2", iterations=10),
        faiss("HR,IVF1024,RaBitQfs,RFlat"),
        faiss("HR,IVF1024,RaBitQfs2,RFlat"),
        faiss("HNSW16", ef_construction=40),
        faiss("PiPNN32,SQ8", fanout=[5, 2], leaf=512),
        faiss("PiPNN32", fanout=[10, 3], leaf=1024),
        faiss("Flat"),
        other("scann", leaves=1024),
        other("scann", leaves=1024, anisotropy=0.2, soar=1.5),
        other("scann", leaves=2048, distance="squared_l2"),
        other("hnswlib", M=12, ef_construction=40),
        other("pynndescent", n_neighbors=24),
    ],
    "code": [
        descent(K=22, R=40, ntrees=10),
        descent(K=20, R=48, ntrees=16),
        faiss("IVF1024,SQ8", spherical=True, sample=64, iterations=8),
        faiss("IVF2048,PQ64x4fs,RFlat", spherical=True),
        faiss("IVF1024,PQ64x4fs,RFlat", spherical=True),
        faiss("IVF2048,PQ128x4fs,RFlat", spherical=True),
        faiss("HNSW16", ef_construction=40),
        other("scann", leaves=2048, sample=48, soar=1.5),
    ],
    "wide": [
        descent(K=16, R=32, ntrees=4),
        descent(K=20, R=30, ntrees=3),
        descent("PCA256,Flat", K=24, R=30, ntrees=4),
        faiss("PCAR256,IVF256,PQ128x4fs,RFlat"),
        faiss("IVF256,PQ320x4fs,RFlat", sample=16, iterations=4),
    ],
    "sparse": [other("scipy")],
}
