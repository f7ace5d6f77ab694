"""A linear model and a hypothesis on it, in the one form that the tests take."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.differential.groups.columns import Labels
from fastcal.statistics.least_squares import independent


@dataclass(frozen=True)
class Regression:
    """The hypothesis is that the coefficients of the last `n_tested` columns of `matrix` are all 0.

    samples: their places in the result, in the order of their names.
    matrix: (samples, columns), of full rank. The first column is constant.
    side: (samples,), the set of samples that the hypothesis sets against the others. With one tested column,
        side 0 counts for the change and side 1 against it. A sample on no side has `n_sides`.
    subject: each sample's, for a random intercept. The samples are then in the order of their subjects.
    study: each sample's, for a meta-analysis.
    nested: the codes of the sheet's columns that might be subjects, though the design does not say so.
    """

    samples: list[int]
    matrix: Floats
    n_tested: int
    side: Integers
    n_sides: int
    subject: Labels | None = None
    study: Labels | None = None
    nested: Mapping[str, Integers] = field(default_factory=dict)

    @classmethod
    def of(cls, samples: list[int], untested: Floats, tested: Floats, side: Integers, n_sides: int) -> Self:
        """Untested columns that follow from the others are left out."""
        matrix = np.hstack([np.ones((len(samples), 1)), centred(untested)])
        return cls(
            samples, np.hstack([matrix[:, independent(matrix)], tested]), tested.shape[1], side, n_sides
        )

    def take(self, rows: Integers) -> Self:
        subject, study = (own and replace(own, codes=own.codes[rows]) for own in (self.subject, self.study))
        return replace(
            self,
            samples=[self.samples[row] for row in rows],
            matrix=self.matrix[rows],
            side=self.side[rows],
            subject=subject,
            study=study,
            nested={name: codes[rows] for name, codes in self.nested.items()},
        )

    @property
    def repeated(self) -> Integers | None:
        """The subjects' codes, if any has more than one sample."""
        return self.subject.codes if self.subject and not np.diff(self.subject.codes).all() else None

    @property
    def tested(self) -> Floats:
        return np.ascontiguousarray(self.matrix[:, -self.n_tested :])

    @property
    def side_means(self) -> Floats:
        """(sides, tested): the tested columns' means. The samples on no side, if any, come last."""
        return np.array([self.tested[self.side == side].mean(axis=0) for side in np.unique(self.side)])

    def solved_on(self, present: Booleans, untested: Floats | None = None) -> tuple[Floats, Floats]:
        """Least squares on the `present` samples, with further `untested` columns.

        Gives each sample's weight in each tested coefficient (tested, samples), which is 0 where they cannot
        give it, and an orthonormal basis (present, rank) of the fitted values.
        """
        matrix = self.matrix if untested is None else np.hstack([untested, self.matrix])
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[lengths == 0] = 1
        basis, sizes, axes = np.linalg.svd(matrix[present] / lengths, full_matrices=False)
        kept = sizes > 1e-10 * sizes.max(initial=0)
        basis, axes = basis[:, kept], axes[kept, -self.n_tested :]
        is_estimable = np.isclose((axes**2).sum(axis=0), 1)
        weights = np.zeros((self.n_tested, len(matrix)))
        weights[:, present] = (
            axes / sizes[kept, None] / lengths[-self.n_tested :] * is_estimable
        ).T @ basis.T
        return weights, basis


def centred(matrix: Floats) -> Floats:
    """Columns less their means, which keeps sums of squares exact. Those of mostly zeros stay sparse."""
    dense = np.count_nonzero(matrix, axis=0) > len(matrix) / 2
    return np.asarray(matrix - dense * matrix.mean(axis=0))
