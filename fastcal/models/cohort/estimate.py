"""From the survey's moments to every gene's calibration. Arrays are (genes, channels) here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastcal.core.calibration import GeneFlag, GeneParameters
from fastcal.core.chunk import Booleans, Fit, Floats, Integers
from fastcal.kernels.gene_levels import REACH_IN_SD
from fastcal.models.cohort.agreement import agreement_with_others, error_correlations, unreliable
from fastcal.models.cohort.batches import Batches
from fastcal.models.cohort.heights import calibrate_average
from fastcal.models.cohort.joining import Joining
from fastcal.models.cohort.offsets import (
    UNLINKED_VARIANCE,
    Errors,
    Offsets,
    departure_at,
    gauge_precision,
    join_channels,
)
from fastcal.models.cohort.patterns import Patterns, Totals
from fastcal.models.cohort.pilot import Facts
from fastcal.models.cohort.repeats import repeat_noise
from fastcal.models.cohort.slopes import fit_slopes
from fastcal.models.cohort.spreads import Spreads, fit_spreads
from fastcal.models.cohort.studies import MISSABLE, Studies
from fastcal.models.design import Design
from fastcal.normalisation.sharing import MIN_SHARED
from fastcal.statistics.summaries import ratio

# The share of genes that may be flagged for dropouts when values go missing at random.
_BY_CHANCE = 0.01


@dataclass(frozen=True)
class Estimate:
    """The calibration, and what else is reported of it.

    n_shared: (genes, channels), the samples that a channel shares with other sources.
    error_correlation: (channels, channels), see `error_correlations`.
    design_effect: see `Studies.design_effect`.
    repeat_df: (channels,), of a noise that repeats gave.
    gap: the variance between studies that are taken to be alike, over a gene's own.
    average_fit: the paper's fit of the average sample.
    """

    genes: GeneParameters
    batches: GeneParameters | None
    n_shared: Floats
    error_correlation: Floats
    design_effect: float
    repeat_df: Floats
    gap: float | None
    average_fit: Fit


def estimate_genes(
    design: Design,
    typical: Floats,
    facts: Facts,
    patterns: Patterns,
    moments: Floats,
    batches: Batches | None,
) -> Estimate:
    """`typical` is what the moments' departures were taken from."""
    seen, sources = list(patterns.unpacked(moments)), design.source_numbers
    totals = Totals.of(seen, typical.shape)
    studies = Studies.of(seen, facts.replicate_variance.T, facts.inverse_replicates)
    is_constant = (totals.count > 1) & (totals.variance == 0)
    usable = (totals.count > 0) & ~is_constant
    brightness = np.where((totals.count > 0) & ~design.is_relative, typical, np.nan)
    agreement, n_shared = agreement_with_others(seen, totals.variance, sources)
    whole_df, df = batches.bridge_df() if batches else (MIN_SHARED, MIN_SHARED)
    # Fitting the batches' offsets can use a bridge up.
    n_shared *= df >= MIN_SHARED - 1
    is_bridged = n_shared.max(axis=0) >= MIN_SHARED

    moments, unused_df = studies.reconciled(moments, patterns, agreement)
    spreads = fit_spreads(moments, patterns, usable, totals.variance, brightness, design.group)
    spreads = spreads.noisier(whole_df / df if is_bridged.any() else 1)
    spreads, repeat_df = _from_repeats(spreads, batches, typical, np.flatnonzero(~is_bridged))
    is_bounded = usable & ~is_bridged & np.isnan(repeat_df)
    error_ratio = spreads.noise_ratio + spreads.shared_ratio
    is_unreliable = unreliable(usable / (1 + error_ratio), n_shared, sources)
    is_sound = usable & ~is_unreliable & (totals.count >= MIN_SHARED)
    slopes = fit_slopes(spreads, brightness, usable, is_sound, is_bridged & is_bridged[0])
    slope, within = slopes.slope, slopes.signal_variance
    # A slope that was shrunk leaves a channel's own spread as it was.
    own_signal = np.exp(2 * spreads.log_signal) / slope**2
    whole_error = own_signal * error_ratio
    errors = Errors(
        slope,
        reach=REACH_IN_SD * slope * np.sqrt(own_signal + whole_error),
        far_slope=_far_slopes(slope, spreads.noise_ratio, usable & ~design.is_relative),
        precision=usable / (own_signal * spreads.noise_ratio),
        shared_variance=own_signal * spreads.shared_ratio,
        sources=sources,
    )

    design_effect, offsets = studies.design_effect(), join_channels(seen, errors, within)
    signal = studies.signal_variance(within, errors, whole_error, unused_df) + offsets.between_variance
    gauges = gauge_precision(seen, errors, offsets.offset - offsets.pivot * slope, n_shared)
    average, table, gap = _in_average_sample(offsets, errors), None, None
    if batches:
        joining = Joining(batches, (usable * slope).T, errors.precision.T, design_effect)
        sampled = within * np.where(
            (usable & ~is_bounded).any(axis=1), 1, 1 / totals.count.sum(axis=1).clip(1)
        )
        offsets, table, gap = _with_batches(design, joining, offsets, typical, signal, sampled)
    offset, average = (
        np.where(usable, own, totals.mean) for own in (_in_average_sample(offsets, errors), average)
    )
    noise_of_average = whole_error[:, 0] * slope[:, 0] ** 2 / np.maximum(totals.count[:, 0], 1)
    heights = calibrate_average(design, (brightness + average).T, noise_of_average)

    # A sample's line has two terms, and takes that many genes' worth of true change off all channels alike.
    line_variance = 2 * np.median(signal) / len(signal)
    # A wrong slope turns a channel about its pivot, and the levels are then centred on the average sample.
    lever = offsets.pivot[:, :, None] * (offsets.mean_share[:, :, None] - np.eye(len(sources)))
    of_slopes = lever.mT @ slopes.covariance @ lever
    columns = {
        "n_samples": totals.count,
        "offset": typical + offset,
        "slope": usable * slope,
        "variance": usable * whole_error * slope**2,
        "reliability": np.where(
            is_bounded, np.nan, usable * signal[:, None] / (signal[:, None] + whole_error)
        ),
        "agreement": agreement,
        "mean": heights.level[:, None].repeat(len(sources), axis=1),
        "mean_variance": heights.variance[:, None].repeat(len(sources), axis=1),
        "signal_variance": signal[:, None].repeat(len(sources), axis=1),
        **{name: getattr(errors, name) for name in ("reach", "far_slope", "precision", "shared_variance")},
        "offset_covariance": line_variance + design_effect * offsets.covariance + of_slopes,
        "cross_covariance": slopes.covariance @ lever + lever.mT @ slopes.covariance,
        "slope_covariance": slopes.covariance,
        "pivot": usable * offsets.pivot,
        "as_read": is_bounded.astype(float),
        "gauge_precision": gauges,
        "replicate_variance": facts.replicate_variance.T,
    }
    at_floor = facts.at_floor.T & (totals.count > 0)
    _on_typical_lines(columns, at_floor.any(axis=1) & studies.leaves_the_bridge(), heights.fit)

    has_slope = (n_shared >= MIN_SHARED) & (n_shared[:, :1] >= MIN_SHARED)
    remarks = {
        GeneFlag.UNRELIABLE: is_unreliable,
        GeneFlag.CONSTANT: is_constant,
        GeneFlag.FEW_SAMPLES: totals.count < MIN_SHARED,
        GeneFlag.DROPOUTS: _drops_out(totals.count, _n_expected(facts, batches), facts.chance_of_absence),
        GeneFlag.UNLINKED: offsets.is_unlinked,
        GeneFlag.ASSUMED_SLOPE: ~has_slope & (np.arange(len(sources)) > 0),
        GeneFlag.NO_HEIGHT: np.isnan(heights.level)[:, None],
        GeneFlag.AT_FLOOR: at_floor,
        GeneFlag.BOUNDED_NOISE: is_bounded,
    }
    flags = np.asarray(sum(int(flag) * (holds & (totals.count > 0)) for flag, holds in remarks.items()))
    genes = GeneParameters(
        totals.count.T > 0, flags.T, {name: own.swapaxes(0, 1) for name, own in columns.items()}
    )
    correlation = error_correlations(seen, error_ratio, sources)
    return Estimate(genes, table, n_shared, correlation, design_effect, repeat_df, gap, heights.fit)


