"""One linear model, fitted to every gene with that gene's own weights and missing values.

Everything is a row of a weighted regression: a sample, a repeat that ties two batches, or a prior. Rows add
up to normal equations, so they can arrive a chunk at a time. The equations are sparse, so a column for each
batch or subject costs little more than none.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.core.threads import spans
from fastcal.kernels.least_squares import add_rows, factorise, selected_inverse, substitute

# The factors of so many entries, over all the genes that are solved at once, take 4 MiB.
_ENTRIES_AT_ONCE = 1 << 19
# A column that keeps less than this of its length follows from the others, as in R's `lm`.
_DEPENDENT = 1e-7


class Sparsity:
    """Which columns meet in some row, and the order that eliminates them with little fill.

    The response is one more column, after the design's. The first `n_sums` slots are those that rows can
    reach, and lie at `rows` and `columns`. Those of the first design are the first `n_first`.
    """

    def __init__(self, *designs: Floats, last: Sequence[int] = ()) -> None:
        """`designs` are (rows, columns), of which only the zeros matter. The `last` columns go last."""
        self.size = size = designs[0].shape[1]
        meets = np.ones((size + 1, size + 1), bool)
        used = np.vstack([design != 0 for design in designs]).astype(np.float32)
        meets[:size, :size] = (used.T @ used > 0) | np.eye(size, dtype=bool)
        filled = meets.copy()
        self._elimination = _minimum_degree(filled[:size, :size], last)
        first = np.pad(used[: len(designs[0])], [(0, 0), (0, 1)], constant_values=1)
        in_first = np.tril(first.T @ first > 0)
        self.n_first = int(in_first.sum())
        self.rows, self.columns = np.hstack([np.nonzero(in_first), np.nonzero(np.tril(meets) & ~in_first)])
        rows, columns = np.hstack([(self.rows, self.columns), np.nonzero(np.tril(filled & ~meets))])
        self.n_sums, self.n_slots = len(self.rows), len(rows)
        self.slot = np.full(meets.shape, -1, np.int32)
        self.slot[rows, columns] = self.slot[columns, rows] = np.arange(self.n_slots)

    @property
    def pattern(self) -> tuple[Integers, Integers, Integers, Integers]:
        """As the kernels take it."""
        return self.slot, *self._elimination

    @property
    def diagonal(self) -> Integers:
        return self.slot.diagonal()[:-1]

    def gene_spans(self, n_genes: int) -> list[slice]:
        """The genes that are to be solved together."""
        return spans(n_genes, max(_ENTRIES_AT_ONCE // self.n_slots, 32))

    def trace(self, first: Floats, second: Floats) -> Floats:
        """(genes,): the trace of the product of two symmetric matrices."""
        times = np.where(self.rows == self.columns, 1.0, 2.0)[: len(first)]
        return np.asarray(np.einsum("s,sg,sg->g", times, first[: len(times)], second[: len(times)]))

    def squares(self, sums: Floats, vector: Floats, response: float = 0.0) -> Floats:
        """(genes,): the weighted squares of X `vector` + `response` y, over the rows that gave the `sums`."""
        whole = np.vstack([vector, np.full(vector.shape[1], response)])
        return np.maximum(
            self.trace(sums, whole[self.rows[: len(sums)]] * whole[self.columns[: len(sums)]]), 0
        )


class Equations:
    """The sums of some rows. They are added in their order, so that chunks and threads change no bit.

    share_of: (columns,), for each the table of `add`'s `share` that multiplies it, or -1.
    n_sums: the sparsity's `n_first`, if only rows of its first design will come.
    """

    def __init__(
        self, sparsity: Sparsity, centre: Floats, share_of: Integers | None = None, n_sums: int | None = None
    ) -> None:
        """`centre` (genes,) is taken off the response. Near its mean, that keeps squares from cancelling."""
        self.sparsity, self._centre = sparsity, centre
        self._share_of = np.full(sparsity.size, -1) if share_of is None else share_of
        self.sums, self.count = np.zeros((n_sums or sparsity.n_sums, len(centre))), np.zeros(len(centre))

    def add(
        self,
        design: Floats,
        level: Floats,
        weight: Floats | None = None,
        share: Floats | None = None,
        rows: Integers | None = None,
    ) -> None:
        """`level` and `weight` are (rows, genes), and `share` is (tables, rows, genes)."""
        n_genes = len(self._centre)
        add_rows(
            np.arange(len(design)) if rows is None else rows,
            np.array(design, float, order="C"),
            _plain(level),
            self._centre,
            np.empty((0, n_genes)) if weight is None else _plain(weight),
            np.empty((0, 0, n_genes)) if share is None else _plain(share),
            self._share_of,
            self.sparsity.slot,
            self.sums,
            self.count,
        )


class Solution:
    """The fits of some genes, from `sums` (slots, genes). Of dependent columns, the later get 0."""

    def __init__(self, sparsity: Sparsity, sums: Floats) -> None:
        self._sparsity, self._factor = sparsity, np.zeros((sparsity.n_slots, sums.shape[1]))
        self._factor[: sparsity.n_sums] = sums
        factorise(self._factor, *sparsity.pattern)
        self._moments = self._factor[sparsity.slot[-1]]

    def solve(self, vector: Floats) -> Floats:
        """The inverse of X'WX, times `vector` (columns, genes)."""
        solved = np.array(vector, float, order="C")
        substitute(self._factor, *self._sparsity.pattern, solved)
        return solved

    @cached_property
    def coefficients(self) -> Floats:
        """(columns, genes)."""
        return self.solve(self._moments[:-1])

    @property
    def residual_squares(self) -> Floats:
        return np.asarray(
            np.maximum(self._moments[-1] - (self.coefficients * self._moments[:-1]).sum(axis=0), 0)
        )

    @property
    def is_independent(self) -> Booleans:
        """(columns, genes). For the last column, that is whether its coefficient can be estimated."""
        return np.asarray(self._factor[self._sparsity.diagonal] > 0)

    @cached_property
    def inverse(self) -> Floats:
        """(slots, genes): those entries of the inverse of X'WX that have a slot."""
        inverse = np.zeros_like(self._factor)
        selected_inverse(self._factor, *self._sparsity.pattern, inverse)
        return inverse


