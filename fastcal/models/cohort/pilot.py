"""The typical profile of a cohort, from a bounded number of its samples."""

from collections.abc import Callable
from functools import lru_cache
from itertools import compress

import numpy as np

from fastcal.core.calibration import SampleSource
from fastcal.core.chunk import Booleans, Chunk, Floats
from fastcal.models.cohort.lines import (
    COUNT,
    LOADING,
    SPREAD,
    TILT,
    Profile,
    departures_of,
    evenly_spaced,
    guided_lines,
    less_guides,
    own_lines,
)
from fastcal.models.cohort.links import MIN_SHARED
from fastcal.models.design import MIN_ANCHORS

# The profile only places and weighs the genes, for which variances good to a sixth will do.
PILOT_SAMPLES = 80
# A table of fewer genes, beside one that is at least twice as large, was probably chosen for its changes.
PANEL_GENES = 1000
# This many genes place a sample's line to a fortieth of a gene's spread, before all genes improve it.
_STARTING_GENES = 2000
# How far past 19 in 20 of the cohort's samples a new one's spread may lie. Gene offsets of two thirds of the
# genes' standard deviations take it there.
_SPREAD_MARGIN = 1.2
# And how far its scale may be stretched past theirs. A value logged twice, or in another base, is far beyond.
_TILT_MARGIN = 0.2
# A panel's slopes and its genes' weights depend on each other, and settle in this many turns.
_GUIDE_ROUNDS = 4

# The pilot's samples for a channel.
PilotChunk = Callable[[int], Chunk]


def pilot_chunks(source: SampleSource) -> PilotChunk:
    """Samples on most channels come first, so that the channels are described by the same ones."""
    n_channels = source.measured.sum(axis=1)
    order = sorted(source.shuffled, key=lambda sample: -n_channels[sample])
    read = lru_cache(maxsize=1)(source.read)
    return lambda channel: read(
        tuple([sample for sample in order if source.measured[sample, channel]][:PILOT_SAMPLES])
    )


def learn_profile(chunk_of: PilotChunk, is_relative: Booleans) -> Profile:
    layout, size = chunk_of(0).layout, len(is_relative)
    typical, varies, precision, starts_line, guided_precision = np.full((5, size, layout.n_genes), np.nan)
    profile = Profile(
        typical,
        varies,
        precision,
        starts_line,
        guided_precision,
        centre=np.full(size, np.nan),
        guide_slope=np.full((size, size), np.nan),
        loading_share=np.ones(size),
        loading_variance=np.zeros(size),
        loading_spread=np.zeros(size),
        spread_limit=np.full(size, np.nan),
        tilt_limit=np.full(size, np.nan),
    )
    n_genes = np.array([len(genes) for genes in layout.positions])
    is_panel = (n_genes < PANEL_GENES) & (2 * n_genes <= n_genes[~is_relative].max())
    on_panel = np.zeros(layout.n_genes, bool)
    for genes in compress(layout.positions, is_panel):
        on_panel[genes] = True
    for channel, genes in enumerate(layout.positions):
        is_chosen = on_panel[genes]
        # Lines rest on the genes that nobody chose, where those are the greater part.
        for_line = ~is_chosen if 2 * is_chosen.sum() <= len(genes) else np.ones(len(genes), bool)
        _describe(chunk_of(channel), profile, channel, for_line, may_tilt=not is_relative[channel])
    for panel in np.flatnonzero(is_panel).tolist():
        _guide(chunk_of(panel), profile, panel, ~is_panel & ~is_relative)
    return profile


def chance_of_absence(chunk_of: PilotChunk, profile: Profile) -> Floats:
    """(channels,): how often a value is missing where it is surely not low.

    Those are the brighter half of the genes, in the samples where the other channels read above typical.
    """
    rates = np.zeros(len(profile.typical))
    for channel in range(len(rates)):
        chunk = chunk_of(channel)
        genes = chunk.layout.positions[channel]
        typical = profile.typical[channel, genes]
        bright = typical >= np.median(typical)
        elsewhere = np.zeros((len(chunk), bright.sum()))
        for other in set(range(len(rates))) - {channel}:
            change = departures_of(genes[bright], chunk, profile, other, own_lines(chunk, profile, other))
            elsewhere += np.where(np.isnan(change), 0, change)
        is_missing = np.isnan(chunk.values[channel][:, bright])[elsewhere > 0]
        rates[channel] = is_missing.sum() / max(is_missing.size, 1)
    return rates


