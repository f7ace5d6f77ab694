"""The marker genes that tell samples apart, and each sample's profile of departures on them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Booleans, Chunk, Floats, Integers
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map, spans
from fastcal.dataset.dataset import Dataset
from fastcal.dataset.measurements import Measurements
from fastcal.statistics.summaries import evenly_spaced

Singles = NDArray[np.float32]

# A correlation over fewer genes has a standard error above 0.2, and tells nobody apart.
LEAST_MARKERS = 20
# Beyond this, the correlations' errors come from genes that move together, which more genes do not cure.
_MOST_MARKERS = 2000
# Most genes vary by noise alone, and would dilute the rest. A small panel has none to spare.
_KEPT_ONE_IN = 3
_SMALL_PANEL = 400
# Samples times markers times pairs. It bounds the memory, and keeps the time linear in the samples.
_MOST_CELLS = 4_500_000
# Enough to rank the genes by their spread.
_PILOT_SAMPLES = 48
# Three other platforms can outvote one, and more would only take time.
_PARTNERS = 3

# So many rows of markers stay in the processor's cache.
_BLOCK_SAMPLES = 64
# A column this many times as far from the others as is usual, in variance, would drag the genes' means.
_WILD = 6.0


@dataclass(frozen=True)
class Readings:
    """Some genes of one platform, filled in a few samples at a time.

    samples: (columns,), each one's place in the cohort, in the order of their names.
    genes: (markers,), sorted.
    rows: (markers,), their places among the platform's genes.
    values: (columns, markers).
    is_read: (columns,).
    """

    platform: str
    samples: Integers
    genes: Integers
    rows: Integers
    values: Singles
    is_read: Booleans

    @classmethod
    def blank(cls, platform: Measurements, samples: Integers, genes: Integers) -> Self:
        genes, rows, _ = np.intersect1d(platform.genes, genes, return_indices=True)
        values = np.empty((len(samples), len(genes)), np.float32)
        return cls(platform.name, samples, genes, rows, values, np.zeros(len(samples), bool))

    def keep(self, samples: Sequence[int], values: Floats) -> None:
        """`values` is (samples, the platform's genes). Threads may keep different samples at once."""
        _, given, own = np.intersect1d(samples, self.samples, assume_unique=True, return_indices=True)
        self.values[own] = values.take(self.rows, axis=1)[given]
        self.is_read[own] = True

    def read_the_rest(self, dataset: Dataset, threads: int | None) -> None:
        platform, waiting = dataset.platforms[self.platform], np.sort(self.samples[~self.is_read]).tolist()

        def read(span: slice) -> None:
            self.keep(waiting[span], platform.samples(waiting[span], None, Counter()))

        chunks = ordered_map(read, spans(len(waiting), dataset.chunk_size), threads)
        list(track(chunks, f"Checking the labels of {self.platform}", len(waiting), each=dataset.chunk_size))


class Markers:
    """The marker `genes` of each pair of platforms, and each platform's `samples` and `readings` of them."""

    def __init__(self, dataset: Dataset) -> None:
        samples = {name: _samples_by_name(dataset, platform) for name, platform in dataset.platforms.items()}
        pairs = _pairs(dataset, samples)
        names = sorted({name for pair in pairs for name in pair})
        spreads = {name: _spreads(dataset, name, samples[name]) for name in names}
        most = min(_MOST_MARKERS, _MOST_CELLS // (len(dataset.samples) * max(len(pairs), 1)))
        self.genes = {pair: _markers(spreads[pair[0]] * spreads[pair[1]], most) for pair in pairs}
        self.readings: dict[str, Readings] = {}
        for name in names:
            genes = np.unique(np.concatenate([self.genes[pair] for pair in pairs if name in pair]))
            self.readings[name] = Readings.blank(dataset.platforms[name], samples[name], genes)
        self.samples, self._channels = samples, dataset.channels

    def keep(self, samples: Sequence[int], chunk: Chunk) -> None:
        """Take the markers from a chunk that was read for another purpose."""
        for (platform, site), values in zip(self._channels, chunk.values, strict=True):
            # One site is only a part of the platform's mean.
            if site is None and platform in self.readings:
                self.readings[platform].keep(samples, values)


def _samples_by_name(dataset: Dataset, platform: Measurements) -> Integers:
    return np.array(sorted({column.sample for column in platform.columns}, key=dataset.samples.__getitem__))


def _pairs(dataset: Dataset, samples: dict[str, Integers]) -> list[tuple[str, str]]:
    """Each platform with those that share the most with it. One shared sample tells nothing."""
    overlap = {}
    for first, second in combinations(sorted(samples), 2):
        n_samples = np.isin(samples[first], samples[second]).sum()
        n_genes = np.isin(dataset.platforms[first].genes, dataset.platforms[second].genes).sum()
        if n_samples > 1 and n_genes >= LEAST_MARKERS:
            overlap[first, second] = n_samples * n_genes
    ranked = sorted(overlap, key=lambda pair: -overlap[pair])
    return sorted({pair for name in samples for pair in [own for own in ranked if name in own][:_PARTNERS]})


def _spreads(dataset: Dataset, name: str, samples: Integers) -> Floats:
    """(genes,): the spread between samples, discounted by how often the gene is missing."""
    platform = dataset.platforms[name]
    pilot = Readings.blank(
        platform, np.array(evenly_spaced(samples.tolist(), _PILOT_SAMPLES)), platform.genes
    )
    pilot.read_the_rest(dataset, threads=1)
    present = ~np.isnan(pilot.values)
    tame = is_tame(pilot.values, present)
    departures = departures_of(pilot.values[tame], present[tame], np.ones(tame.sum(), bool))
    spreads = np.zeros(len(dataset.genes))
    spreads[pilot.genes] = root_mean_square(departures, present[tame], axis=0) * present.mean(axis=0)
    # What is left of a gene that never changes is its samples' lines, not a signal.
    spreads[pilot.genes[np.fmax.reduce(pilot.values) == np.fmin.reduce(pilot.values)]] = 0
    return spreads


def _markers(score: Floats, most: int) -> Integers:
    usable = int(np.count_nonzero(score))
    count = min(max(min(usable // _KEPT_ONE_IN, most), _SMALL_PANEL), usable)
    return np.sort(np.argsort(-score, kind="stable")[:count])


@dataclass(frozen=True)
class Profiles:
    """One platform's side of a pair. Samples are in the order of their names, whatever the cohort's.

    samples: (columns,), each one's place in the cohort.
    values: (columns, markers), scaled to length 1, and 0 where missing.
    present: (columns, markers).
    size: (columns,), the root mean square before that scaling.
    spread: the typical marker's standard deviation between samples, in log2.
    """

    platform: str
    samples: Integers
    values: Singles
    present: Booleans
    size: Singles
    spread: float


@dataclass(frozen=True)
class _Side:
    """The columns that have enough of a pair's markers. `values` and `present` are (columns, markers)."""

    platform: str
    samples: Integers
    values: Singles
    present: Booleans


def paired_profiles(markers: Markers) -> Iterator[tuple[Profiles, Profiles]]:
    """The profiles of each pair of platforms that has samples and genes in common."""
    for (first, second), genes in markers.genes.items():
        if len(genes) >= LEAST_MARKERS:
            yield from _pair(markers.readings[first], markers.readings[second], genes)


def _pair(first: Readings, second: Readings, genes: Integers) -> list[tuple[Profiles, Profiles]]:
    """Both sides are centred on the same samples, since the others may be of another population."""
    sides = [_on_markers(first, genes), _on_markers(second, genes)]
    tame = [side.samples[is_tame(side.values, side.present)] for side in sides]
    shared = np.intersect1d(tame[0], tame[1])
    if len(shared) < 2:
        return []
    return [(_profiles(sides[0], shared, tame[0]), _profiles(sides[1], shared, tame[1]))]


def _on_markers(readings: Readings, genes: Integers) -> _Side:
    values = readings.values.take(np.searchsorted(readings.genes, genes), axis=1)
    present = ~np.isnan(values)
    enough = np.count_nonzero(present, axis=1) >= LEAST_MARKERS
    return _Side(readings.platform, readings.samples[enough], values[enough], present[enough])


def _profiles(side: _Side, shared: Integers, tame: Integers) -> Profiles:
    central, ordinary = np.isin(side.samples, shared), np.isin(side.samples, tame)
    present = side.present & side.present[central].any(axis=0)
    values = departures_of(side.values, present, central)
    spreads = root_mean_square(values[ordinary], present[ordinary], axis=0)
    values /= nonzero(spreads)
    size = root_mean_square(values, present, axis=1)
    values /= nonzero(np.sqrt(np.einsum("sg,sg->s", values, values)))[:, None]
    return Profiles(side.platform, side.samples, values, present, size, float(np.median(spreads)))


def is_tame(values: Singles, present: Booleans) -> Booleans:
    if not len(values):
        return np.zeros(0, bool)
    departures = departures_of(values, present, np.ones(len(values), bool), lines=False)
    variance = root_mean_square(departures, present, axis=1) ** 2
    return np.asarray(variance <= _WILD * np.median(variance))


def departures_of(values: Singles, present: Booleans, central: Booleans, *, lines: bool = True) -> Singles:
    """The values less the `central` samples' mean, and less each sample's own line on that mean."""
    departures = np.where(present, values, np.float32(0))
    counts = np.count_nonzero(present[central], axis=0)
    mean = (departures.sum(axis=0, dtype=float, where=central[:, None]) / nonzero(counts)).astype(np.float32)
    # Without heights, a line is only a shift.
    height = (mean - mean.mean()) * np.float32(lines)
    for block in spans(len(values), _BLOCK_SAMPLES):
        weights = present[block].astype(np.float32)
        departures[block] = _less_lines((departures[block] - mean) * weights, weights, height)
    return departures


def _less_lines(departures: Singles, weights: Singles, height: Singles) -> Singles:
    """Each row less its least-squares line on `height`. `weights` is 1 where a value is present, else 0."""
    count = nonzero(weights.sum(axis=1))
    shift, centre = departures.sum(axis=1) / count, weights @ height / count
    covariance = departures @ height / count - shift * centre
    slope = covariance / nonzero(weights @ height**2 / count - centre**2)
    return np.asarray((departures - (shift - slope * centre)[:, None] - np.outer(slope, height)) * weights)


def root_mean_square(values: Singles, present: Booleans, axis: int) -> Singles:
    squares = np.einsum("sg,sg->s" if axis else "sg,sg->g", values, values)
    return np.asarray(np.sqrt(squares / nonzero(np.count_nonzero(present, axis=axis))))


def nonzero(divisor: NDArray[np.number]) -> Singles:
    return np.where(divisor > 0, divisor, 1).astype(np.float32)
