"""The samples whose status or flags call for a look, with the platform that is the cause."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from fastcal.core.errors import FastcalError
from fastcal.diagnostics.anchors import Shortage, anchor_shortage
from fastcal.diagnostics.finding import Finding
from fastcal.diagnostics.tables import LABEL
from fastcal.engine.analysis import Analysis
from fastcal.store.stored import Stored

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