def _describe(chunk: Chunk, profile: Profile, channel: int, for_line: Booleans, *, may_tilt: bool) -> None:
    values, genes = chunk.values[channel], chunk.layout.positions[channel]
    count, typical, variance = _column_moments(values)
    # A gene that the pilot never saw is taken for a middling one, and the survey finds its offset.
    centre = np.median(typical[count > 0]) if count.any() else 0.0
    profile.typical[channel, genes] = np.where(count > 0, typical, centre)
    profile.centre[channel] = centre if may_tilt else np.nan
    varies = (count < MIN_SHARED) | (np.fmax.reduce(values) > np.fmin.reduce(values))
    profile.varies[channel, genes] = varies
    starting = evenly_spaced(np.sort(genes[varies & for_line]), _STARTING_GENES)
    profile.starts_line[channel, genes] = np.isin(genes, starting)

    profile.precision[channel, genes] = varies * for_line * _precision(variance)
    residual = departures_of(genes, chunk, profile, channel, own_lines(chunk, profile, channel))
    profile.precision[channel, genes] = varies * for_line * _precision(_column_moments(residual)[2])

    lines = own_lines(chunk, profile, channel)
    if len(lines := lines[~np.isnan(lines[:, SPREAD])]) > 1:
        # The pilot's own samples lie closer to their mean than a new one will.
        optimism = np.sqrt((len(lines) + 1) / (len(lines) - 1))
        profile.spread_limit[channel] = np.quantile(lines[:, SPREAD], 0.95) * optimism * _SPREAD_MARGIN
        profile.tilt_limit[channel] = np.abs(lines[:, TILT]).max() + _TILT_MARGIN
        profile.loading_spread[channel] = lines[:, LOADING].std(ddof=1)


def _guide(chunk: Chunk, profile: Profile, panel: int, is_guide: Booleans) -> None:
    """Learn how a panel's changes follow those of the genome-wide channels."""
    genes = chunk.layout.positions[panel]
    own = [own_lines(chunk, profile, channel) for channel in range(len(is_guide))]
    change = departures_of(genes, chunk, profile, panel, own[panel])
    guides = {
        guide: departures_of(genes, chunk, profile, guide, own[guide])
        for guide in np.flatnonzero(is_guide).tolist()
    }
    _, height, _ = profile.on_rows(panel, genes)
    weight = varies = profile.varies[panel, genes]
    for _ in range(_GUIDE_ROUNDS):
        for guide, theirs in guides.items():
            profile.guide_slope[panel, guide] = _guide_slope(change, theirs, weight)
        profile.guided_precision[panel, genes] = weight
        residual = less_guides(chunk, profile, panel, own)
        lines = guided_lines(residual, chunk, profile, panel)
        weight = varies * _precision(_column_moments(residual - lines[:, :1] - lines[:, 1:2] * height)[2])

    lines = guided_lines(residual, chunk, profile, panel)
    has_guide = lines[:, COUNT] >= MIN_ANCHORS
    if has_guide.sum() >= MIN_SHARED:
        loading = lines[has_guide, LOADING]
        of_loading, of_change = loading.var(ddof=1), (own[panel][has_guide, LOADING] - loading).var(ddof=1)
        profile.loading_share[panel] = of_loading / max(of_loading + of_change, np.finfo(float).tiny)
        profile.loading_variance[panel] = profile.loading_share[panel] * of_change


def _guide_slope(panel: Floats, guide: Floats, weight: Floats) -> float:
    """The panel's change for a unit of the guide's, from two (samples, genes) tables.

    It is measured along the guide's first principal component. Only changes that many genes share can pass
    for loading, and along those the noise of single values averages out.
    """
    both = ~np.isnan(panel + guide) & (weight > 0)
    if (both.sum(axis=1) >= MIN_ANCHORS).sum() < MIN_SHARED:
        return np.nan
    panel, guide = (np.where(both, table, np.nan)[:, both.any(axis=0)] for table in (panel, guide))
    panel, guide = (np.nan_to_num(table - _column_moments(table)[1]) for table in (panel, guide))
    component = np.linalg.eigh(guide @ guide.T).eigenvectors[:, -1]
    # The guide is regressed on the panel, since it is the guide's slopes that vary from gene to gene.
    (variance, covariance), _ = np.cov(
        component @ panel, component @ guide, aweights=weight[both.any(axis=0)]
    )
    return float(variance / covariance) if covariance > 0 else np.nan


def _precision(variance: Floats) -> Floats:
    """The median is added so that no gene rules a line by the luck of a small variance."""
    median = np.median(variance[variance > 0]) if (variance > 0).any() else 1.0
    return np.asarray(1 / (np.where(np.isnan(variance), median, variance) + median))


def _column_moments(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The count, mean and variance of each column's values, NaN where there are too few."""
    seen = ~np.isnan(values)
    count, filled = seen.sum(axis=0), np.where(seen, values, 0)
    mean = filled.sum(axis=0) / np.where(count > 0, count, np.nan)
    filled -= mean
    filled *= seen
    return count, mean, np.einsum("sg,sg->g", filled, filled) / np.where(count > 1, count - 1, np.nan)
