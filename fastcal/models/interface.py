"""What the engine and the analyses may ask of a model.

A run has up to three stages. The *pilot* looks at a bounded number of samples. The *survey* gathers moments
from all of them, for a model that needs the whole cohort. Then each sample is fitted and calibrated alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from fastcal.core.calibration import Calibration, SampleSource
from fastcal.core.chunk import Booleans, Chunk, Fit, Floats, Levels, Term
from fastcal.models.design import Design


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
    surveys: whether `gather` and `conclude` must run before any sample is fitted.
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

    def gather(self, chunks: Iterable[Chunk]) -> Floats:
        """Moments of some samples, which add up over the cohort. Their chunking changes no bit."""
        raise NotImplementedError(f"The {self.name} model has no survey.")

    def conclude(self, moments: Floats) -> Calibration:
        """The cohort's calibration, from the sum of what was gathered."""
        raise NotImplementedError(f"The {self.name} model has no survey.")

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
class Unshrunken:
    """Levels that are not pulled towards the gene's mean, as tests need them.

    level, variance: (samples, genes), NaN where there is none. The variance is that of the noise alone.
    share: (channels, samples, genes), each channel's part in the level. The parts add up to 1.
    departure: (channels, samples, genes), each value less the gene's typical one and the sample's line.
    """

    level: Floats
    variance: Floats
    share: Floats
    departure: Floats


@dataclass(frozen=True)
class GeneTerms(Model):
    """A model with parameters for each gene, whose levels compare between samples on different platforms."""

    shrinks = True

    @property
    def gene_terms(self) -> "GeneTerms":
        return self

    def unshrunken_levels(self, chunk: Chunk, fit: Fit) -> Floats:
        return self.unshrunken(chunk, fit).level

    @abstractmethod
    def unshrunken(self, chunk: Chunk, fit: Fit) -> Unshrunken: ...

    @abstractmethod
    def bias_covariance(self, level: Floats) -> Floats:
        """(genes, channels, channels): the covariance of the calibration's errors at `level` (genes,).

        All samples share these errors, so they cancel unless samples differ in their channels' shares.
        """

    @property
    @abstractmethod
    def signal_variance(self) -> Floats:
        """(genes,): the variance of the true level between samples."""

    @property
    @abstractmethod
    def error_df(self) -> Floats:
        """(genes,): the degrees of freedom that a gene's estimated errors rest on."""

    @property
    @abstractmethod
    def slopes(self) -> Floats:
        """(channels, genes): a value's change for a unit of the level. It is 0 or NaN if there is none."""

    @property
    @abstractmethod
    def incomparable(self) -> Booleans:
        """(channels, genes): readings that must not be tested against those of another channel."""
