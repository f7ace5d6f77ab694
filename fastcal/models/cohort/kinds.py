"""Which samples join which batches, and what a survey gathers to compare them.

Samples are of one *kind* if they were run in the same batches. A *cell* is a kind's runs in one batch. So a
control on every plate is one kind with a cell for each plate, and each plate's own samples are another.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np

from fastcal.core.calibration import Moments, SampleSource
from fastcal.core.chunk import Booleans, Chunk, Floats, Integers, Run
from fastcal.core.memory import release_freed_memory
from fastcal.core.threads import spans
from fastcal.kernels.repeats import add_runs
from fastcal.normalisation.lines import SHIFT, Normaliser
from fastcal.statistics.least_squares import Equations, Sparsity
from fastcal.statistics.summaries import ratio

# Each cell takes half a megabyte. Beyond these, and two for each batch, more repeats add little precision.
_MOST_CELLS = 256
# A control's runs are normalised so many at a time, which bounds the memory.
_RUNS_AT_ONCE = 16


@dataclass(frozen=True)
class Kinds:
    """of_sample: (samples,), each one's kind, or -1 for a repeat that is not needed.

    kind, batch: (cells,), in the order of the kinds.
    is_study: (kinds,), whether `alike=` speaks of it. It does not of a control.
    features: (kinds, terms), the means of the terms of `alike=`.
    deviations: (samples, terms), from those means. They are NaN where the sheet is empty.
    """

    of_sample: Integers
    kind: Integers
    batch: Integers
    is_study: Booleans
    features: Floats
    deviations: Floats

    @classmethod
    def of(cls, source: SampleSource, n_batches: int, apart: Sequence[int] = ()) -> Self:
        """Each of the samples `apart` is a kind of its own, and they come first."""
        n_samples, own = len(source.measured), {sample: place for place, sample in enumerate(apart)}
        features = np.empty((n_samples, 0)) if source.features is None else source.features
        is_described = ~np.isnan(features.sum(axis=1))
        batches = [tuple(run.batch for run in source.runs(sample)) for sample in range(n_samples)]
        keys = [
            (own.get(sample, len(own)), some, len(some) > 1 or bool(is_described[sample]))
            for sample, some in enumerate(batches)
        ]
        sizes, joined, room = Counter(keys), np.arange(n_batches), _MOST_CELLS + 2 * n_batches
        places: dict[tuple[int, tuple[int, ...], bool], int] = {}
        for key in sorted(sizes, key=lambda key: (key[0], -sizes[key], key)):
            cells = list(key[1])
            if len(cells) == 1 or len(cells) <= room or key[0] < len(own) or np.ptp(joined[cells]):
                places[key], room = len(places), room - len(cells) * (len(cells) > 1)
                _join(joined, cells)
        of_sample = np.array([places.get(key, -1) for key in keys])
        kind, batch = np.array([(place, one) for key, place in places.items() for one in key[1]]).T

        described = np.flatnonzero(is_described & (of_sample >= 0))
        n_described, totals = np.zeros((len(places), 1)), np.zeros((len(places), features.shape[1]))
        np.add.at(n_described, of_sample[described], 1)
        np.add.at(totals, of_sample[described], features[described])
        means = ratio(totals, n_described)
        # Repeats stand for their batches only where those have no other samples.
        is_single = np.bincount(kind) == 1
        has_own = np.isin(batch, batch[is_single[kind] & (n_described[kind, 0] > 0)])
        is_study = (is_single | (np.bincount(kind, has_own) == 0)) & (n_described[:, 0] > 0)
        is_study[: len(own)] = False
        return cls(of_sample, kind, batch, is_study, means, features - means[of_sample])

    @cached_property
    def is_repeat(self) -> Booleans:
        """(kinds,): whether it was run in several batches."""
        return np.bincount(self.kind) > 1

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.of_sample[self.of_sample >= 0])

    @cached_property
    def design(self) -> Floats:
        """(cells, batches + kinds): a cell reads its batch's offset plus its kind's level."""
        n_batches = self.batch.max() + 1
        design = np.zeros((len(self.kind), n_batches + len(self.sizes)))
        design[np.arange(len(design)), [self.batch, n_batches + self.kind]] = 1
        return design

    @property
    def is_checked(self) -> bool:
        """Whether the repeats are more than it takes to join their batches."""
        n_differences, joined = self.sizes @ (np.bincount(self.kind) - 1), self.joined()
        return bool(n_differences > len(joined) - len(set(joined)))

    def joined(self, *also: Integers) -> Integers:
        """(batches,): a number for each set that repeats join. The batches in each of `also` are one too."""
        joined = np.arange(self.batch.max() + 1)
        for batches in *np.split(self.batch, np.flatnonzero(np.diff(self.kind)) + 1), *also:
            _join(joined, batches)
        return joined


def _join(joined: Integers, batches: Sequence[int] | Integers) -> None:
    if len(batches) > 1:
        joined[np.isin(joined, joined[batches])] = joined[batches].min()


def membership(runs: Sequence[Sequence[Run]], batch_channels: Integers) -> Floats:
    """(samples, batches): a batch's part in a sample's value on that channel."""
    parts = np.zeros((len(runs), len(batch_channels)))
    for row, own in enumerate(runs):
        for same in _by_channel(own):
            total = sum(run.replicates for run in same)
            parts[row, [run.batch for run in same]] = [run.replicates / total for run in same]
    return parts


def of_batches(runs: Sequence[Run], table: Floats, power: int = 1) -> Iterator[tuple[int, Floats]]:
    """For each channel of a sample, its batches' rows of `table`, weighed as their runs are in its values."""
    for same in _by_channel(runs):
        if len(same) == 1:
            yield same[0].channel, table[same[0].batch]
        else:
            weight = np.array([run.replicates * ~np.isnan(np.asarray(run.values)) for run in same])
            rows = table[[run.batch for run in same]]
            yield same[0].channel, (ratio(weight, weight.sum(axis=0)) ** power * rows).sum(axis=0)


