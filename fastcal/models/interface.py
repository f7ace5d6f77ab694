"""What the engine and the analyses may ask of a model."""

from typing import Protocol

from fastcal.batch import Batch, Fit, Floats, Levels, Term


class Model(Protocol):
    """Every model's terms begin with an intercept, then a slope, then a variance for each channel."""

    @property
    def terms(self) -> tuple[Term, ...]: ...

    def fit(self, batch: Batch) -> Fit:
        """Fit each sample. A sample that cannot be fitted gets a status, never an exception."""

    def calibrate(self, batch: Batch, fit: Fit, out: tuple[Floats, Floats] | None = None) -> Levels:
        """Levels and standard errors in the samples whose status is ok, written to `out` if given."""

    def expected(self, fit: Fit, level: Floats) -> Floats:
        """What each channel reads at `level` (samples, n), covariates aside: (samples, channels, n)."""

    def error_variance(self, fit: Fit, level: Floats) -> Floats:
        """The variance of each channel's whole error at `level`: (samples, channels, n)."""

    def without_covariates(self, batch: Batch, fit: Fit) -> Batch:
        """The measurements less the covariates' effects."""

    def readings(self, batch: Batch, fit: Fit) -> Batch:
        """Each channel's own estimate of each level."""

    def precision(self, fit: Fit, level: Floats) -> Floats:
        """The weight that each channel's reading deserves at `level`: (samples, channels, n)."""
