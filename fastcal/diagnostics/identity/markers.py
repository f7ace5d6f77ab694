"""The genes that tell samples apart, and every sample's values of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Floats, Integers
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map, spans
from fastcal.dataset.dataset import Dataset
from fastcal.dataset.measurements import Measurements
from fastcal.diagnostics.identity.departures import Singles, departures_of, is_tame, root_mean_square
from fastcal.statistics.summaries import evenly_spaced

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
