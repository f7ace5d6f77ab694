"""One sample's measurements beside what its fit expects."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Fit, Floats, Levels
from fastcal.engine.analysis import Analysis
from fastcal.models.interface import Check, Model
from fastcal.models.registry import model_class


@dataclass(frozen=True)
class Residuals:
    """Of one sample. Arrays are (channels, genes), except the levels'."""

    model: Model
    chunk: Chunk
    fit: Fit

    @classmethod
    def of(cls, analysis: Analysis, sample: int) -> Self:
        return cls(analysis.model, *analysis.measured([sample]))

    @cached_property
    def levels(self) -> Levels:
        return self.model.calibrate(self.chunk, self.fit)

    @property
    def level(self) -> Floats:
        return np.asarray(self.levels.level[0])

    @cached_property
    def values(self) -> Floats:
        """The measurements, less what the model puts down to the gene."""
        return np.asarray(self.model.without_gene_effects(self.chunk, self.fit).aligned()[0])

    @cached_property
    def residual(self) -> Floats:
        return np.asarray(self.values - self.model.expected(self.fit, self._fitted)[0])

    @cached_property
    def scaled(self) -> Floats:
        """The residuals in units of each channel's error."""
        return np.asarray(self.residual / np.sqrt(self.model.gene_error_variance(self.fit, self._fitted)[0]))

    @cached_property
    def seen(self) -> Booleans:
        return ~np.isnan(self.residual)

    @cached_property
    def channels(self) -> list[int]:
        return list(np.flatnonzero(self.seen.any(axis=1)).tolist())

    @cached_property
    def complete(self) -> Booleans:
        """The genes that every one of the sample's channels saw, whatever the fit range."""
        return np.asarray(self.seen[self.channels].all(axis=0) & (len(self.channels) > 1))

    @cached_property
    def _fitted(self) -> Floats:
        """A level that is pulled towards its gene's mean would leave a residual where platforms agree."""
        return (
            self.model.unshrunken_levels(self.chunk, self.fit) if self.model.gene_terms else self.levels.level
        )

    def allows(self, check: Check) -> bool:
        """By the sample's own model, which may be the one that the result's fell back on."""
        return check in model_class(self.fit.model[0]).checks

    def slope(self, channel: int) -> float:
        return float(self.fit.slope[0, channel])

    def only(self, keep: Booleans) -> Self:
        return type(self)(self.model, self.chunk.only(keep), self.fit)
