"""One list of rows for tables whose genes differ."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fastcal.core.chunk import Integers


class RowUnion:
    """The n-th row of a gene in one table meets the n-th row of that gene in the others."""

    def __init__(self) -> None:
        self._places: dict[tuple[str, int], int] = {}
        self._last: tuple[Sequence[str], Integers] | None = None

    @property
    def genes(self) -> list[str]:
        return [gene for gene, _ in self._places]

    def place(self, genes: Sequence[str]) -> Integers:
        """Where these rows lie in the union, which grows to hold them."""
        if self._last is None or self._last[0] != genes:
            seen: Counter[str] = Counter()
            rows = np.empty(len(genes), np.int32)
            for row, gene in enumerate(genes):
                rows[row] = self._places.setdefault((gene, seen[gene]), len(self._places))
                seen[gene] += 1
            self._last = genes, rows
        return self._last[1]
