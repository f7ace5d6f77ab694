"""Each gene's height: the paper's calibration, applied to the cohort's average sample."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from fastcal.core.chunk import Fit, Floats, Integers
from fastcal.kernels.interpreter import interpreting
from fastcal.models.design import MIN_ANCHORS, Design
from fastcal.models.linear.covariates import Moments
from fastcal.models.linear.fit import fit_moments
from fastcal.models.linear.model import LinearModel

# Two platforms only bracket their line, between the two regressions. With this variance of the log ratio of
# their errors, a 95% interval spans that bracket.
BRACKET_SPREAD = 4.0
# One sample on so many channels takes Python milliseconds, and the compiler seconds.
_INTERPRETED_UP_TO = 3


@dataclass(frozen=True)
class Heights:
    """level, variance: (genes,), NaN for a gene that has no height. fit: the average sample's."""

    level: Floats
    variance: Floats
    fit: Fit


def calibrate_average(design: Design, average: Floats, noise: Floats) -> Heights:
    """`average` is (channels, genes), and `noise` (genes,) the variance of the reference's average.

    A gene takes its height from all channels together. If they cannot be fitted, it takes it from the
    reference and one more, and if that fails too, from the reference alone.
    """
    level, variance = np.full((2, average.shape[1]), np.nan)
    pooled = Fit.blank(design.model, 1, design.linear_terms)
    pooled.status[0] = "ok"
    has_height = np.zeros(average.shape[1], bool)
    for part in _candidates(design, average):
        values = average[[design.channels.index(channel) for channel in part.channels]]
        is_new = ~np.isnan(values).all(axis=0) & ~has_height
        is_unfitted = np.isnan(pooled.working[0, [pooled.terms.index(term) for term in part.linear_terms]])
        if not is_new.any() and not is_unfitted.any():
            continue
        with interpreting() if len(values) <= _INTERPRETED_UP_TO else nullcontext():
            fit = _fitted(part, values)
            if fit.ok[0]:
                level[is_new], variance[is_new] = _levels(part, fit, values[:, is_new])
                has_height |= is_new
                _fill(pooled, fit, np.flatnonzero(is_unfitted))
    if design.is_relative.all():
        return Heights(np.zeros_like(level), np.zeros_like(level), pooled)
    level[~has_height], variance[~has_height] = average[0, ~has_height], noise[~has_height]
    return Heights(level, np.where(np.isnan(level), np.nan, variance), pooled)


def _fitted(design: Design, values: Floats) -> Fit:
    """The linear model's kernels over genes take seconds to compile, which one sample does not repay."""
    measured = np.asarray(np.isfinite(values).any(axis=1))
    anchors = np.where(measured[:, None], values, 0)
    anchors = anchors[:, np.isfinite(anchors).all(axis=0)]
    count = anchors.shape[1]
    mean = anchors.sum(axis=1) / max(count, 1)
    centred = anchors - mean[:, None]
    comoment = np.einsum("ag,bg->ab", centred, centred)
    return fit_moments(design, Moments(np.array([count]), mean[None], comoment[None]), measured[None])


def _levels(design: Design, fit: Fit, values: Floats) -> tuple[Floats, Floats]:
    """Each gene's level and its variance, from `values` (channels, genes)."""
    centred = values.T - fit.intercept
    is_seen = np.isfinite(centred)
    seen_by = is_seen @ (1 << np.arange(len(values)))
    masks = np.union1d(seen_by, 0)
    weights, forms = LinearModel(design).weights(fit, masks)
    pattern = np.searchsorted(masks, seen_by)
    level = np.where(seen_by > 0, (weights[0, pattern] * centred).sum(axis=1, where=is_seen), np.nan)
    form = forms[0, pattern]
    return level, form[:, 0, 0] + level * (2 * form[:, 0, 1] + level * form[:, 1, 1])


def _candidates(design: Design, average: Floats) -> Iterator[Design]:
    absolute = [
        place for place, channel in enumerate(design.channels) if channel.platform not in design.relative
    ]
    if len({design.sources[place] for place in absolute}) >= 3:
        yield replace(design, channels=tuple(design.channels[place] for place in absolute))
    # Other sources come first: a channel that shares the reference's error would understate it.
    n_genes = (~np.isnan(average)).sum(axis=1)
    for other in sorted(
        absolute[1:],
        key=lambda place: (
            design.sources[place] == design.sources[0],
            -n_genes[place],
            design.channels[place].label,
        ),
    ):
        pair = average[[0, other]]
        pair = pair[:, ~np.isnan(pair).any(axis=0)]
        if pair.shape[1] >= MIN_ANCHORS and pair.var(axis=1).all():
            # This ratio gives the geometric mean of the two regressions.
            ratio = float(pair[1].var() / pair[0].var())
            channels = (design.channels[0], design.channels[other])
            yield Design(channels, variance_ratio=ratio, ratio_spread=BRACKET_SPREAD)


def _fill(pooled: Fit, fit: Fit, terms: Integers) -> None:
    places = [pooled.terms.index(fit.terms[term]) for term in terms]
    for name in ("estimate", "se", "working"):
        getattr(pooled, name)[0, places] = getattr(fit, name)[0, terms]
    pooled.covariance[0][np.ix_(places, places)] = fit.covariance[0][np.ix_(terms, terms)]
