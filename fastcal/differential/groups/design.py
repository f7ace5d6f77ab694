"""A linear model and a hypothesis on it, in the one form that the tests take."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers

# A column that keeps less than this of its length follows from the others, as in R's `lm`.
_DEPENDENT = 1e-7


@dataclass(frozen=True)
class Regression:
    """The hypothesis is that the coefficients of the last `n_tested` columns of `matrix` are all 0.

    samples: their places in the result, in the order of their names.
    matrix: (samples, columns), of full rank. The first column is constant.
    side: (samples,), the set of samples that the hypothesis sets against the others. With one tested column,
        side 0 counts for the change and side 1 against it. A sample on no side has `n_sides`.
    """

    samples: list[int]
    matrix: Floats
    n_tested: int
    side: Integers
    n_sides: int

    @classmethod
    def of(cls, samples: list[int], untested: Floats, tested: Floats, side: Integers, n_sides: int) -> Self:
        """Untested columns that follow from the others are left out."""
        matrix = np.hstack([np.ones((len(samples), 1)), centred(untested)])
        return cls(
            samples, np.hstack([matrix[:, independent(matrix)], tested]), tested.shape[1], side, n_sides
        )

    @property
    def tested(self) -> Floats:
        return np.ascontiguousarray(self.matrix[:, -self.n_tested :])

    @property
    def side_means(self) -> Floats:
        """(sides, tested): the tested columns' means. The samples on no side, if any, come last."""
        return np.array([self.tested[self.side == side].mean(axis=0) for side in np.unique(self.side)])

    def sample_weights(self, present: Booleans) -> Floats:
        """(tested, samples): each present sample's weight in a coefficient, or 0 if they cannot give it."""
        weights = np.zeros((self.n_tested, len(self.matrix)))
        if present.any():
            lengths = np.linalg.norm(self.matrix, axis=0)
            solver = np.linalg.pinv(self.matrix[present] / lengths, rtol=1e-10) / lengths[:, None]
            solver = solver[-self.n_tested :]
            estimable = np.isclose(np.diag(solver @ self.tested[present]), 1)
            weights[:, present] = solver * estimable[:, None]
        return weights


def centred(matrix: Floats) -> Floats:
    """Columns less their means, which keeps sums of squares exact. Those of mostly zeros stay sparse."""
    dense = np.count_nonzero(matrix, axis=0) > len(matrix) / 2
    return np.asarray(matrix - dense * matrix.mean(axis=0))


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
