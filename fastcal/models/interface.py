"""What the engine and the analyses may ask of a model.

A run has up to three stages. The *pilot* looks at a bounded number of samples. A *survey* gathers moments
from the samples that the calibration is waiting for, until it waits for none. Then each sample is fitted and
calibrated alone. A model together with its calibration is all that a result needs to apply it again.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from fastcal.core.calibration import Calibration, Moments, SampleSource
from fastcal.core.chunk import Booleans, Chunk, Fit, Floats, Levels, Term
from fastcal.core.errors import InputError, examples
from fastcal.models.design import Design
from fastcal.models.linear.borrowing import restricted
from fastcal.models.observations import Observer, ReadingsObserver, Trial


class Check(Enum):
    """The diagnostics that only make sense for some models."""

    BENDS = auto()
    UNEQUAL_VARIANCE = auto()
    RESIDUAL_CORRELATIONS = auto()
    SHARED_GENE_EFFECTS = auto()
    # Mixed-up samples spoil the estimates themselves, so every run looks for them.
    IDENTITY = auto()


@dataclass(frozen=True)
class Model(ABC):
    """A model's terms include an intercept, a slope and a variance for each channel.

    options: those options of `fastcal.calibrate` that shape a model, and that this one takes.
    least_platforms: how many it needs, if no variance ratio or stored calibration helps.
    needs_anchors: whether a sample and a gene must be on that many platforms, the reference among them.
    chunk_size: samples in a chunk, if the model is too slow for as many as the memory allows.
    surveys: whether its calibration is learned from the whole cohort, by `gather` and `conclude`.
    shrinks: whether its levels are pulled towards a prior, as posterior means are.
    """

    name: ClassVar[str]
    options: ClassVar[frozenset[str]] = frozenset()
    checks: ClassVar[frozenset[Check]] = frozenset()
    least_platforms: ClassVar[int] = 3
    needs_anchors: ClassVar[bool] = True
    chunk_size: ClassVar[int | None] = None
    surveys: ClassVar[bool] = False
    shrinks: ClassVar[bool] = False

    design: Design
    calibration: Calibration = field(default_factory=Calibration)

    @classmethod
    def accepts(cls, design: Design) -> bool:
        """Whether the model could be fitted to the same channels with the same options."""
        enough = design.variance_ratio is not None or len(design.platforms) >= cls.least_platforms
        return enough and design.options <= cls.options

    def pilot(self, source: SampleSource) -> Calibration:
        """What can be learned from a bounded number of samples."""
        return self.calibration

    def gather(self, chunks: Iterable[Chunk]) -> Moments:
        """Moments of some samples, which add up over the cohort. Their chunking changes no bit."""
        raise NotImplementedError(f"The {self.name} model has no survey.")

    def conclude(self, moments: Moments) -> Calibration:
        """The cohort's calibration, from the sum of what was gathered."""
        raise NotImplementedError(f"The {self.name} model has no survey.")

    def borrow(self, lender: "Lender", source: SampleSource) -> Calibration:
        """Another result's calibration, for the channels and samples at hand."""
        pool = lender.model.calibration.pool
        assert pool is not None
        fit = restricted(pool.fit, lender.model.design, self.design)
        slopes = zip(self.design.channels, fit.slope[0], strict=True)
        if lacking := [channel.label for channel, slope in slopes if np.isnan(slope)]:
            raise InputError(
                f"The result given to `using=` could not calibrate {examples(lacking)} together with the "
                "rest. Leave it out."
            )
        return Calibration("stored", replace(pool, fit=fit))

    def observer(self, trial: Trial) -> Observer:
        """What gives a group test its observations."""
        return ReadingsObserver(self, trial)

    @property
    @abstractmethod
    def terms(self) -> tuple[Term, ...]: ...

    @abstractmethod
    def fit(self, chunk: Chunk) -> Fit:
        """Fit each sample. A sample that cannot be fitted gets a status, never an exception."""

    @abstractmethod
    def calibrate(self, chunk: Chunk, fit: Fit, out: tuple[Floats, Floats] | None = None) -> Levels:
        """Levels and standard errors in the samples whose status is ok, written to `out` if given."""

    @abstractmethod
    def expected(self, fit: Fit, level: Floats) -> Floats:
        """What each channel reads at `level` (samples, n), gene effects aside: (samples, channels, n)."""

    @abstractmethod
    def error_variance(self, fit: Fit, level: Floats) -> Floats:
        """The variance of each channel's whole error at `level`: (samples, channels, n)."""

    def gene_error_variance(self, fit: Fit, level: Floats) -> Floats:
        """The same at each gene's own `level` (samples, genes), for a model that may know the gene."""
        return self.error_variance(fit, level)

    def without_gene_effects(self, chunk: Chunk, fit: Fit) -> Chunk:
        """The measurements less what the model puts down to the gene, such as its covariates."""
        return chunk

    def without_batch_offsets(self, chunk: Chunk) -> Chunk:
        """The measurements less what the model puts down to their batches."""
        return chunk

    def unshrunken_levels(self, chunk: Chunk, fit: Fit) -> Floats:
        """(samples, genes): levels that are not pulled towards the gene's mean."""
        return self.calibrate(chunk, fit).level

    def loadings(self, fit: Fit) -> Floats:
        """(samples, channels): the shift that was taken for loading, and removed from every gene."""
        return np.zeros((len(fit), len(self.design.channels)))

    @property
    def gene_terms(self) -> "GeneTerms | None":
        """What the model knows of each gene's own errors, if anything."""
        return None

    @abstractmethod
    def readings(self, chunk: Chunk, fit: Fit) -> Chunk:
        """Each channel's own estimate of each level."""

    @abstractmethod
    def precision(self, fit: Fit, level: Floats) -> Floats:
        """The weight that each channel's reading deserves at `level`: (samples, channels, n)."""


@dataclass(frozen=True)
class Lender:
    """A result whose calibration is applied to new samples.

    calibrated: its samples that have levels.
    places: for each new sample, its place in that result, or -1.
    levels: for some of its samples, their levels and relative standard errors: (samples, its genes).
    """

    model: Model
    genes: Sequence[str]
    calibrated: Sequence[int]
    places: Sequence[int]
    levels: Callable[[Sequence[int]], Sequence[Floats]]


@dataclass(frozen=True)
class Unshrunken:
    """Levels that are not pulled towards the gene's mean, as tests need them.

    level, variance: (samples, genes), NaN where there is none. The variance is that of the noise alone.
    share: (channels, samples, genes), each channel's part in the level. The parts add up to 1.
    """

    level: Floats
    variance: Floats
    share: Floats


class GeneTerms(ABC):
    """What a model with parameters for each gene knows of its errors, which tests of two samples go by."""

    design: Design

    @abstractmethod
    def calibrate(self, chunk: Chunk, fit: Fit, out: tuple[Floats, Floats] | None = None) -> Levels: ...

    @abstractmethod
    def unshrunken(self, chunk: Chunk, fit: Fit) -> Unshrunken: ...

    @abstractmethod
    def shared_variance(self, pair: Chunk, found: Unshrunken) -> Floats:
        """(genes,): the variance that the calibration's errors give the difference of two samples."""

    @property
    @abstractmethod
    def error_df(self) -> Floats:
        """(genes,): the degrees of freedom that a gene's estimated errors rest on."""

    @property
    @abstractmethod
    def incomparable(self) -> Booleans:
        """(channels, genes): readings that must not be tested against those of another channel."""