def _plain(table: Floats) -> Floats:
    # Numba would compile anew for a read-only array, or one with strides.
    return np.require(table, float, ["C", "W"])


def _minimum_degree(meets: Booleans, last: Sequence[int]) -> tuple[Integers, Integers, Integers]:
    """Always eliminate the column that meets the fewest others. `meets` gains the fill."""
    size = len(meets)
    remains, delay = np.ones(size, bool), size * np.isin(np.arange(size), last)
    degree, order, below = meets.sum(axis=1) + delay, [], []
    for _ in range(size):
        pivot = int(np.where(remains, degree, 3 * size).argmin())
        remains[pivot] = False
        others = np.flatnonzero(meets[pivot] & remains)
        meets[np.ix_(others, others)] = True
        degree[others] = (meets[others] & remains).sum(axis=1) + delay[others]
        order.append(pivot)
        below.append(others)
    return np.array(order), np.cumsum([0, *map(len, below)]), np.concatenate(below)


def independent(matrix: Floats) -> Booleans:
    """False for each column that follows from those before it, as a batch does from its subjects."""
    basis, kept = np.empty_like(matrix, order="F"), np.zeros(matrix.shape[1], bool)
    for place, column in enumerate(matrix.T):
        known = basis[:, : kept.sum()]
        rest = column - known @ (known.T @ column)
        if np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(column):
            basis[:, kept.sum()] = rest / np.linalg.norm(rest)
            kept[place] = True
    return kept
