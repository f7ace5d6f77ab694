"""The work on one block or chunk of samples, which is the same wherever it runs."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xxhash

from fastcal.core.calibration import Moments
from fastcal.core.chunk import Chunk, pattern_label
from fastcal.core.files import HashingFile, flush
from fastcal.dataset.dataset import Dataset, Tallies
from fastcal.models.interface import Model
from fastcal.store.pages import Page, dictionary_page
from fastcal.store.parts import Part, write_part
from fastcal.store.receipts import Receipt
from fastcal.store.schemas import Precision

# The survey's blocks are fixed, and merged in order, so that threads, chunks and workers change no bit.
# At this size a block's moments are a small share of its values.
BLOCK_SAMPLES = 256

# Is shown the samples and measurements of each chunk that this process calibrates, on any thread.
Observer = Callable[[Sequence[int], Chunk], None]


@dataclass(frozen=True)
class Draft:
    """A chunk's part, which is not yet in the result. `name` is its file among the drafts."""

    chunk: int
    name: str
    receipt: Receipt


@dataclass(frozen=True)
class Job:
    dataset: Dataset
    model: Model
    chunk_size: int
    precision: Precision = "double"
    observer: Observer | None = None

    @property
    def chunks(self) -> range:
        return range(-(-len(self.dataset.samples) // self.chunk_size))

    @property
    def blocks(self) -> range:
        return range(-(-len(self.surveyed) // BLOCK_SAMPLES))

    def samples_of(self, chunk: int) -> range:
        return range(len(self.dataset.samples))[chunk * self.chunk_size : (chunk + 1) * self.chunk_size]

    @cached_property
    def surveyed(self) -> list[int]:
        return self.model.calibration.waiting

    def samples_of_block(self, block: int) -> list[int]:
        return self.surveyed[block * BLOCK_SAMPLES : (block + 1) * BLOCK_SAMPLES]

    def gather(self, block: int) -> Moments:
        """The block's moments. Its values are read a chunk at a time."""
        return self.model.gather(
            map(self.dataset.chunk, self.dataset.in_chunks(self.samples_of_block(block)))
        )

    def compute(self, chunk: int) -> tuple[Receipt, Part]:
        tallies: Tallies = {}
        measurements = self.dataset.chunk(self.samples_of(chunk), tallies)
        if self.observer:
            self.observer(self.samples_of(chunk), measurements)
        fit = self.model.fit(measurements)
        levels = self.model.calibrate(measurements, fit)
        labels = [pattern_label(self.dataset.channels, mask) for mask in levels.masks.tolist()]
        part = Part(levels.level, levels.se, levels.pattern, labels, levels.relative_se)
        rows = np.ascontiguousarray(levels.level)
        digests = np.array([xxhash.xxh3_64_intdigest(row) for row in rows], np.uint64)
        return Receipt(fit, part.n_genes, digests, tallies, list(part.values)), part

    def draft(self, chunk: int, drafts: Path, *, sync: bool) -> Draft:
        """Compute a chunk into a new file in the folder `drafts`."""
        receipt, part = self.compute(chunk)
        samples = [self.dataset.samples[sample] for sample in self.samples_of(chunk)]
        # A worker that was given up for dead may still be writing the same chunk.
        path = drafts / f"{chunk}-{secrets.token_hex(8)}.parquet"
        with HashingFile(path) as file:
            write_part(part, samples, self._genes, self.precision, file)
        if sync:
            flush(path)
        return Draft(chunk, path.name, replace(receipt, checksum=file.checksum))

    @cached_property
    def _genes(self) -> Page:
        return dictionary_page(self.dataset.genes)