def _in_average_sample(offsets: Offsets, errors: Errors) -> Floats:
    return offsets.offset - departure_at(offsets.pivot, errors.slope, errors.reach, errors.far_slope)


def _from_repeats(
    spreads: Spreads, batches: Batches | None, typical: Floats, unbridged: Integers
) -> tuple[Spreads, Floats]:
    """With no other channel to disagree with, repeats show the noise. Without them the spread bounds it."""
    log_signal, noise_ratio = spreads.log_signal.copy(), spreads.noise_ratio.copy()
    shared_ratio, repeat_df = spreads.shared_ratio.copy(), np.full(typical.shape[1], np.nan)
    for channel in unbridged.tolist():
        signal = noise = total = np.exp(2 * log_signal[:, channel]) * (
            1 + (noise_ratio + shared_ratio)[:, channel]
        )
        if batches and (found := repeat_noise(batches, channel, typical[:, channel], total)):
            noise, repeat_df[channel] = np.fmin(found[0], total), found[1]
            # The signal is known to be small only to within the error of the noise.
            signal = np.maximum(total - noise, noise * np.sqrt(2 / found[1]))
        log_signal[:, channel], noise_ratio[:, channel] = np.log(signal) / 2, noise / signal
        shared_ratio[:, channel] = 0
    return Spreads(log_signal, spreads.covariance, noise_ratio, shared_ratio), repeat_df


