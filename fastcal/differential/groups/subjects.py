"""A random intercept for each subject, in one pass and in memory that does not grow with the subjects.

    X'V⁻¹X = (within subjects) / σ² + Σ over subjects of size · mean mean' / (σ² + size · τ²)

A subject's size is the sum of its samples' weights. Subjects of one size can be summed before σ² and τ² are
known, so each size is a stratum with sums of its own.
"""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.statistics.least_squares import Equations, Sparsity
from fastcal.statistics.summaries import ratio

# Whole sizes up to 6 have a stratum. Any other size is split between its neighbours, which gives its mean a
# variance that is exact if σ² or τ² is 0, and otherwise within 1%.
_SIZES = np.hstack([1.5 ** np.arange(-5, 2), np.arange(2, 6), 6 * 1.5 ** np.arange(25)])


def subjects_columns(design: Floats, subject: Integers) -> Floats:
    """(subjects, columns): 1 for those that a subject's mean has. Its samples are neighbours."""
    return np.maximum.reduceat(np.abs(np.sign(design)), np.flatnonzero(np.diff(subject, prepend=-1)))


class Strata:
    """Takes the subjects' means out of the samples' `total`, which keeps what lies within them."""

    def __init__(self, sparsity: Sparsity, total: Equations, columns: Floats) -> None:
        self._sparsity, self._total, self._columns = sparsity, total, iter(columns)
        self._between: dict[int, Equations] = {}
        # The sums of the constant with each column and with the response, as the last subject left them.
        self._before = np.zeros((sparsity.size + 1, len(total.count)))
        self._mean = np.zeros((sparsity.size + 1, 1, len(total.count)))

    def end_subject(self) -> None:
        """What the total gained since the last call is one subject's."""
        used, mean = next(self._columns), self._mean
        size = self._total.sums[self._sparsity.slot[0, 0]] - self._before[0]
        inverse = ratio(1, size)
        for column in [*np.flatnonzero(used), -1]:
            now = self._total.sums[self._sparsity.slot[0, column]]
            np.multiply(now - self._before[column], inverse, out=mean[column, 0])
            self._before[column] = now
        if not (seen := size > 0).any():
            return
        place = np.interp(-inverse, -1 / _SIZES, np.arange(len(_SIZES)))
        for stratum in range(int(place[seen].min()), int(np.ceil(place[seen].max())) + 1):
            share = np.maximum(1 - np.abs(place - stratum), 0) * seen
            if stratum not in self._between:
                self._between[stratum] = Equations(self._sparsity, 0 * size, np.arange(len(used)))
            own = self._between[stratum]
            count = own.count + share
            own.add(used[None], mean[-1], (share * size)[None], mean)
            own.count = count

    def finish(self) -> tuple[list[Equations], Floats]:
        """The strata and their sizes. The first, within subjects, has the size 0."""
        strata = sorted(self._between) or [0]
        between = [self._between.get(at) or Equations(self._sparsity, self._total.count) for at in strata]
        for own in between:
            self._total.sums -= own.sums
            self._total.count -= own.count
        return [self._total, *between], np.append(0, _SIZES[strata])
