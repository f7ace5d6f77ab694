"""A change of the typical gene. Normalising removes it, and only the reference can vouch that it is real."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from fastcal.core.chunk import Floats
from fastcal.core.notes import log
from fastcal.differential.groups.design import Regression

# A shift moves every gene at once, so it must be surer than a single gene's change.
_SIGNIFICANCE = 0.01
# In log2, between the samples that it moves most and least. A kept shift is in every result, so less counts.
_NOTABLE_KEPT = 0.1
_NOTABLE_REMOVED = 0.25
_NOTABLE_BEND = 0.5
# Genes with p < 0.05 that go one way, less those that go the other, as a share of all. Chance and
# correlated genes give a few percent, and a zero that is visibly drawn aside gives a fifth or more.
_LOPSIDED = 0.15
_LEAST_LOPSIDED_GENES = 10


@dataclass(frozen=True)
class Shift:
    """The typical gene's tested coefficients (tested,) on one channel, and their covariance."""

    channel: str
    size: Floats
    covariance: Floats
    is_sure: bool


def measure_shift(
    channel: str, regression: Regression, removed: Floats, heights: Floats, variances: Floats
) -> Shift | None:
    """What was taken off a channel: `removed` from each sample, and `heights` from the coefficients."""
    present = ~np.isnan(removed)
    weights = regression.sample_weights(present)[:, present]
    if not weights.any(axis=1).all() or np.isnan(heights).any():
        return None
    design = regression.matrix[present] / np.linalg.norm(regression.matrix, axis=0)
    coefficients, _, rank, _ = np.linalg.lstsq(design, removed[present], 1e-10)
    if (df := present.sum() - rank) < 1:
        return None
    scatter = ((removed[present] - design @ coefficients) ** 2).sum() / df
    size = weights @ removed[present] + heights
    covariance = scatter * weights @ weights.T + np.diag(variances)
    statistic = size @ np.linalg.pinv(covariance) @ size / len(size)
    return Shift(channel, size, covariance, bool(fdtrc(len(size), df, statistic) < _SIGNIFICANCE))


def restored_shift(regression: Regression, on_reference: Shift | None, on_another: Shift | None) -> Shift:
    """The shift to put back into every gene, which may be none. Any that is large gets a warning."""
    size = regression.n_tested
    none = Shift("", np.zeros(size), np.zeros((size, size)), is_sure=False)
    shift = on_reference or on_another or none
    kept = shift is on_reference and shift.is_sure
    if (reach := np.ptp(regression.tested @ shift.size)) > (_NOTABLE_KEPT if kept else _NOTABLE_REMOVED):
        amount = (
            f"{shift.size[0]:+.2f} log2 (standard error {shift.covariance[0, 0] ** 0.5:.2f})"
            if size == 1 and np.isclose(np.ptp(regression.tested), 1)
            else f"up to {reach:.2f} log2 with what is tested"
        )
        fate = (
            "Every fold change includes that"
            if kept
            else "The reference does not confirm that, so fold changes are relative to the typical gene"
        )
        log.warning(
            f"A typical gene changes by {amount} on {shift.channel}. {fate}. If it is loading and not "
            "biology, check that platform's normalisation (`housekeeping=`, `tmm=True`)."
        )
    return shift if kept else none


def warn_of_bend(channel: str, regression: Regression, bends: Floats) -> None:
    """`bends` is (tested, genes)."""
    size = (np.abs(bends).max(axis=1) * np.ptp(regression.tested, axis=0)).max()
    if size > _NOTABLE_BEND:
        log.warning(
            f"On {channel} the groups' small counts differ by a trend of up to {size:.1f} log2, as unequal "
            "depth causes. It is removed, but treat calls on faint genes with caution."
        )


def warn_of_lopsided(change: Floats, p_value: Floats) -> None:
    """Many changes one way draw the zero after them, and most of all when they are small beside the noise."""
    n_tested, low = np.count_nonzero(~np.isnan(p_value)), p_value < 0.05
    up, down = np.count_nonzero(low & (change > 0)), np.count_nonzero(low & (change < 0))
    if abs(up - down) > max(_LOPSIDED * n_tested, _LEAST_LOPSIDED_GENES):
        log.warning(
            f"At p < 0.05, {up / n_tested:.0%} of the genes go up and {down / n_tested:.0%} go down. The "
            "most common change counts as none, which is less sure with so many one way. Check the fold "
            "changes of genes that you know to be steady."
        )


def measure_across(regression: Regression, loadings: Floats) -> Shift | None:
    """For sides that share no channel. `loadings` (channels, all samples) are joined on the bridge."""
    present = ~np.isnan(loadings)
    bridge = present & (present.sum(axis=0) > 1)
    if not (linked := bridge.sum(axis=1) > 1).any():
        return None
    ties = np.where(bridge, loadings, np.nan)[linked]
    joined = (loadings[linked] - np.nanmean(ties, axis=1, keepdims=True))[:, regression.samples]
    count = np.count_nonzero(~np.isnan(joined), axis=0)
    removed = np.nansum(joined, axis=0) / np.where(count, count, np.nan)
    effects = regression.sample_weights(count > 0) @ (~np.isnan(joined) / np.maximum(count, 1)).T
    variances = effects**2 @ (np.nanvar(ties, axis=1, ddof=1) / bridge.sum(axis=1)[linked])
    return measure_shift("the bridged platforms", regression, removed, np.zeros(len(variances)), variances)
