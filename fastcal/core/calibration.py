"""What a model learns from a whole cohort, and can apply to any one sample."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import auto
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Booleans, Chunk, Fit, Floats, Integers, NamedFlag, Run
from fastcal.core.notes import Note

# Which samples get the cohort's calibration: none, those short of anchors, or all, from another result.
Pooling = Literal["none", "fallback", "stored"]
# What a survey gathers, by name. Those of several blocks of samples add up, and a block may lack some.
Moments = dict[str, Floats]


class GeneFlag(NamedFlag):
    """Remarks on a gene's parameters on one channel."""

    UNRELIABLE = auto()
    CONSTANT = auto()
    FEW_SAMPLES = auto()
    DROPOUTS = auto()
    UNLINKED = auto()
    ASSUMED_SLOPE = auto()
    NO_HEIGHT = auto()
    AT_FLOOR = auto()
    BOUNDED_NOISE = auto()


@dataclass(frozen=True)
class Pool:
    """A calibration for one more sample of the cohort, as a fit of length 1."""

    fit: Fit
    n_donors: int


@dataclass(frozen=True)
class GeneParameters:
    """Numbers about each gene on each channel, or in each batch.

    present, flags: (channels, genes).
    columns: each (channels, genes), or (channels, genes, channels) for the rows of a covariance.
        They are NaN where a gene is not present.
    """

    present: Booleans
    flags: Integers
    columns: Mapping[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def as_stored(self) -> Self:
        """A table has no row, and so no number, for a gene that is not present."""
        return self if self.present.all() else self.take(*map(np.arange, self.present.shape))

    def take(self, channels: Integers, genes: Integers) -> Self:
        """The parameters in another order. A gene of -1 is one that they do not know."""
        cells = np.ix_(channels, genes)
        present = self.present[cells] & (genes >= 0)
        columns = {}
        for name, values in self.columns.items():
            taken = values[cells] if values.ndim == 2 else values[cells][:, :, channels]
            taken[~present] = np.nan
            columns[name] = taken
        return type(self)(present, self.flags[cells] * present, columns)


@dataclass(frozen=True)
class Calibration:
    """All that a model has learned. `pool`, `genes` and `batches` are stored with the result.

    pilot: what passes from one stage of the fit to the next. While it has `survey`, those samples must be
        gathered.
    """

    pooling: Pooling = "none"
    pool: Pool | None = None
    genes: GeneParameters | None = None
    batches: GeneParameters | None = None
    pilot: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    notes: Sequence[Note] = ()

    @property
    def waiting(self) -> list[int]:
        """The samples of the next survey. There are none when the calibration is complete."""
        return [int(sample) for sample in self.pilot.get("survey", ())]


@dataclass(frozen=True)
class SampleSource:
    """A dataset, as a model sees it before it is surveyed.

    measured: (samples, channels), whether a sample has a column on a channel.
    shuffled: the samples, in an order that depends on their names alone.
    runs: what the sheet says of a sample.
    replicates: a run's columns (columns, rows), not averaged.
    features: (samples, terms), of the design's `alike`. They are NaN where the sheet is empty.
    """

    measured: Booleans
    shuffled: Sequence[int]
    read: Callable[[Sequence[int]], Chunk]
    genes: Sequence[str]
    runs: Callable[[int], Sequence[Run]]
    replicates: Callable[[Run], Floats]
    features: Floats | None = None


class GeneCalibration(NamedTuple):
    """The same parameters as the kernels read them. Variances are on the scale of the levels.

    mean, mean_variance, signal_variance: (genes,), the average sample's level, its error variance, and the
        variance between samples.
    offset, pivot, slope: (channels, genes), a channel's departure from its typical value is
        offset + slope · (change - pivot).
    reach, far_slope: (channels, genes), how far from the offset that slope holds, and the slope beyond.
    precision: (channels, genes), of a channel's own noise. It is NaN where a reading gives no level.
    shared_variance: (channels, genes), the error that a channel shares with the others of its source.
    as_read: (channels, genes), 1 where signal cannot be told from noise, so that a reading is not shrunk.
    offset_covariance, cross_covariance, slope_covariance: (channels, channels, genes). The covariance of the
        channels' calibration errors is a quadratic in the change, with these three coefficients.
    """

    mean: Floats
    mean_variance: Floats
    signal_variance: Floats
    offset: Floats
    pivot: Floats
    slope: Floats
    reach: Floats
    far_slope: Floats
    precision: Floats
    shared_variance: Floats
    as_read: Floats
    offset_covariance: Floats
    cross_covariance: Floats
    slope_covariance: Floats
