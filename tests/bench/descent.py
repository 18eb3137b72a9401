"""Faiss's NN-descent, which builds the neighbour graph itself. Its effort is the number of rounds."""

from pathlib import Path
from typing import Any

import numpy as np
from files import Array
from peers import Faiss, Found, Setting


class FaissDescent(Faiss):
    """`index` is empty, or a factory string for a smaller copy of the rows, whose lists are then rescored."""

    def read(self, path: Path) -> None:
        self.read_into_flat_index(path)

    def build(self) -> None:
        import faiss

        self.storage: Any = self.flat
        if self.index:
            self.reduced: Any = faiss.index_factory(self.rows.shape[1], self.index)
            self.reduced.train(self.rows[:4000])
            self.reduced.add(self.rows)
            self.storage = faiss.downcast_index(getattr(self.reduced, "index", self.reduced))
        self.searcher = faiss.DeterministicNNDescent()
        for name, value in self.options.items():
            setattr(self.searcher, name, value)
        self.searcher.init(self.storage)
        self.rounds, self.cells = 0, None

    def advance(self, rounds: int) -> None:
        while self.rounds < rounds:
            self.searcher.round(self.storage)
            self.rounds += 1

    def others(self, ids: Array, top: int, setting: Setting) -> Found:
        import faiss

        self.advance(setting.effort)
        count, width = len(self.rows), self.options["K"]
        found, distances = (
            faiss.rev_swig_ptr(part.data(), count * width).reshape(count, width)[ids]
            for part in (self.searcher.ids, self.searcher.dis)
        )
        if not self.index:
            return found[:, :top], 1 - distances[:, :top] / 2
        left, right = np.repeat(ids, width).astype(np.int64), found.ravel().astype(np.int64)
        scores = self.cosines(left, right).reshape(found.shape)
        best = np.argsort(-scores, axis=1)[:, :top]
        return np.take_along_axis(found, best, 1), np.take_along_axis(scores, best, 1)

    def tasks(self) -> tuple[str, ...]:
        return ("join",)
