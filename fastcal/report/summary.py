"""A calibration in a few lines that a biologist can read."""

from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from fastcal.core.errors import FastcalError
from fastcal.diagnostics.finding import notes_of
from fastcal.diagnostics.findings import quick_findings
from fastcal.diagnostics.identity.check import identity_of
from fastcal.diagnostics.joins import cohort_observer
from fastcal.diagnostics.tables import ranked_platforms, typical_coefficients
from fastcal.engine.analysis import Analysis
from fastcal.models.interface import Check
from fastcal.report.advice import advise
from fastcal.report.cells import NOISE, flag_cells, noise_of, rating_cells, rating_key
from fastcal.report.identities import verdict
from fastcal.report.normalisation import normalisation_rule, other_notes, shift_notes
from fastcal.report.other_models import choice_line
from fastcal.report.steps import call_of
from fastcal.report.wording import describe, note_lines


def summarise(analysis: Analysis) -> str:
    paragraphs = [
        _opening(analysis),
        *_platforms(analysis),
        _flags(analysis),
        _normalisation(analysis),
        _notes(analysis),
        *_findings(analysis),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _opening(analysis: Analysis) -> list[str]:
    stored, manifest = analysis.stored, analysis.stored.manifest
    samples = pl.DataFrame(stored.table("samples"))
    counts = f"Calibrated {len(stored.calibrated):,} of {len(stored.samples):,} samples"
    first = f"{counts} with the {analysis.design.model} model"
    if borrowed := int(samples["flags"].list.contains("pooled").sum()):
        first += f" ({borrowed:,} with a borrowed calibration)"
    if not stored.calibrated:
        first += ": no sample has levels, so there is nothing to compare or export"
    genes = f"{manifest['n_genes']:,} genes"
    if len(analysis.platforms) > 1:
        genes += f", of which {manifest['n_shared_genes']:,} are on every platform"
    anchors = samples.select(pl.col("n_anchors").filter(pl.col("n_anchors") > 0).median()).item()
    if anchors and analysis.model.needs_anchors:
        genes += f"; a typical sample is fitted on {anchors:,.0f} shared genes, its anchor genes"
    return [f"{first}.", *filter(None, [choice_line(analysis), f"{genes}.", _labels(analysis)])]


def _labels(analysis: Analysis) -> str | None:
    """That the labels hold, where the run has checked them. Mismatches are findings."""
    if Check.IDENTITY not in analysis.model.checks:
        return None
    try:
        identity = identity_of(analysis, None)
    except FastcalError:
        # The measurements have moved, and the rest stands without them.
        return None
    return " ".join(verdict(identity)) if identity.pairs and identity.mismatches.is_empty() else None


def _platforms(analysis: Analysis) -> list[list[str]]:
    inputs, ratings = _inputs(analysis), rating_cells(analysis)
    if ratings is None:
        return [aligned(inputs, numeric=(1, 2)), _fits(analysis)]
    rated = [ratings.header, *ratings.rows]
    if len(rated) > len(inputs):
        # Each site has a row of its own.
        return [
            aligned(inputs, numeric=(1, 2)),
            [*aligned(rated, numeric=(1, 2)), *rating_key(analysis, ratings)],
        ]
    rows = [(*read, *rating[1:]) for read, rating in zip(inputs, rated, strict=True)]
    return [[*aligned(rows, numeric=(1, 2, 6, 7)), *rating_key(analysis, ratings)]]


def _inputs(analysis: Analysis) -> list[tuple[str, ...]]:
    rows = [
        (
            entry["platform"],
            f"{entry['n_genes']:,}",
            f"{entry['n_samples']:,}",
            entry["format"],
            " and ".join(entry["scales"]),
            entry["unit"],
        )
        for entry in analysis.stored.manifest["inputs"]
    ]
    return [("platform", "genes", "samples", "format", "read as", "now in"), *rows]


def _fits(analysis: Analysis) -> list[str]:
    ranked = ranked_platforms(analysis.stored).select("label", "intercept", "slope", "scaled_variance")
    if ranked.is_empty():
        return []
    rows = [
        (label, f"{intercept:.2f}", f"{slope:.2f}", noise_of(variance))
        for label, intercept, slope, variance in ranked.rows()
    ]
    lines = aligned([("platform", "intercept", "slope", "noise"), *rows], numeric=(1, 2, 3))
    lines.append(f"Medians over the samples. {NOISE}")
    coefficients = typical_coefficients(analysis.stored).rows() if analysis.design.covariates else []
    for name, platform, estimate, se in coefficients:
        lines.append(f"{name} adds {estimate:.3g} (standard error {se:.2g}) a unit to {platform}.")
    return lines


def _flags(analysis: Analysis) -> list[str]:
    if (flags := flag_cells(analysis)) is None:
        return []
    lines = aligned([flags.header, *flags.rows], numeric=range(1, len(flags.header) - 1))
    return [*lines, "The result's table gene_parameters names them."]


def _normalisation(analysis: Analysis) -> list[str]:
    """Where only tests normalise, measuring the shifts is left to the report, since it takes time."""
    if len(analysis.stored.calibrated) < 2:
        return []
    notes = shift_notes(analysis, None)
    if analysis.model.gene_terms and not notes:
        with suppress(FastcalError):
            notes = shift_notes(analysis, cohort_observer(analysis))
    said = notes_of(analysis.stored)
    lines = note_lines(note for note in notes if not (note.warning and note in said))
    return [normalisation_rule(analysis), *(f"  {line}" for line in lines)]


def _notes(analysis: Analysis) -> list[str]:
    """Warnings are among the findings."""
    notes = [note for note in other_notes(analysis) if not note.warning]
    return ["Dropped, merged or assumed:", *(f"  {line}" for line in note_lines(notes))] if notes else []


def _findings(analysis: Analysis) -> list[list[str]]:
    """With a next step, that is the only advice."""
    findings = quick_findings(analysis)
    advice = advise(analysis, findings)
    lines = ["Needs a look:"] if findings else []
    for finding, remark in zip(findings, advice.remarks, strict=True):
        lines += [f"  {describe(finding)}", *([f"    {remark}"] if remark and not advice.step else [])]
    if advice.step is None:
        return [lines]
    call = call_of(analysis, advice.step)
    return [lines, [f"Next step: {advice.step}", *([f"  {call}"] if call else [])]]


def aligned(rows: Sequence[Sequence[str]], numeric: Sequence[int]) -> list[str]:
    """Rows of cells as lines, with the `numeric` columns set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if place in numeric else cell.ljust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
