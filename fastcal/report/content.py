"""Everything that a report shows, gathered from the analyses."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from fastcal.diagnostics.sample import Diagnostics, diagnose
from fastcal.diagnostics.statuses import outlier_scores
from fastcal.diagnostics.tables import LABEL, gene_sets, ranked_platforms, sample_masks
from fastcal.differential.origin import Origin
from fastcal.differential.saved import open_comparison
from fastcal.engine.analysis import Analysis
from fastcal.readers.kinds import Source
from fastcal.report.cohort_content import CohortContent, gather_cohort

# Up to this many samples are all shown in detail. Of more, only the most unusual are.
_SMALL_STUDY = 4
_MOST_DETAILED = 2


@dataclass(frozen=True)
class Wishes:
    """What the user asked to see. See `Result.report`."""

    samples: Sequence[str]
    genes: Sequence[str]
    colour_by: str | None
    comparison: Source | None


@dataclass(frozen=True)
class Content:
    """`samples` has each sample's `outlier_score` too, and `parameters` each channel's `label`."""

    labels: list[str]
    fit_range: tuple[float, float] | None
    samples: pl.DataFrame
    parameters: pl.DataFrame
    ranking: pl.DataFrame
    gene_sets: pl.DataFrame
    details: list[Diagnostics]
    comparison: pl.DataFrame | None
    origin: Origin | None
    named_genes: Sequence[str]
    cohort: CohortContent


def gather(analysis: Analysis, wishes: Wishes, threads: int | None) -> Content:
    stored, scores = analysis.stored, outlier_scores(analysis.stored)
    saved = None if wishes.comparison is None else open_comparison(analysis, wishes.comparison)
    calibrated = [stored.samples[sample] for sample in stored.calibrated]
    shown = calibrated if len(calibrated) <= _SMALL_STUDY else _most_unusual(analysis, scores)
    detailed = [stored.place(sample) for sample in dict.fromkeys([*wishes.samples, *shown])]
    samples = pl.DataFrame(stored.table("samples")).select(
        "sample", "status", "flags", "n_anchors", "n_genes"
    )
    return Content(
        labels=[channel.label for channel in analysis.design.channels],
        fit_range=analysis.design.fit_range,
        samples=samples.join(
            scores.select("sample", "outlier_score"), on="sample", how="left", maintain_order="left"
        ),
        parameters=pl.DataFrame(stored.table("parameters")).with_columns(LABEL),
        ranking=ranked_platforms(stored),
        gene_sets=gene_sets(analysis),
        cohort=gather_cohort(analysis, wishes.genes, wishes.colour_by, threads),
        details=[diagnose(analysis, place) for place in detailed],
        comparison=saved.table if saved else None,
        origin=saved.origin if saved else None,
        named_genes=wishes.genes,
    )


def _most_unusual(analysis: Analysis, scores: pl.DataFrame) -> list[str]:
    """A sample on one platform has no residuals to show, so those on several come first."""
    masks, places = sample_masks(analysis).tolist(), analysis.stored.places
    return sorted(scores["sample"], key=lambda sample: masks[places[sample]].bit_count() < 2)[:_MOST_DETAILED]
