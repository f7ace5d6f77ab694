"""What an analyst would do in place of the cohort model. Each takes a cohort, and gives (genes, samples)."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from bench.studies.cohort_data import Matrices, centred
from fastcal.core.chunk import Floats


def without_sample_lines(values: Floats) -> Floats:
    """Each sample less its weighted line on the genes' means. Every peer starts from this."""
    mean, variance = np.nanmean(values, axis=1), np.nanvar(values, axis=1, ddof=1)
    basis = np.column_stack([np.ones(len(mean)), mean])
    root_weight = (variance + np.median(variance))[:, None] ** -0.5
    return values - basis @ (np.linalg.pinv(root_weight * basis) @ (root_weight * centred(values)))


def reference_alone(cohort: Matrices) -> Floats:
    return without_sample_lines(next(iter(cohort.values.values())))


def mean_z(cohort: Matrices) -> Floats:
    """The mean of the platforms' z-scores within each gene, on the reference's scale."""
    tables = [centred(without_sample_lines(values)) for values in cohort.values.values()]
    spreads = [np.nanstd(table, axis=1, ddof=1, keepdims=True) for table in tables]
    return spreads[0] * np.nanmean(np.divide(tables, spreads), axis=0)


def regression(cohort: Matrices) -> Floats:
    """The reference where a sample has it, and else each gene's least-squares line on the bridge."""
    reference, other = map(without_sample_lines, cohort.values.values())
    on_both = ~np.isnan(reference + other).all(axis=0)
    x, y = other[:, on_both], reference[:, on_both]
    slope = (centred(x) * centred(y)).sum(axis=1) / (centred(x) ** 2).sum(axis=1)
    predicted = y.mean(axis=1)[:, None] + slope[:, None] * (other - x.mean(axis=1)[:, None])
    return np.where(np.isnan(reference), predicted, reference)


def combat(cohort: Matrices) -> Floats:
    """Bioconductor's ComBat, with a batch for each of two platforms and the first as its reference."""
    reference, other = map(without_sample_lines, cohort.values.values())
    has_reference, has_other = (~np.isnan(values).all(axis=0) for values in (reference, other))
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "table.txt"
        np.savetxt(table, np.hstack([reference[:, has_reference], other[:, has_other]]))
        script = Path(__file__).with_name("combat.R")
        subprocess.run(["Rscript", script, table, str(has_reference.sum())], check=True, capture_output=True)
        other[:, has_other] = np.loadtxt(table)[:, has_reference.sum() :]
    return np.where(np.isnan(reference), other, reference)
