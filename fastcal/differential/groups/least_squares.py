"""A weighted linear model for each gene, fed chunk by chunk."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.core.threads import spans
from fastcal.differential.groups.design import Regression, centred
from fastcal.kernels.least_squares import add_samples, solve_genes

# Bounds the memory of the solutions, which grows with the square of the number of tested columns.
_GENES_AT_ONCE = 2048


@dataclass(frozen=True)
class Observations:
    """What is tested in some samples.

    level, weight: (samples, genes). A missing level is NaN. No weights mean equal ones.
    share: (channels, samples, genes), each channel's part in the level, where its error is to be followed.
    """

    level: Floats
    weight: Floats | None = None
    share: Floats | None = None


@dataclass(frozen=True)
class Solution:
    """The fits of some `genes`.

    root: (genes, tested, tested), the lower triangle L. The tested coefficients have covariance s²(LL')^-1.
    effects: (genes, tested), L' times those coefficients, which makes them independent with variance s².
    share_effects: (genes, channels, tested), the same with each channel's share in place of the level.
    squares, df: (genes,), of the residuals.
    """

    genes: slice
    root: Floats
    effects: Floats
    share_effects: Floats
    squares: Floats
    df: Floats

    @property
    def estimable(self) -> Floats:
        """(genes, tested): 1 for a column that does not follow from the others over the gene's samples."""
        return np.sign(np.diagonal(self.root, axis1=1, axis2=2))

    @property
    def coefficients(self) -> Floats:
        """(genes, tested), NaN for a gene whose samples cannot give them all."""
        coefficients, whole = np.full(self.effects.shape, np.nan), self.estimable.all(axis=1)
        coefficients[whole] = np.linalg.solve(self.root[whole].mT, self.effects[whole, :, None])[:, :, 0]
        return coefficients


class LeastSquares:
    """Samples are added in their order, so that chunks and threads change no bit."""

    def __init__(self, regression: Regression, centre: Floats, n_shares: int = 0) -> None:
        """`centre` is near each gene's mean, which keeps sums of squares from cancelling."""
        self.n_tested, self._centre = regression.n_tested, np.nan_to_num(centre)
        untested = regression.matrix[:, : -self.n_tested]
        # With the sparse columns first, the envelope of the cross products is narrow.
        order = np.argsort(np.count_nonzero(untested, axis=0), kind="stable")
        self._design = np.ascontiguousarray(np.hstack([untested[:, order], centred(regression.tested)]))
        self._constant = int(order.argmin())
        used = (self._design != 0).astype(float)
        self._starts = (used.T @ used > 0).argmax(axis=1)
        size = len(self._starts)
        self._row_ends = np.cumsum(np.arange(size) + 1 - self._starts)
        self._cross = np.zeros((self._row_ends[-1], len(centre)))
        self._moments = np.zeros((1 + n_shares, size, len(centre)))
        self._totals = np.zeros((2, len(centre)))

    def add(self, samples: slice, found: Observations) -> None:
        n_genes = len(self._centre)
        add_samples(
            found.level,
            np.empty((0, n_genes)) if found.weight is None else found.weight,
            np.empty((0, 0, n_genes)) if found.share is None else found.share,
            self._centre,
            self._design[samples],
            self._starts,
            self._cross,
            self._moments,
            self._totals,
        )

    @property
    def mean(self) -> Floats:
        """Each gene's weighted mean level."""
        total_weight = self._cross[self._row_ends[self._constant] - 1]
        departure = self._moments[0, self._constant] / np.where(total_weight > 0, total_weight, np.nan)
        return np.asarray(self._centre + departure)

    def solutions(self) -> Iterator[Solution]:
        for genes in spans(len(self._centre), _GENES_AT_ONCE):
            root, effects, explained, rank = solve_genes(
                np.ascontiguousarray(self._cross[:, genes].T),
                np.ascontiguousarray(self._moments[:, :, genes].transpose(2, 0, 1)),
                self._starts,
                self.n_tested,
            )
            count, squares = self._totals[:, genes]
            residual = np.maximum(squares - explained, 0)
            yield Solution(genes, root, effects[:, 0], effects[:, 1:], residual, count - rank)
