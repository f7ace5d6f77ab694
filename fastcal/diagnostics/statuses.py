"""The samples that call for a look, by their status, flags or outlier score, and the cause."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from fastcal.core.errors import FastcalError
from fastcal.diagnostics.finding import Finding
from fastcal.diagnostics.tables import LABEL
from fastcal.engine.analysis import Analysis
from fastcal.models.design import ADVISED_ANCHORS, MIN_ANCHORS
from fastcal.statistics.summaries import evenly_spaced
from fastcal.store.stored import Stored

# The cause is nearly always the design's, and so the same in all samples.
_EXAMINED = 5

STATUSES = ("too_few_genes", "unidentified", "not_converged")
# The other flags only describe a sample, such as that it lacks a platform.
_FLAGS = (
    "negative_slope",
    "unlike_cohort",
    "noisy",
    "few_anchors",
    "negative_variance",
    "weak_variance",
    "poor_fit",
    "linear_fallback",
)
_VARIANCE, _SHARED = pl.col("variance"), pl.col("shared_variance")
_CULPRITS = {
    "negative_variance": (_VARIANCE <= 0) | (_SHARED <= 0),
    "weak_variance": (_VARIANCE.lt(pl.col("variance_se"))) | (_SHARED.lt(pl.col("shared_variance_se"))),
    "negative_slope": pl.col("slope") < 0,
}

# In robust standard deviations: beyond chance in any cohort, even with heavy tails.
_UNUSUAL = 6.0
# Turns a median absolute deviation into a normal's standard deviation.
MAD_TO_SD = 1.4826
# Fewer have no norm to depart from.
_LEAST_SAMPLES = 6


@dataclass(frozen=True)
class Shortage:
    """`platform` is the one that is `absent`, or the one whose `genes` limit the anchors.

    now, without: a sample's anchors, and how many it would have without that platform or the fit range.
    """

    cause: Literal["absent", "fit_range", "genes"]
    platform: str | None
    now: int
    without: int


def anchor_shortage(analysis: Analysis, samples: list[int]) -> Shortage:
    """The commonest cause among these samples."""
    found = [_shortage_in(analysis, sample) for sample in evenly_spaced(samples, _EXAMINED)]
    causes = [(one.cause, one.platform) for one in found]
    return found[causes.index(max(causes, key=causes.count))]


def _shortage_in(analysis: Analysis, sample: int) -> Shortage:
    values = analysis.dataset.chunk([sample]).aligned()[0]
    seen = {name: ~np.isnan(values[analysis.channels_of(name)]).all(axis=0) for name in analysis.platforms}
    absent = [name for name, genes in seen.items() if not genes.any()]
    needed = min(analysis.model.least_platforms, len(seen))
    if analysis.platforms[0] in absent or len(seen) - len(absent) < needed:
        return Shortage("absent", absent[0], 0, 0)
    seen = {name: genes for name, genes in seen.items() if name not in absent}
    low, high = analysis.design.fit_range or (-np.inf, np.inf)
    in_range = ~((values[0] < low) | (values[0] > high))
    everywhere = np.all(list(seen.values()), axis=0)
    now, unlimited = int((everywhere & in_range).sum()), int(everywhere.sum())
    if unlimited >= (MIN_ANCHORS if now < MIN_ANCHORS else ADVISED_ANCHORS) > now:
        return Shortage("fit_range", None, now, unlimited)
    without = {
        name: int(np.all([in_range, *(seen[other] for other in seen if other != name)], axis=0).sum())
        for name in seen
    }
    narrowest = max(without, key=without.__getitem__)
    return Shortage("genes", narrowest, now, without[narrowest])


@dataclass(frozen=True, kw_only=True)
class FlaggedSamples(Finding):
    """`kind` is the status or the flag.

    culprits: the labels of the channels behind it, if known.
    shortage: why they lack anchor genes, if they do and the measurements can still be read.
    """

    out_of: int
    culprits: tuple[str, ...] = ()
    shortage: Shortage | None = None


def flagged_samples(analysis: Analysis, among: Collection[str] | None = None) -> list[FlaggedSamples]:
    """Of all samples, or of those `among`. A status that a model has made up is a finding too."""
    stored = analysis.stored
    flags = stored.table("samples")["flags"].to_pylist()
    remarks = {
        sample: (status, *own)
        for sample, status, own in zip(stored.samples, stored.statuses, flags, strict=True)
        if among is None or sample in among
    }
    others = sorted(set(stored.statuses) - {"ok", *STATUSES})
    findings = []
    for kind in (*STATUSES, *others, *_FLAGS):
        if samples := tuple(sample for sample, own in remarks.items() if kind in own):
            culprits, shortage = _culprits(stored, kind, samples), _shortage(analysis, kind, samples)
            findings.append(
                FlaggedSamples(
                    kind=kind, samples=samples, out_of=len(remarks), culprits=culprits, shortage=shortage
                )
            )
    return findings


def _shortage(analysis: Analysis, kind: str, samples: Collection[str]) -> Shortage | None:
    if kind in ("too_few_genes", "few_anchors") and analysis.model.needs_anchors:
        with suppress(FastcalError):
            return anchor_shortage(analysis, [analysis.stored.places[sample] for sample in samples])
    return None


def _culprits(stored: Stored, flag: str, samples: Collection[str]) -> tuple[str, ...]:
    if flag not in _CULPRITS:
        return ()
    parameters = pl.DataFrame(stored.table("parameters"))
    rows = parameters.filter(_CULPRITS[flag], pl.col("sample").is_in(list(samples)))
    return tuple(rows.select(LABEL)["label"].unique(maintain_order=True))


@dataclass(frozen=True, kw_only=True)
class UnusualSamples(Finding):
    """The most unusual first. `reasons` has each one's most unusual parameter, and its platform."""

    kind: str = "unusual_sample"
    reasons: tuple[tuple[str, str], ...]


def unusual_samples(stored: Stored) -> list[UnusualSamples]:
    if len(stored.calibrated) < _LEAST_SAMPLES:
        return []
    unusual = outlier_scores(stored).filter(pl.col("outlier_score") > _UNUSUAL)
    reasons = tuple(unusual.select("parameter", "platform").rows())
    return [UnusualSamples(samples=tuple(unusual["sample"]), reasons=reasons)] if unusual.height else []


def outlier_scores(stored: Stored) -> pl.DataFrame:
    """Each calibrated sample's most unusual parameter: `sample, platform, parameter, outlier_score`.

    The unit is the cohort's robust standard deviation, or the sample's standard error where that is larger.
    It is null in a cohort too small to have a norm.
    """
    parameters = pl.DataFrame(stored.table("parameters")).drop_nulls("slope")
    channel = ("platform", "site")
    scores = []
    for name in ("intercept", "slope", "variance"):
        departure = (pl.col(name) - pl.col(name).median().over(channel)).abs()
        unit = pl.max_horizontal(
            MAD_TO_SD * pl.col("departure").median().over(channel),
            pl.col(f"{name}_se").median().over(channel),
            f"{name}_se",
        )
        score = pl.when((pl.len().over(channel) >= _LEAST_SAMPLES) & (unit > 0)).then(
            pl.col("departure") / unit
        )
        scores.append(
            parameters.with_columns(departure=departure).select(
                "sample", "platform", parameter=pl.lit(name), outlier_score=score
            )
        )
    return (
        pl.concat(scores)
        .sort("outlier_score", "sample", descending=[True, False], nulls_last=True, maintain_order=True)
        .unique("sample", keep="first", maintain_order=True)
    )
