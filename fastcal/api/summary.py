"""A calibration in a few lines that a biologist can read."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from fastcal.analysis.findings import bend_findings, examined, odd_findings, sample_findings
from fastcal.analysis.ranking import ranked_platforms, typical_coefficients
from fastcal.analysis.study import Study
from fastcal.errors import FastcalError
from fastcal.notes import Note


def summarise(study: Study) -> str:
    stored, manifest = study.stored, study.stored.manifest
    samples = pl.DataFrame(stored.table("samples"))
    pooled = int(samples["flags"].list.contains("pooled").sum())
    lines = [
        f"Calibrated {len(stored.calibrated):,} of {len(stored.samples):,} samples with the "
        f"{study.design.model} model" + f" ({pooled:,} with a borrowed calibration)" * bool(pooled) + ".",
        f"{manifest['n_genes']:,} genes, of which {manifest['n_shared_genes']:,} are on every platform; "
        f"a typical sample has {np.median(samples['n_anchors']):,.0f} anchor genes.",
        "",
    ]
    inputs = [
        (
            entry["platform"],
            f"{entry['n_genes']:,}",
            f"{entry['n_samples']:,}",
            f"{entry['format']}, as {entry['unit']}",
        )
        for entry in manifest["inputs"]
    ]
    lines += aligned([("platform", "genes", "samples", "read from"), *inputs], numeric=(1, 2))
    if stored.calibrated:
        rows = [
            (row["label"], *(f"{row[name]:.2f}" for name in ("intercept", "slope", "scaled_variance")))
            for row in ranked_platforms(stored).iter_rows(named=True)
        ]
        lines += [
            "",
            *aligned([("platform", "intercept", "slope", "reproducibility"), *rows], numeric=(1, 2, 3)),
        ]
        lines.append(
            "Medians over the samples. Reproducibility is error variance over squared slope: lower is better."
        )
        lines += [
            f"{name} adds {estimate:.3g} (standard error {se:.2g}) a unit to {platform}."
            for name, platform, estimate, se in (
                typical_coefficients(stored).rows() if study.design.covariates else ()
            )
        ]
    if manifest["notes"]:
        lines += ["", "Dropped, merged or assumed:", *(f"  {Note(**note)}" for note in manifest["notes"])]
    findings = sample_findings(stored) + odd_findings(stored)
    # The rest of the summary stands without the measurements, should they have moved.
    with suppress(FastcalError):
        findings += bend_findings(study, examined(study))
    advice = Counter(finding.advice for finding in findings)
    lines += ["", "Needs a look:"] * bool(findings)
    for finding in findings:
        advice[finding.advice] -= 1
        lines += [f"  {finding.message}", *[f"    {finding.advice}"] * (advice[finding.advice] == 0)]
    return "\n".join(lines)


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
