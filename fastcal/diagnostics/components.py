"""The samples' principal components, before and after calibration."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats, Integers
from fastcal.diagnostics.tables import representatives
from fastcal.engine.analysis import Analysis, on_channels
from fastcal.statistics.summaries import evenly_spaced

# More dots than this hide each other.
_MOST_SAMPLES = 300
# The leading components hardly change beyond a couple of thousand genes.
_MOST_GENES = 2000
# A small panel is left out, rather than cut the other platforms down to fewer genes than this.
_WANTED_GENES = 100
# Two components need three points, and three genes to be more than a plot of two.
_LEAST = 3


@dataclass(frozen=True)
class Components:
    """A point for each sample on each channel.

    points: `sample, label, batch, first, second`. The batch is null for a sample that was run in several.
    explained: the two components' shares of the variance.
    by_platform, by_batch: the share of the variance that lies between the channels' means, and between
        those of a channel's batches.
    """

    points: pl.DataFrame
    explained: tuple[float, float]
    by_platform: float
    by_batch: float


@dataclass(frozen=True)
class BeforeAndAfter:
    """The measurements, and the levels that each channel gives by itself, on the same genes."""

    before: Components
    after: Components
    n_genes: int
    n_samples: int

    @property
    def by_chance(self) -> float:
        """The `by_batch` of calibrated samples that were dealt to their batches at random."""
        points = self.after.points
        n_between = points.n_unique(["label", "batch"]) - points["label"].n_unique()
        return n_between / (points.height - 1)


def principal_components(analysis: Analysis) -> BeforeAndAfter | None:
    """None where the platforms have too little in common."""
    samples, (channels, genes) = representatives(analysis, _MOST_SAMPLES), _common_genes(analysis)
    if len(samples) < _LEAST or len(genes) < _LEAST:
        return None

    parts = [_both_ways(analysis, some, channels, genes) for some in analysis.dataset.in_chunks(samples)]
    before, after = np.concatenate(parts, axis=1)
    before[np.isnan(after)] = np.nan
    has_channel = ~np.isnan(before).all(axis=2)
    # A gap is filled with its channel's mean, so a gene must be there in most samples of each.
    usable = (2 * (~np.isnan(before)).sum(axis=0) >= has_channel.sum(axis=0)[:, None]).all(axis=0)
    if usable.sum() < _LEAST or has_channel.sum() < _LEAST:
        return None
    sample, channel = np.nonzero(has_channel)
    names = pl.DataFrame(
        {
            "sample": [analysis.stored.samples[samples[place]] for place in sample],
            "label": [analysis.design.channels[channels[place]].label for place in channel],
            "batch": [
                _batch(analysis, samples[a], channels[b]) for a, b in zip(sample, channel, strict=True)
            ],
        },
        dict.fromkeys(["sample", "label", "batch"], pl.String),
    )
    first, second = (
        _components(values[has_channel][:, usable], channel, names) for values in (before, after)
    )
    return BeforeAndAfter(first, second, int(usable.sum()), len(samples))


def _batch(analysis: Analysis, sample: int, channel: int) -> str | None:
    dataset = analysis.dataset
    first, *others = (dataset.batches[run.batch] for run in dataset.runs(sample) if run.channel == channel)
    return None if others else first.label if len(dataset.channels) > 1 else first.batch


def _both_ways(analysis: Analysis, samples: Sequence[int], channels: Integers, genes: Integers) -> Floats:
    """(2, samples, channels, genes): the measurements, and the levels that each channel gives by itself."""
    chunk, fit = analysis.measured(samples)
    alone = (on_channels(chunk, np.arange(len(chunk.values)) == channel) for channel in channels)
    levels = np.stack([analysis.model.calibrate(own, fit).level[:, genes] for own in alone], axis=1)
    return np.array([chunk.aligned()[:, channels[:, None], genes], levels])


def _common_genes(analysis: Analysis) -> tuple[Integers, Integers]:
    """The widest channels, and the genes that they all list."""
    positions = analysis.dataset.layout.positions
    widest, *others = sorted(range(len(positions)), key=lambda channel: -len(positions[channel]))
    channels, genes = [widest], np.sort(positions[widest])
    for channel in others:
        common = np.intersect1d(genes, positions[channel])
        if len(channels) < 2 or len(common) >= min(_WANTED_GENES, len(genes)):
            channels.append(channel)
            genes = common
    return np.sort(channels), np.array(evenly_spaced(genes.tolist(), _MOST_GENES), np.int64)


def _components(values: Floats, channel: Integers, names: pl.DataFrame) -> Components:
    """`values` is (points, genes), and `channel` each point's."""
    means = _group_means(values, channel)
    centre = means.mean(axis=0)
    centred = np.where(np.isnan(values), means, values) - centre
    batch = names.select(pl.struct("label", "batch").rank("dense")).to_series().to_numpy()
    variances, vectors = np.linalg.eigh(centred @ centred.T)
    variances, vectors = variances[:-3:-1].clip(0), vectors[:, :-3:-1]
    # A component's sign is arbitrary, and must not depend on the library.
    scores = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), [0, 1]]) * np.sqrt(variances)
    total = float((centred**2).sum()) or 1.0
    return Components(
        names.with_columns(first=scores[:, 0], second=scores[:, 1]),
        (variances[0] / total, variances[1] / total),
        float(((means - centre) ** 2).sum() / total),
        float(((_group_means(centred, batch) + centre - means) ** 2).sum() / total),
    )


def _group_means(values: Floats, group: Integers) -> Floats:
    """Each point's group's mean."""
    means = np.empty_like(values)
    for own in (group == one for one in np.unique(group)):
        means[own] = np.nansum(values[own], axis=0) / (~np.isnan(values[own])).sum(axis=0).clip(1)
    return means
