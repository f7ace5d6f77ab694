"""From the survey's moments to every gene's calibration."""

from dataclasses import dataclass

import numpy as np

from fastcal.core.calibration import GeneCalibration
from fastcal.core.chunk import Booleans, Fit, Floats
from fastcal.models.cohort.agreement import agreement_with_others, error_correlations, unreliable
from fastcal.models.cohort.heights import calibrate_average
from fastcal.models.cohort.links import MIN_SHARED
from fastcal.models.cohort.noise import gauge_precision
from fastcal.models.cohort.offsets import Errors, join_channels
from fastcal.models.cohort.patterns import Patterns, Totals
from fastcal.models.cohort.slopes import fit_slopes
from fastcal.models.cohort.spreads import fit_spreads
from fastcal.models.cohort.studies import Studies
from fastcal.models.design import Design

# A gene's own slope is trusted for this many of its standard deviations. On real cohorts, from 2 to 6 predict
# new samples equally well, and with no such limit a probe that leaves its floor can read 200 log2 too high.
_REACH_IN_SD = 4.0


@dataclass(frozen=True)
class Estimate:
    """The calibration, and what else is reported of each gene. Arrays are (genes, channels).

    variance: of a channel's whole error, on its own scale.
    reliability: the share of a channel's variance between samples that is signal.
    agreement: the correlation of a channel with the other sources together, over `n_shared` samples.
    gauge_precision: see the function of that name.
    error_correlation: (channels, channels), see `error_correlations`.
    design_effect: see `Studies.design_effect`.
    average_fit: the paper's fit of the average sample.
    """

    genes: GeneCalibration
    n_samples: Floats
    variance: Floats
    reliability: Floats
    is_constant: Booleans
    is_unlinked: Booleans
    is_unreliable: Booleans
    agreement: Floats
    n_shared: Floats
    gauge_precision: Floats
    error_correlation: Floats
    design_effect: float
    average_fit: Fit


def estimate_genes(design: Design, typical: Floats, patterns: Patterns, moments: Floats) -> Estimate:
    """`typical` (genes, channels) is what the moments' departures were taken from."""
    seen, sources = list(patterns.unpacked(moments)), design.source_numbers
    totals, studies = Totals.of(seen, typical.shape), Studies.of(seen, typical.shape)
    is_constant = (totals.count > 1) & (totals.variance == 0)
    usable = (totals.count > 0) & ~is_constant
    brightness = np.where((totals.count > 0) & ~design.is_relative, typical, np.nan)
    agreement, n_shared = agreement_with_others(seen, totals.variance, sources)

    moments = studies.reconciled(moments, patterns, agreement)
    spreads = fit_spreads(moments, patterns, usable, totals.variance, brightness, design.group)
    error_ratio = spreads.noise_ratio + spreads.shared_ratio
    is_unreliable = unreliable(usable / (1 + error_ratio), n_shared, sources)
    slopes = fit_slopes(spreads, brightness, usable, usable & ~is_unreliable & (totals.count >= MIN_SHARED))
    slope, within_variance = slopes.slope, slopes.signal_variance[:, None]
    whole_error = within_variance * error_ratio
    errors = Errors(
        slope,
        reach=_REACH_IN_SD * slope * np.sqrt(within_variance + whole_error),
        far_slope=_far_slopes(slope, spreads.noise_ratio, usable & ~design.is_relative),
        precision=usable / (within_variance * spreads.noise_ratio),
        shared_variance=within_variance * spreads.shared_ratio,
        sources=sources,
    )

    offsets = join_channels(seen, errors, within_variance[:, 0])
    offset = np.where(usable, offsets.offset, totals.mean)
    signal_variance = within_variance + offsets.between_variance[:, None]
    noise_of_average = whole_error[:, 0] * slope[:, 0] ** 2 / np.maximum(totals.count[:, 0], 1)
    heights = calibrate_average(design, (brightness + offset).T, noise_of_average)

    # A sample's line has two terms, and takes that many genes' worth of true change off all channels alike.
    line_variance = 2 * np.median(signal_variance) / len(signal_variance)
    design_effect, slope_covariance = studies.design_effect(), slopes.covariance
    # A wrong slope turns a channel about its pivot, and the levels are then centred on the average sample.
    lever = offsets.pivot[:, :, None] * (offsets.mean_share[:, :, None] - np.eye(len(sources)))
    genes = GeneCalibration(
        mean=heights.level,
        mean_variance=heights.variance,
        signal_variance=signal_variance[:, 0],
        offset=offset,
        slope=usable * errors.slope,
        reach=errors.reach,
        far_slope=errors.far_slope,
        precision=errors.precision,
        shared_variance=errors.shared_variance,
        offset_covariance=line_variance
        + design_effect * offsets.covariance
        + lever.mT @ slope_covariance @ lever,
        cross_covariance=slope_covariance @ lever + lever.mT @ slope_covariance,
        slope_covariance=slope_covariance,
    )
    return Estimate(
        genes,
        n_samples=totals.count,
        variance=whole_error * genes.slope**2,
        reliability=usable * signal_variance / (signal_variance + whole_error),
        is_constant=is_constant,
        is_unlinked=offsets.is_unlinked,
        is_unreliable=is_unreliable,
        agreement=agreement,
        n_shared=n_shared,
        gauge_precision=gauge_precision(seen, errors, offset, n_shared),
        error_correlation=error_correlations(seen, error_ratio, sources),
        design_effect=design_effect,
        average_fit=heights.fit,
    )


def _far_slopes(slope: Floats, noise_ratio: Floats, comparable: Booleans) -> Floats:
    """A flat probe lies on a floor or ceiling. Away from it, it responds as the channel's sound probes do."""
    far_slope = slope.copy()
    for channel in np.flatnonzero(comparable.any(axis=0)):
        slopes, noises = slope[comparable[:, channel], channel], noise_ratio[comparable[:, channel], channel]
        far_slope[:, channel] = np.maximum(slope[:, channel], np.median(slopes[noises <= np.median(noises)]))
    return far_slope
