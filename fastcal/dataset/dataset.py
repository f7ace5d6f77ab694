"""The aligned platforms, handing out chunks of samples."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xxhash

from fastcal.core.calibration import SampleSource
from fastcal.core.chunk import Batch, Channel, Chunk, Counting, Floats, Layout, Run
from fastcal.core.notes import Note, about, counted
from fastcal.core.threads import spans
from fastcal.dataset.measurements import TALLIES, Column, Measurements

# A chunk of this many cells is large enough for efficient files and small enough for the memory.
_CHUNK_CELLS = 1_300_000

Tallies = dict[str, Counter[str]]


@dataclass(frozen=True)
class Dataset:
    """`platforms` and `channels` begin with the reference. `covariates` is (covariates, genes)."""

    genes: Sequence[str]
    samples: Sequence[str]
    platforms: dict[str, Measurements]
    channels: tuple[Channel, ...]
    covariates: Floats

    @cached_property
    def layout(self) -> Layout:
        positions = [self.platforms[channel.platform].genes for channel in self.channels]
        return Layout.of(len(self.genes), positions, self.covariates)

    @property
    def chunk_size(self) -> int:
        return min(max(_CHUNK_CELLS * 3 // max(len(self.channels), 3) // len(self.genes), 1), 1000)

    def chunk(self, samples: Sequence[int], tallies: Tallies | None = None) -> Chunk:
        """The samples' measurements. What is dropped on the way is added to `tallies`."""
        tallies = {} if tallies is None else tallies
        values = [
            self.platforms[platform].samples(samples, site, tallies.setdefault(platform, Counter()))
            for platform, site in self.channels
        ]
        runs = [[self._as_read(run) for run in self.runs(sample)] for sample in samples]
        return replace(Chunk.of(self.layout, values), runs=runs, counting=self._counting)

    @cached_property
    def batches(self) -> tuple[Batch, ...]:
        """Those of each channel in turn."""
        return tuple(
            Batch(platform, site, name)
            for platform, site in self.channels
            for name in sorted(
                {one.batch for one in self.platforms[platform].columns if site in (None, one.site)}, key=str
            )
        )

    @cached_property
    def source(self) -> SampleSource:
        measured = np.zeros((len(self.samples), len(self.channels)), bool)
        for channel, (platform, site) in enumerate(self.channels):
            columns = self.platforms[platform].columns
            measured[[column.sample for column in columns if site in (None, column.site)], channel] = True
        hashes = [xxhash.xxh3_64_intdigest(sample.encode()) for sample in self.samples]
        shuffled = sorted(range(len(hashes)), key=hashes.__getitem__)
        return SampleSource(measured, shuffled, self.chunk, self.genes, self.runs, self.replicates)

    def runs(self, sample: int) -> list[Run]:
        """What the sheet says of a sample, which needs no values."""
        if sample not in self._runs:
            self._runs[sample] = self._runs_of(sample)
        return self._runs[sample]

    @cached_property
    def _runs(self) -> dict[int, list[Run]]:
        """Filled as they are asked for, since a summary looks at few samples."""
        return {}

    def _runs_of(self, sample: int) -> list[Run]:
        runs = []
        for channel, (platform, site) in enumerate(self.channels):
            columns = self.platforms[platform].columns_of(sample, site)
            batches = [self._batch_places[platform, site, column.batch] for column in columns]
            for batch in sorted(set(batches)):
                runs.append(Run(sample, channel, batch, batches.count(batch)))
        return runs

    def replicates(self, run: Run) -> Floats:
        """(columns, rows), not averaged."""
        return self.platforms[self.channels[run.channel].platform].replicates(self._columns(run))

    @cached_property
    def _batch_places(self) -> dict[tuple[str, str | None, str | None], int]:
        return {batch: place for place, batch in enumerate(self.batches)}

    @cached_property
    def _counting(self) -> dict[int, Counting]:
        counting = {}
        for channel, (name, _) in enumerate(self.channels):
            platform, log2_kilobases = self.platforms[name], np.zeros(len(self.genes))
            if platform.row_lengths is not None:
                log2_kilobases[platform.genes] = platform.log2_lengths - np.log2(1e3)
            if "counts" in platform.column_scales:
                counting[channel] = Counting(platform.pseudocount, log2_kilobases)
        return counting

    def _columns(self, run: Run) -> list[Column]:
        platform, site, name = self.batches[run.batch]
        return [one for one in self.platforms[platform].columns_of(run.sample, site) if one.batch == name]

    def _as_read(self, run: Run) -> Run:
        name, site = self.channels[run.channel]
        platform = self.platforms[name]
        if run.channel in self._counting:
            run = run._replace(log2_library=platform.log2_library(self._columns(run)))
        if run.replicates == len(platform.columns_of(run.sample, site)):
            return run
        values = np.full(len(self.genes), np.nan)
        (values[platform.genes],) = platform.means([self._columns(run)], Counter())
        return run._replace(values=values)

    def in_chunks(self, samples: Sequence[int]) -> Iterator[Sequence[int]]:
        return (samples[span] for span in spans(len(samples), self.chunk_size))


def tally_notes(tallies: Tallies) -> list[Note]:
    return [
        note
        for platform, tally in tallies.items()
        for kind, (text, warning) in TALLIES.items()
        for note in about(platform, counted(kind, tally[kind], text, warning=warning))
    ]
