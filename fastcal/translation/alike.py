"""What `alike=` adds to a bridge: the samples of either platform alone should agree once translated."""

from dataclasses import replace

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.statistics.summaries import column_moments, ratio
from fastcal.translation.predictor import Matrix, Predictor


def with_alike(predictor: Predictor, translated: Matrix, measured: Matrix, terms: Floats) -> Predictor:
    """With each gene's offset moved by that share of the two sets' gap which is the bridge's error.

    `terms` has a row for each translated sample and then each measured one. The rest of a gap is taken to
    be real, so sets that differ keep their difference.
    """
    count, mean, variance = column_moments(np.asarray(measured, np.float64))
    is_measured = np.arange(len(terms)) >= len(translated)
    weights = np.linalg.pinv(np.column_stack([is_measured, np.ones(len(terms)), terms]))[0]
    gap = weights[is_measured] @ np.nan_to_num(measured - mean, copy=False)
    gap += weights[~is_measured] @ np.nan_to_num(translated - mean, copy=False)

    has_own, ridges = predictor.own >= 0, (predictor.beside_own, predictor.without_own)
    of_bridge = np.where(has_own, *(one.variance(np.zeros(1))[0] / one.counts.clip(1) for one in ridges))
    if not (known := (variance > 0) & (of_bridge > 0)).any():
        return predictor
    # The real gaps' variance, in units of a gene's own, is at least what sampling gives.
    real = (gap[known] ** 2 - of_bridge[known]).sum() / variance[known].sum()
    sampling = weights @ weights * ratio(len(measured), count)
    shift = np.where(known, gap * ratio(of_bridge, of_bridge + np.maximum(real, sampling) * variance), 0)
    beside, without = (
        replace(ridge, intercept=ridge.intercept + shift * genes)
        for ridge, genes in zip(ridges, (has_own, ~has_own), strict=True)
    )
    return replace(predictor, beside_own=beside, without_own=without)
