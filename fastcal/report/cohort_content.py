"""What a report shows across the samples: their components, their labels, and the genes."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from fastcal.core.errors import InputError, examples, quote
from fastcal.diagnostics.components import BeforeAndAfter, principal_components
from fastcal.diagnostics.genes import (
    across_samples,
    failed_probes,
    gene_line,
    gene_places,
    rated_genes,
    reliabilities,
)
from fastcal.diagnostics.identity.check import identity_of
from fastcal.diagnostics.tables import sheet_columns
from fastcal.engine.analysis import Analysis

# Colours and marker shapes together keep this many apart.
MOST_CATEGORIES = 12


@dataclass(frozen=True)
class GeneView:
    """`points` is that of `across_samples`. `lines` (of `gene_line`) and `reliabilities` are by label."""

    gene: str
    points: pl.DataFrame
    lines: dict[str, tuple[float, float, float] | None]
    reliabilities: dict[str, float]


@dataclass(frozen=True)
class CohortContent:
    """A part is None where the model or the design has none.

    colours: `sample, category`, from the sheet's column `colour_by`.
    identity: the columns that could be compared with their own sample's.
    """

    components: BeforeAndAfter | None
    colour_by: str | None
    colours: pl.DataFrame | None
    identity: pl.DataFrame | None
    reliabilities: pl.DataFrame | None
    genes: list[GeneView]


def gather_cohort(
    analysis: Analysis, genes: Sequence[str], colour_by: str | None, threads: int | None
) -> CohortContent:
    across, sheet = analysis.model.gene_terms is not None, sheet_columns(analysis.stored)
    wants_components = across or colour_by is not None
    colour_by = _colour_column(sheet, colour_by, analysis.design.batch)
    parameters = rated_genes(analysis)
    rated = None if parameters is None else reliabilities(analysis, parameters)
    if not genes and rated is not None:
        genes = failed_probes(rated).head(1).to_list()
    views = _gene_views(analysis, list(dict.fromkeys(genes)), rated)
    identity = identity_of(analysis, threads).columns.drop_nulls("own_correlation") if across else None
    colours = None
    if colour_by is not None:
        colours = pl.DataFrame({"sample": sheet["sample"], "category": sheet[colour_by]})
    return CohortContent(
        components=principal_components(analysis) if wants_components else None,
        colour_by=colour_by,
        colours=colours,
        identity=None if identity is None or identity.is_empty() else identity,
        reliabilities=None if rated is None or rated.is_empty() else rated,
        genes=views,
    )


def _colour_column(sheet: pl.DataFrame, asked: str | None, batch: str | None) -> str | None:
    """By default, the first column that sorts the samples into a few groups, the batches aside."""
    columns = sheet.columns[1:]
    if asked is None:
        most = min(MOST_CATEGORIES, sheet.height // 2)
        others = (name for name in columns if name != batch)
        return next((name for name in others if 1 < sheet[name].drop_nulls().n_unique() <= most), None)
    if asked not in columns:
        hint = (
            f"Choose one of {examples(columns, 10)}." if columns else "Calibrate with a sheet (`samples=`)."
        )
        raise InputError(f"`colour_by=` names {quote(asked)}, which the sample sheet does not have. {hint}")
    return asked


def _gene_views(analysis: Analysis, names: list[str], rated: pl.DataFrame | None) -> list[GeneView]:
    places = gene_places(analysis, names)
    if not places or not analysis.stored.calibrated:
        return []
    points, channels = across_samples(analysis, places), list(enumerate(analysis.design.channels))
    return [
        GeneView(
            name,
            points.filter(gene=name),
            {channel.label: gene_line(analysis.calibration.genes, at, place) for at, channel in channels},
            {} if rated is None else dict(rated.filter(gene=name).select("label", "reliability").rows()),
        )
        for name, place in zip(names, places, strict=True)
    ]
