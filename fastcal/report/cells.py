"""The tables of the summary and the page, with every cell as text."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastcal.core.calibration import GeneFlag
from fastcal.core.errors import FastcalError
from fastcal.diagnostics.genes import DOUBTFUL, platform_ratings, rated_genes
from fastcal.diagnostics.identity.check import Identity
from fastcal.diagnostics.joins import Detectable
from fastcal.diagnostics.tables import bridge_sizes
from fastcal.engine.analysis import Analysis
from fastcal.report.wording import listing

NOISE = "Noise is the standard deviation of a platform's error, in the reference's log2 units."
# A browser sorts this many rows in a moment.
_MOST_ROWS = 20_000
# More would make the table of samples too wide to read.
_MOST_CHANNELS = 6
# Enough for a first look. `gene_parameters` has them all.
_MOST_GENES = 8
_RATINGS = {
    "shared": "Shared: the samples that another platform has too.",
    "reliability": "Reliability: how much of the variation between samples is real, from 0 to 1, for the "
    "median gene.",
}
FLAG_MEANINGS = {
    GeneFlag.UNRELIABLE: "It does not follow the other platforms: it is faint, or a probe has failed.",
    GeneFlag.CONSTANT: "It has the same value in every sample, and says nothing of changes.",
    GeneFlag.FEW_SAMPLES: "It was seen in too few samples to be rated, and is taken as typical.",
    GeneFlag.DROPOUTS: "It often goes missing, perhaps when low, so it is not tested across platforms.",
    GeneFlag.UNLINKED: "No sample joins it to its other platforms, so it is not tested across them.",
    GeneFlag.ASSUMED_SLOPE: "No bridge ties it to the reference, so the size of its changes is less sure.",
    GeneFlag.NO_HEIGHT: "It has only log ratios or z-scores, and so no levels.",
    GeneFlag.AT_FLOOR: "It has hardly a read in the shared samples, so its platforms are joined roughly.",
    GeneFlag.BOUNDED_NOISE: "No repeats show its noise, so its errors are upper bounds.",
}


@dataclass(frozen=True)
class Cells:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def number(value: float | None) -> str:
    return "" if value is None or np.isnan(value) else f"{round(value, 2) + 0:.2f}"


def percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{share:.0%}"


def noise_of(scaled_variance: float | None) -> str:
    """A variance of zero or less is a failed estimate, not a perfect platform."""
    return number(scaled_variance**0.5) if scaled_variance and scaled_variance > 0 else "unknown"


def rating_cells(analysis: Analysis) -> Cells | None:
    """For a model that rates the genes: how well each channel is joined to the rest, and follows them."""
    if (genes := rated_genes(analysis)) is None:
        return None
    shared = [""] * len(analysis.design.channels)
    with suppress(FastcalError):
        shared = [f"{size:,}" for size in bridge_sizes(analysis)]
    ratings = zip(platform_ratings(analysis, genes).rows(), shared, strict=True)
    rows = [(label, size, number(reliability)) for (label, reliability), size in ratings]
    # One platform shares nothing, and without repeats nothing shows a reliability.
    columns = zip(("platform", *_RATINGS), *rows, strict=True)
    header, *shown = zip(*(own for own in columns if set(own[1:]) - {"", "0"}), strict=True)
    return Cells(header, shown)


def flag_cells(analysis: Analysis) -> Cells | None:
    """How many genes have each flag on each channel, and what it means."""
    if (genes := rated_genes(analysis)) is None:
        return None
    counts = {flag: np.count_nonzero(genes.flags & flag, axis=1) for flag in GeneFlag}
    rows = [
        (str(flag.name).lower(), *(f"{count:,}" for count in own), FLAG_MEANINGS[flag])
        for flag, own in counts.items()
        if own.any()
    ]
    labels = [channel.label for channel in analysis.design.channels]
    return Cells(("flagged genes", *labels, "meaning"), rows) if rows else None


def offset_cells(offsets: pl.DataFrame | None) -> Cells | None:
    if offsets is None:
        return None
    rows = [(name, str(size), str(n), *map(number, rest)) for name, size, n, *rest in offsets.rows()]
    return Cells(("batch", "samples", "repeats", "offset", "its error"), rows)


def detectable_cells(found: Sequence[Detectable]) -> Cells | None:
    rows = [
        (
            f"{one.first.name} and {one.second.name}",
            f"{len(one.first.samples):,} and {len(one.second.samples):,}",
            number(one.now) or "none: no repeat joins them",
            number(one.with_twice_the_repeats),
            number(one.with_endless_samples),
        )
        for one in found
    ]
    header = ("between", "own samples", "now", "with twice the repeats", "with any number of samples")
    return Cells(header, rows) if rows else None


def rating_key(analysis: Analysis, ratings: Cells | None) -> list[str]:
    """For the columns that the `ratings` have."""
    header = ratings.header if ratings else ()
    lines = [text for name, text in _RATINGS.items() if name in header]
    if len(set(analysis.design.sources)) == 2 and len(lines) == len(_RATINGS):
        lines.append("Two platforms show how well they agree, but not which of them is the better.")
    return lines


def reliability_cells(rated: pl.DataFrame, genes: pl.Series, labels: Sequence[str]) -> Cells:
    """The first of these genes, from the table of `reliabilities`."""
    rows = []
    for gene in genes.head(_MOST_GENES):
        own = rated.filter(gene=gene)
        flagged: dict[str, list[str]] = {}
        for label, flags in zip(
            own["label"], GeneFlag.names(own["flags"].to_numpy() & DOUBTFUL), strict=True
        ):
            for flag in flags:
                flagged.setdefault(flag, []).append(label)
        remarks = "; ".join(f"{flag} on {listing(where)}" for flag, where in flagged.items())
        reliability = dict(own.select("label", "reliability").rows())
        numbers = [*(reliability.get(label) for label in labels), own["mean"][0]]
        rows.append((gene, *map(number, numbers), remarks))
    return Cells(("gene", *labels, "mean level", "flags"), rows)


def mismatch_cells(identity: Identity) -> Cells:
    match = pl.when("convincing").then("best_match").otherwise(pl.lit("nothing"))
    columns = identity.mismatches.select("sample", "platform", match, "correlation", "own_correlation")
    rows = [(*row[:3], *map(number, row[3:])) for row in columns.head(_MOST_ROWS).rows()]
    return Cells(("labelled", "platform", "matches", "correlation", "with its own"), rows)


def sample_cells(
    samples: pl.DataFrame, parameters: pl.DataFrame, labels: Sequence[str], *, own_fits: bool
) -> Cells:
    """The samples that most need a look come first. Without `own_fits`, they all have one noise."""
    table = samples.select(
        "sample",
        "status",
        pl.col("flags").list.join(", "),
        "outlier_score",
        anchors="n_anchors",
        genes="n_genes",
    )
    for place, label in enumerate(labels[:_MOST_CHANNELS]):
        own = parameters.filter(label=label)
        # The reference's slope is 1 in a sample's own fit.
        names = ("slope", "variance")[place == 0 :] if own_fits else ("intercept", "slope")
        table = table.with_columns(own[name].alias(f"{label} {name}") for name in names)
    table = table.sort("outlier_score", descending=True, nulls_last=False, maintain_order=True).head(
        _MOST_ROWS
    )
    table = table.with_columns(pl.col(pl.Float64).cast(pl.Decimal(38, 2), strict=False))
    table = table if own_fits else table.drop("anchors")
    return Cells(table.columns, table.cast(pl.String).fill_null("").rows())
