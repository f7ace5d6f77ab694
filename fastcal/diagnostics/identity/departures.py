"""What sets a sample apart from its cohort. Arrays are (samples, genes), in single precision."""

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Booleans
from fastcal.core.threads import spans

Singles = NDArray[np.float32]

# So many rows of markers stay in the processor's cache.
_BLOCK_SAMPLES = 64
# A column this many times as far from the others as is usual, in variance, would drag the genes' means.
_WILD = 6.0


def is_tame(values: Singles, present: Booleans) -> Booleans:
    if not len(values):
        return np.zeros(0, bool)
    departures = departures_of(values, present, np.ones(len(values), bool), lines=False)
    variance = root_mean_square(departures, present, axis=1) ** 2
    return np.asarray(variance <= _WILD * np.median(variance))


def departures_of(values: Singles, present: Booleans, central: Booleans, *, lines: bool = True) -> Singles:
    """The values less the `central` samples' mean, and less each sample's own line on that mean."""
    departures = np.where(present, values, np.float32(0))
    counts = np.count_nonzero(present[central], axis=0)
    mean = (departures.sum(axis=0, dtype=float, where=central[:, None]) / nonzero(counts)).astype(np.float32)
    # Without heights, a line is only a shift.
    height = (mean - mean.mean()) * np.float32(lines)
    for block in spans(len(values), _BLOCK_SAMPLES):
        weights = present[block].astype(np.float32)
        departures[block] = _less_lines((departures[block] - mean) * weights, weights, height)
    return departures


def _less_lines(departures: Singles, weights: Singles, height: Singles) -> Singles:
    """Each row less its least-squares line on `height`. `weights` is 1 where a value is present, else 0."""
    count = nonzero(weights.sum(axis=1))
    shift, centre = departures.sum(axis=1) / count, weights @ height / count
    covariance = departures @ height / count - shift * centre
    slope = covariance / nonzero(weights @ height**2 / count - centre**2)
    return np.asarray((departures - (shift - slope * centre)[:, None] - np.outer(slope, height)) * weights)


def root_mean_square(values: Singles, present: Booleans, axis: int) -> Singles:
    squares = np.einsum("sg,sg->s" if axis else "sg,sg->g", values, values)
    return np.asarray(np.sqrt(squares / nonzero(np.count_nonzero(present, axis=axis))))


def nonzero(divisor: NDArray[np.number]) -> Singles:
    return np.where(divisor > 0, divisor, 1).astype(np.float32)
