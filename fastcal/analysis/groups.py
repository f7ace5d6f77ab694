"""Two groups of biological replicates, on levels that weigh the platforms alike in every sample."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastcal.analysis.comparison import (
    REASONS,
    Tested,
    Thresholds,
    comparison_table,
    detection_reasons,
    t_test,
)
from fastcal.analysis.group_design import GroupDesign
from fastcal.analysis.moderated import moderated_fit
from fastcal.analysis.study import Study
from fastcal.batch import Batch, Fit, Floats
from fastcal.kernels.groups import recombine, tally_readings
from fastcal.threads import ordered_map, spans

_WEIGHT_KNOTS = 48


@dataclass(frozen=True)
class _Recipe:
    """How every sample's readings are combined. `weights` and `offsets` are (channels, genes)."""

    weights: Floats
    offsets: Floats
    mean_level: Floats


def compare_groups(
    study: Study, design: GroupDesign, thresholds: Thresholds, platform: str | None, threads: int | None
) -> pa.Table:
    cohort, fit = study.cohort, study.fit(design.samples)
    positions, n_genes = cohort.layout.positions, len(cohort.genes)

    def readings(span: slice) -> Batch:
        return study.model.readings(cohort.batch(design.samples[span]), fit.take(span))

    def tally(span: slice) -> tuple[Floats, Floats, Floats]:
        return tally_readings(readings(span).values, positions, design.side[span], n_genes)

    tallies = ordered_map(tally, spans(len(design.samples), cohort.batch_size), threads)
    seen, counts, sums = next(tallies)
    for more in tallies:
        seen, counts, sums = seen + more[0], counts + more[1], sums + more[2]
    if platform is not None:
        seen *= study.channels_of(platform)[:, None]
    recipe = _recipe(study, fit, seen, counts, sums)

    def levels(span: slice) -> Floats:
        return recombine(readings(span).values, positions, recipe.weights, recipe.offsets)

    found = moderated_fit(levels, design.matrix, np.nan_to_num(recipe.mean_level), cohort.batch_size, threads)
    statistic, p_value = t_test(found.change, found.se, found.df, thresholds.min_fold_change)
    reason = detection_reasons(*np.asarray(seen.any(axis=1)))
    reason[recipe.weights.any(axis=0)] = REASONS.index("confounded")
    tested = Tested(found.change, found.se, statistic, p_value, recipe.mean_level, reason)
    return comparison_table(study.stored.genes, tested, thresholds.fdr)


def _recipe(study: Study, fit: Fit, seen: Floats, counts: Floats, sums: Floats) -> _Recipe:
    used = seen.any(axis=0)
    channel_counts, channel_sums = (np.diagonal(array).T * used for array in (counts, sums))
    with np.errstate(invalid="ignore"):
        rough = channel_sums.sum(axis=0) / channel_counts.sum(axis=0)
        precision = np.nan_to_num(_cohort_precision(study, fit, rough))
        weighed = precision * used
        mean_level = np.nansum(weighed * channel_sums / channel_counts, axis=0) / weighed.sum(axis=0)
    common = np.asarray(seen.all(axis=0))
    both = common[:, None] & common[None, :]
    return _Recipe(precision * common, _offsets(counts * both, sums * both), mean_level)


def _cohort_precision(study: Study, fit: Fit, level: Floats) -> Floats:
    """The inverse of each channel's mean variance over the samples, at each gene's level."""
    knots = np.linspace(np.nanmin(level, initial=0), np.nanmax(level, initial=1), _WEIGHT_KNOTS)
    variance = 1 / study.model.precision(fit, np.broadcast_to(knots, (len(fit), len(knots))))
    mean = np.nansum(variance, axis=0) / (~np.isnan(variance)).sum(axis=0)
    return np.array([np.interp(level, knots, 1 / channel) for channel in mean])


def _offsets(counts: Floats, sums: Floats) -> Floats:
    """Each gene's own bias on each channel, by least squares on the channels' mean differences.

    Without it, a sample that lacks a platform would lack that platform's bias too, and seem to differ.
    """
    counts, sums = np.tril(counts.transpose(2, 0, 1), -1), np.tril(sums.transpose(2, 0, 1), -1)
    counts, sums = counts + counts.mT, sums - sums.mT
    # The small ridge makes the offsets of channels that are linked by samples add up to zero.
    laplacian = np.eye(counts.shape[1]) * (counts.sum(axis=2, keepdims=True) + 1e-6) - counts
    return np.ascontiguousarray(np.linalg.solve(laplacian, sums.sum(axis=2, keepdims=True))[:, :, 0].T)