def _with_batches(
    design: Design, joining: Joining, offsets: Offsets, typical: Floats, variance: Floats, sampled: Floats
) -> tuple[Offsets, GeneParameters, float | None]:
    """The channels' offsets as their batches give them, the batches' own, and the gap."""
    tests = levels = joining.solved()
    gap, batches = None, joining.batches
    if design.alike:
        joining, gap = joining.alike(variance, sampled)
        levels = joining.solved()
    levels = joining.shrunk(levels, typical.T)
    of_channel = batches.channel_means(levels.offset)
    pivot = ratio(offsets.offset, joining.slope.T) - of_channel.T
    pivot += (offsets.mean_share * (offsets.pivot - pivot)).sum(axis=1, keepdims=True)
    # The errors are the batches' own from here on.
    offsets = replace(
        offsets,
        pivot=pivot,
        covariance=np.zeros_like(offsets.covariance),
        is_unlinked=np.zeros_like(offsets.is_unlinked),
    )
    return offsets, joining.table(levels, tests, of_channel), gap


def _on_typical_lines(columns: dict[str, Floats], genes: Booleans, average: Fit) -> None:
    """Two floors say nothing of a gene's offset, so it gets each platform's line, and that line's error."""
    genes = genes & ~np.isnan(columns["mean"][:, 0])
    has_line, mean = average.slope[0] > 0, columns["mean"][genes]
    slope = np.where(has_line, average.slope[0], 1)
    bias = np.where(has_line, average.variance[0] / slope**2, UNLINKED_VARIANCE)
    noise = [np.median(own[own > 0]) if (own > 0).any() else 0 for own in columns["precision"].T]
    columns["offset"][genes] = np.where(
        has_line, average.intercept[0] + slope * mean, columns["offset"][genes]
    )
    # The height cancels from these levels, and so does its error.
    replaced: dict[str, Floats | Sequence[float] | float] = {
        "slope": slope,
        "far_slope": slope,
        "precision": noise,
        "pivot": 0.0,
        "as_read": 1.0,
        "mean_variance": 0.0,
        "offset_covariance": np.diag(bias),
        "cross_covariance": 0.0,
    }
    for name, value in replaced.items():
        columns[name][genes] = value


def _far_slopes(slope: Floats, noise_ratio: Floats, comparable: Booleans) -> Floats:
    """A flat probe, here or on the reference, lies on a floor. Beyond, it responds as sound ones do."""
    far_slope = slope.copy()
    for channel in np.flatnonzero(comparable.any(axis=0)):
        slopes, noises = slope[comparable[:, channel], channel], noise_ratio[comparable[:, channel], channel]
        far_slope[:, channel] = np.median(slopes[noises <= np.median(noises)])
    return far_slope


def _n_expected(facts: Facts, batches: Batches | None) -> Floats:
    """The samples that could have seen a gene. A batch that lacks it wholly has not dropped it."""
    if not batches:
        return facts.n_measured[:-1]
    kinds = batches.kinds
    is_lacking = (batches.count[kinds.batch] == 0) & ~kinds.is_repeat[kinds.kind, None]
    of_channel = np.eye(len(batches.gain))[batches.channel[kinds.batch]] * kinds.sizes[kinds.kind, None]
    return np.asarray(facts.n_measured[:-1] - is_lacking.T @ of_channel)


def _drops_out(n_seen: Floats, n_measured: Floats, chance: Floats) -> Booleans:
    n_missing, largest = n_measured - n_seen, np.atleast_2d(n_measured).max(axis=0)
    most = np.array([_most_by_chance(int(n), rate) for n, rate in zip(largest, chance, strict=True)])
    return np.asarray((n_missing > most) & (n_missing / np.maximum(n_measured, 1) - chance > MISSABLE))


def _most_by_chance(n_samples: int, rate: float) -> int:
    """A quantile of the binomial distribution. SciPy's would add a tenth to a small run's time, to import."""
    if not 0 < rate < 1:
        return round(n_samples * rate)
    counts = np.arange(n_samples)
    log_steps = np.log((n_samples - counts) / (counts + 1) * rate / (1 - rate))
    chances = np.exp(n_samples * np.log1p(-rate) + np.append(0, log_steps.cumsum()))
    return int(np.searchsorted(chances.cumsum(), 1 - _BY_CHANCE))
