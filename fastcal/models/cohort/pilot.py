"""What a bounded number of samples says of a cohort, before all of it is surveyed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.calibration import SampleSource
from fastcal.core.chunk import Booleans, Chunk, Floats, Run
from fastcal.kernels.lines import robust_lines
from fastcal.models.design import Design
from fastcal.normalisation.learning import learn_profile, mean_counts
from fastcal.normalisation.lines import SHIFT, SPREAD, TILT, Normaliser, Profile
from fastcal.statistics.summaries import column_moments, ratio
from fastcal.statistics.variances import Trend, moderated_variances

# The profile only places and weighs the genes, for which variances good to a sixth will do.
PILOT_SAMPLES = 80
# So many samples of each further sort: on one channel alone, run twice, or with replicates.
_OF_EACH_SORT = 20
# By what share a new sample's spread may exceed that of 19 in 20 of the cohort's, and its scale theirs. Gene
# offsets of two thirds of the genes' standard deviations go that far, and a wrong base of logs far beyond.
_MARGIN = 0.2


@dataclass(frozen=True)
class Facts:
    """What the pilot sees beside the profile.

    n_measured: (channels + 1,), the samples on each channel, and on any.
    chance_of_absence: (channels,), how often a value is missing where it is surely not low.
    spread_limit, tilt_limit: (channels,), the widest spread about its line, and the steepest tilt, at which a
        sample is like the cohort.
    replicate_variance: (channels, genes), between technical replicates. It is 0 where there are none.
    inverse_replicates: (2, channels), the mean of 1 / replicates in samples with several runs, and with one.
    at_floor: (channels, genes), whether the shared samples have under one read each.
    """

    n_measured: Floats
    chance_of_absence: Floats
    spread_limit: Floats
    tilt_limit: Floats
    replicate_variance: Floats
    inverse_replicates: Floats
    at_floor: Booleans

    @classmethod
    def of(cls, source: SampleSource, pilot: Chunk, normaliser: Normaliser) -> Self:
        channels, runs = range(len(pilot.values)), [source.runs(sample) for sample in source.shuffled]
        own = [normaliser.own_lines(pilot, channel) for channel in channels]
        spread_limit, tilt_limit = np.array([_limits(lines) for lines in own]).T
        totals, counts = np.zeros((2, 2, len(channels)))
        for some in runs:
            for run in some:
                totals[int(len(some) == 1), run.channel] += 1 / run.replicates
                counts[int(len(some) == 1), run.channel] += 1
        inverse = np.where(counts > 0, ratio(totals, counts), ratio(totals, counts)[::-1])
        replicated = [run for some in runs for run in some if run.replicates > 1]
        is_shared = (pilot.replicates > 0).sum(axis=1, keepdims=True) > 1
        return cls(
            n_measured=np.append(source.measured.sum(axis=0), len(source.measured)),
            chance_of_absence=np.array([_chance_of_absence(pilot, normaliser, own, at) for at in channels]),
            spread_limit=spread_limit,
            tilt_limit=tilt_limit,
            replicate_variance=np.array(
                [_between_replicates(source, replicated, normaliser, at) for at in channels]
            ),
            inverse_replicates=inverse,
            at_floor=mean_counts(pilot, is_shared.repeat(len(channels), axis=1)) < 1,
        )


def pilot_samples(source: SampleSource) -> list[int]:
    """Samples on most channels come first, so that the channels are described by the same ones."""
    n_channels, shuffled = source.measured.sum(axis=1), np.asarray(source.shuffled)
    order = shuffled[np.argsort(-n_channels[shuffled], kind="stable")]
    repeated = [sample for sample in shuffled if len(source.runs(sample)) > n_channels[sample]]
    sorts = [(order[own[order]], PILOT_SAMPLES) for own in source.measured.T]
    sorts += [(shuffled[(own & (n_channels == 1))[shuffled]], _OF_EACH_SORT) for own in source.measured.T]
    sorts += [(np.array(repeated, int), _OF_EACH_SORT)]
    # Many separate studies each give fewer, so that the pilot stays within the memory.
    for part in range(1, _OF_EACH_SORT):
        chosen = {int(sample) for samples, most in sorts for sample in samples[: most // part]}
        if len(chosen) <= 4 * PILOT_SAMPLES:
            break
    return [int(sample) for sample in shuffled if sample in chosen]


def pilot_profile(design: Design, source: SampleSource, pilot: Chunk) -> Profile:
    labels, housekeeping = [one.label for one in design.channels], np.isin(source.genes, design.housekeeping)
    return learn_profile(
        pilot, labels, design.is_relative, housekeeping, mean_counts(pilot), fits_slopes=True
    )


def _limits(lines: Floats) -> tuple[float, float]:
    if len(lines := lines[~np.isnan(lines[:, SPREAD])]) < 2:
        return np.nan, np.nan
    # The pilot's own samples lie closer to their mean than a new one will.
    optimism = np.sqrt((len(lines) + 1) / (len(lines) - 1))
    spread = np.quantile(lines[:, SPREAD], 0.95) * optimism * (1 + _MARGIN)
    return spread, np.abs(lines[:, TILT]).max() + _MARGIN


def _chance_of_absence(pilot: Chunk, normaliser: Normaliser, lines: Sequence[Floats], channel: int) -> float:
    """Among the brighter half of the genes, in the samples where the other channels read above typical."""
    genes = pilot.layout.positions[channel]
    typical = normaliser.profile.typical[channel, genes]
    bright = typical >= np.median(typical)
    elsewhere = np.zeros((len(pilot), bright.sum()))
    for other in set(range(len(lines))) - {channel}:
        elsewhere += np.nan_to_num(normaliser.departures_of(genes[bright], pilot, other, lines[other]))
    is_run = pilot.replicates[:, [channel]] > 0
    is_missing = np.isnan(pilot.values[channel][:, bright])[(elsewhere > 0) & is_run]
    return float(is_missing.sum() / max(is_missing.size, 1))


def _between_replicates(
    source: SampleSource, runs: Sequence[Run], normaliser: Normaliser, channel: int
) -> Floats:
    profile, genes = normaliser.profile, normaliser.layout.positions[channel]
    baseline, precision = profile.baseline[channel, genes], profile.precision[channel, genes]
    squares, df = np.zeros((2, 1, len(genes)))
    for run in [run for run in runs if run.channel == channel][:_OF_EACH_SORT]:
        values = source.replicates(run)
        values = values - column_moments(values)[1]
        lines = np.nan_to_num(robust_lines(values, baseline, precision))
        count, _, variance = column_moments(values - lines[:, [SHIFT]] - lines[:, [TILT]] * baseline)
        squares, df = squares + np.nan_to_num((count - 1) * variance), df + np.maximum(count - 1, 0)
    variance = np.zeros(normaliser.layout.n_genes)
    if squares.any():
        variance[genes] = np.nan_to_num(moderated_variances(squares, df, Trend(baseline)).variance[0])
    return variance
