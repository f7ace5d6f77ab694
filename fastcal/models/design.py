"""Everything that defines a model, as plain data that the manifest can hold."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from fastcal.core.chunk import Batch, Booleans, Channel, Integers, Term

# Seven numbers are fitted to three platforms, which fewer anchors cannot bear.
MIN_ANCHORS = 10
# The paper's advice, from its simulations.
ADVISED_ANCHORS = 150


@dataclass(frozen=True)
class Design:
    """The channels (the reference's first) and the options of the fit.

    shared_errors: groups of platforms with an error in common.
    variance_ratio: for two platforms, the other's error variance over the reference's.
    ratio_spread: the variance of that ratio's logarithm, where it is itself an estimate.
    relative: the platforms that hold log ratios or z-scores.
    counts: the platforms of read counts without a pseudocount, which have no background.
    normalise: which part of a sample's line is removed.
    batch: the sheet's column that names each run's batch.
    alike: the formula apart from whose terms the batches' samples are alike.
    housekeeping: the genes that `normalise` may take the shift from.
    batches: those that get an offset, which needs `batch` or `alike`.
    """

    channels: tuple[Channel, ...]
    model: str = "linear"
    fit_range: tuple[float, float] | None = None
    shared_errors: tuple[tuple[str, ...], ...] = ()
    covariates: tuple[str, ...] = ()
    variance_ratio: float | None = None
    ratio_spread: float = 0.0
    relative: tuple[str, ...] = ()
    counts: tuple[str, ...] = ()
    normalise: str = "auto"
    batch: str | None = None
    alike: str | None = None
    housekeeping: tuple[str, ...] = ()
    batches: tuple[Batch, ...] = ()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(
            channels=tuple(Channel(*channel) for channel in stored["channels"]),
            model=stored["model"],
            fit_range=tuple(stored["fit_range"]) if stored["fit_range"] else None,
            shared_errors=tuple(tuple(group) for group in stored["shared_errors"]),
            covariates=tuple(stored["covariates"]),
            variance_ratio=stored["variance_ratio"],
            ratio_spread=stored["ratio_spread"],
            relative=tuple(stored.get("relative", ())),
            counts=tuple(stored.get("counts", ())),
            normalise=stored.get("normalise", "auto"),
            batch=stored.get("batch"),
            alike=stored.get("alike"),
            housekeeping=tuple(stored.get("housekeeping", ())),
            batches=tuple(Batch(*batch) for batch in stored.get("batches", ())),
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def n_reference(self) -> int:
        return sum(channel.platform == self.channels[0].platform for channel in self.channels)

    @property
    def platforms(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel.platform for channel in self.channels))

    @property
    def is_relative(self) -> Booleans:
        return np.array([channel.platform in self.relative for channel in self.channels])

    @property
    def options(self) -> set[str]:
        """The options of `fastcal.calibrate` that this design rests on."""
        used = {
            "fit_range": self.fit_range,
            "labs": len(self.channels) > len(self.platforms),
            "shared_errors": self.shared_errors,
            "covariates": self.covariates,
            "variance_ratio": self.variance_ratio,
            "relative": self.relative,
            "batch": self.batch,
            "alike": self.alike,
        }
        return {name for name, value in used.items() if value}

    @cached_property
    def sources(self) -> tuple[str, ...]:
        """Per channel, the name of its independent source of error: a platform or a declared group."""
        declared = {platform: "+".join(sorted(group)) for group in self.shared_errors for platform in group}
        return tuple(declared.get(channel.platform, channel.platform) for channel in self.channels)

    @cached_property
    def source_numbers(self) -> Integers:
        """Per channel, the first channel of its source."""
        return np.array([self.sources.index(source) for source in self.sources])

    @cached_property
    def batch_channels(self) -> Integers:
        return np.array([self.channels.index(batch.channel) for batch in self.batches], np.int64)

    @property
    def alike_has_terms(self) -> bool:
        return (self.alike or "1").strip("~ ") != "1"

    @property
    def has_own_offset(self) -> Booleans:
        """(batches,): false for a channel's only batch, whose offset is the channel's."""
        return np.asarray(np.bincount(self.batch_channels)[self.batch_channels] > 1)

    @cached_property
    def shared_sources(self) -> tuple[str, ...]:
        return tuple(source for source in dict.fromkeys(self.sources) if self.sources.count(source) > 1)

    @cached_property
    def group(self) -> Integers:
        """Per channel, its place in `shared_sources`, or -1."""
        shared = self.shared_sources
        return np.array([shared.index(source) if source in shared else -1 for source in self.sources])

    @cached_property
    def linear_terms(self) -> tuple[Term, ...]:
        return (
            *self.per_channel("intercept", "slope", "variance"),
            *(Term("shared_variance", source) for source in self.shared_sources),
            *self.per_channel(*self.coefficients),
        )

    @property
    def coefficients(self) -> list[str]:
        """The names of the covariates' terms."""
        return [f"coefficient:{name}" for name in self.covariates]

    def per_channel(self, *names: str) -> tuple[Term, ...]:
        return tuple(Term(name, *channel) for name in names for channel in self.channels)