def remove_offsets(
    values: Floats, runs: Sequence[Sequence[Run]], offsets: Floats, genes: Integers | slice = slice(None)
) -> None:
    """Take the `offsets` (batches, all genes) off `values` (channels, samples, `genes`)."""
    for row, own in enumerate(runs):
        for channel, offset in of_batches(own, offsets):
            values[channel, row] -= offset[genes]


def _by_channel(runs: Sequence[Run]) -> list[list[Run]]:
    return [list(same) for _, same in groupby(runs, key=lambda run: run.channel)]


class Tally:
    """Adds up a block's runs, one after another, in the units of each channel's typical slope.

    A kind's moments are those of its samples' means. A cell's are of its runs less those means, so that a
    missing value does not pass for an offset.
    """

    def __init__(self, kinds: Kinds, normaliser: Normaliser, offsets: Floats) -> None:
        self._kinds, self._normaliser, self._offsets = kinds, normaliser, offsets
        self._gain = normaliser.profile.variation.gain[:, SHIFT]
        self._terms = Sparsity(np.ones((1, max(kinds.features.shape[1], 1))))
        self._of_terms: dict[str, Equations] = {}
        self._of_kinds: Moments = {}
        self._least: dict[tuple[int, ...], Floats] = {}

    @property
    def moments(self) -> Moments:
        return self._of_kinds | {name: own.sums for name, own in self._of_terms.items()}

    def add(self, runs: Sequence[Run], departures: Floats) -> None:
        """One sample. Its `departures` (channels, genes) are less the offsets."""
        kinds, sample, n_genes = self._kinds, runs[0].sample, departures.shape[1]
        if (kind := kinds.of_sample[sample]) < 0:
            return
        by_channel = [self._of_runs(same, departures) for same in _by_channel(runs)]
        values = np.vstack(by_channel) if len(by_channel) > 1 else by_channel[0]
        if ((gain := self._gain[[run.channel for run in runs], None]) != 1).any():
            values = values * (1 / gain)
        if kinds.deviations.shape[1] and not np.isnan(kinds.deviations[sample]).any():
            if (name := f"terms {runs[0].channel}") not in self._of_terms:
                self._of_terms[name] = Equations(self._terms, np.zeros(n_genes))
            self._of_terms[name].add(kinds.deviations[sample, None], values[:1])
        if (name := f"kind {kind}") not in self._of_kinds:
            self._of_kinds[name] = np.zeros((1 + len(runs) * (len(runs) > 1), 3, n_genes))
        add_runs(values, self._least_runs(runs), self._of_kinds[name])

    def _least_runs(self, runs: Sequence[Run]) -> Floats:
        """(genes,): a mean needs two runs, where as many could have seen the gene."""
        channels = [run.channel for run in runs]
        if (key := tuple(channels)) not in self._least:
            self._least[key] = np.clip((self._normaliser.layout.rows[channels] >= 0).sum(axis=0), 1.0, 2.0)
        return self._least[key]

    def _of_runs(self, runs: Sequence[Run], departures: Floats) -> Floats:
        """Each of several runs on a channel is normalised as the other samples of its batch are."""
        channel, layout = runs[0].channel, self._normaliser.layout
        if len(runs) == 1:
            return departures[channel, None]
        found = []
        for span in spans(len(runs), _RUNS_AT_ONCE):
            values = [np.full((len(runs[span]), len(genes)), np.nan) for genes in layout.positions]
            values[channel] = np.array([run.values for run in runs[span]])[:, layout.positions[channel]]
            chunk = Chunk.of(layout, values)
            found.append(self._normaliser.departures(chunk, self._normaliser.lines(chunk).removed)[channel])
        return np.asarray(np.vstack(found) - self._offsets[[run.batch for run in runs]])


@dataclass(frozen=True)
class Cells:
    """What the tallies of a cohort add up to.

    count, mean: (cells, genes). n_samples: (kinds, genes).
    squares: (cells, genes), of the runs about what their sample and their cell account for.
    """

    count: Floats
    mean: Floats
    squares: Floats
    n_samples: Floats

    @classmethod
    def taken_from(cls, moments: Moments, kinds: Kinds, n_genes: int) -> Self:
        """The tallies are removed from `moments` as they are read, since both would not fit the memory."""
        count, mean, squares = np.zeros((3, len(kinds.kind), n_genes))
        n_samples = np.zeros((len(kinds.sizes), n_genes))
        for kind in range(len(kinds.sizes)):
            if (sums := moments.pop(f"kind {kind}", None)) is None:
                continue
            first, n_samples[kind] = int(np.searchsorted(kinds.kind, kind)), sums[0, 0]
            level = ratio(sums[0, 1], n_samples[kind])
            count[first], mean[first] = n_samples[kind], level
            for cell, (n_runs, total, square) in enumerate(sums[1:], first):
                departure = ratio(total, n_runs)
                count[cell], mean[cell], squares[cell] = n_runs, level + departure, square - total * departure
        release_freed_memory()
        return cls(count, mean, squares, n_samples)
