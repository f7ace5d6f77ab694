"""A channel's noise where no bridge shows it, from the samples that were run in several batches."""

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.models.cohort.batches import Batches
from fastcal.statistics.rows import Rows, solutions_of
from fastcal.statistics.summaries import positive_median, ratio
from fastcal.statistics.variances import PRIOR_DF, Trend, moderated_variances

# One wrong sample among three controls about triples the variance of their disagreement.
_DISCORDANT = 2.0


def repeat_noise(
    batches: Batches, channel: int, brightness: Floats, total: Floats
) -> tuple[Floats, float] | None:
    """The variance between a sample's runs on a channel, and its df. `total` is that between samples."""
    kinds, trend = batches.kinds, Trend(np.nan_to_num(brightness))
    share = np.bincount(kinds.kind, batches.channel[kinds.batch] == channel) / np.bincount(kinds.kind)
    return (
        _between_repeats(batches, kinds.is_repeat & (share == 1), channel, trend)
        or _between_repeats(batches, kinds.is_repeat & (share > 0), channel, trend)
        or _beside_others(batches, channel, trend, total)
    )


def _between_repeats(
    batches: Batches, within: Booleans, channel: int, trend: Trend
) -> tuple[Floats, float] | None:
    """From what the offsets leave of the differences `within` some kinds. Of one control's, nothing."""
    kinds, cells = batches.kinds, batches.cells
    if not (own := within[kinds.kind]).any():
        return None
    n_runs, n_samples = cells.count[own].sum(axis=0), cells.n_samples[within]
    squares, df = cells.squares[own].sum(axis=0), n_runs - (n_samples - (n_samples > 0)).sum(axis=0)
    for genes, _, solution in solutions_of([Rows(kinds.design[own], cells.mean[own], cells.count[own])]):
        squares[genes] += solution.residual_squares
        df[genes] -= solution.is_independent.sum(axis=0)
    if not (df[n_runs > 0] > 0).any():
        return None
    found = moderated_variances(squares[None], np.maximum(df, 0)[None], trend)
    return found.variance[0] * batches.gain[channel] ** 2, float(np.median(found.pooled_df[df > 0]))


def _beside_others(
    batches: Batches, channel: int, trend: Trend, total: Floats
) -> tuple[Floats, float] | None:
    """From how a repeat's runs y follow the means x of their batches' other samples.

    They share only the offset, however those samples differ between batches. So the noise is
    var(y) - cov(x, y). That is too rough for one gene, and sets the scale of a bound that is not.
    """
    df, xx, xy, yy = _products_with_others(batches, channel)
    if (known := (df > 0) & (total > 0)).sum() < 2:
        return None
    bound, bound_df, usual = total, PRIOR_DF, 1.0
    if (fitted := known & (df > 1)).any():
        unexplained = np.maximum(yy - ratio(xy**2, xx), 0)
        found = moderated_variances(unexplained[None], np.maximum(df - 1, 0)[None], trend)
        bound, bound_df = found.variance[0], float(np.median(found.pooled_df[fitted]))
        usual = ratio(unexplained, (df - 1) * total)[fitted].mean()
    shares = ratio(yy - xy, df * total)[known]
    # Two standard errors more, so that a few genes do not promise too much.
    share = max(shares.mean(), 0) + 2 * shares.std(ddof=1) / np.sqrt(len(shares))
    return bound * (share / usual if share < usual else 1), bound_df


def _products_with_others(batches: Batches, channel: int) -> Floats:
    """(4, genes): the df and the sums xx, xy and yy, each about its kind's mean."""
    kinds, count = batches.kinds, batches.cells.count
    mean = batches.cell_means(slice(None))
    is_repeat = kinds.is_repeat[kinds.kind]
    of_batch = kinds.design[:, : len(batches.channel)].T * ~is_repeat
    n_others, others = of_batch @ count, ratio(of_batch @ (count * mean), of_batch @ count)
    sums, is_used = np.zeros((4, count.shape[1])), is_repeat & (batches.channel[kinds.batch] == channel)
    for kind in np.unique(kinds.kind[is_used]):
        own = np.flatnonzero(is_used & (kinds.kind == kind))
        weight = count[own] * (n_others[kinds.batch[own]] > 0)
        x, y = (
            values - ratio((weight * values).sum(axis=0), weight.sum(axis=0))
            for values in (others[kinds.batch[own]], mean[own])
        )
        sums[0] += np.maximum((weight > 0).sum(axis=0) - 1, 0)
        sums[1:] += [(weight * product).sum(axis=0) for product in (x * x, x * y, y * y)]
    return sums


def discordant_batches(batches: Batches) -> Integers:
    """Those whose repeats disagree with their other runs far more than is usual on their channel."""
    kinds, cells = batches.kinds, batches.cells
    median, at_least = np.zeros((2, len(kinds.batch)))
    for cell, (squares, count) in enumerate(zip(cells.squares, cells.count, strict=True)):
        if len(variance := ratio(squares, count - 1)[(count > 1) & (squares > 0)]):
            # The median less three of its standard errors, so that a few genes raise no alarm by chance.
            lower = max(0.5 - 3 * np.sqrt(0.25 / len(variance)), 0)
            median[cell], at_least[cell] = np.quantile(variance, [0.5, lower])
    channel = batches.channel[kinds.batch]
    usual = np.array([positive_median(median[channel == one]) for one in range(len(batches.gain))])
    return np.unique(kinds.batch[at_least > _DISCORDANT * usual[channel]])
