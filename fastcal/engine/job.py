"""The work on one block or batch of samples, which is the same wherever it runs."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xxhash

from fastcal.core.chunk import Batch, Floats, pattern_label
from fastcal.core.files import HashingFile, flush
from fastcal.dataset.dataset import Cohort, Tallies
from fastcal.models.interface import Model
from fastcal.store.pages import Page, dictionary_page
from fastcal.store.parts import Part, write_part
from fastcal.store.receipts import Receipt
from fastcal.store.schemas import Precision

# The survey's blocks are fixed, and merged in order, so that threads, batches and workers change no bit.
# At this size a block's moments are a small share of its values.
BLOCK_SAMPLES = 256

# Is shown the samples and measurements of each batch that this process calibrates, on any thread.
Observer = Callable[[Sequence[int], Batch], None]


@dataclass(frozen=True)
class Draft:
    """A batch's part, which is not yet in the result. `name` is its file among the drafts."""

    batch: int
    name: str
    receipt: Receipt


@dataclass(frozen=True)
class Job:
    cohort: Cohort
    model: Model
    batch_size: int
    precision: Precision = "double"
    observer: Observer | None = None

    @property
    def batches(self) -> range:
        return range(-(-len(self.cohort.samples) // self.batch_size))

    @property
    def blocks(self) -> range:
        return range(-(-len(self.cohort.samples) // BLOCK_SAMPLES))

    def samples_of(self, batch: int) -> range:
        return self._span(batch, self.batch_size)

    def samples_of_block(self, block: int) -> range:
        return self._span(block, BLOCK_SAMPLES)

    def gather(self, block: int) -> Floats:
        """The block's moments. Its values are read a batch at a time."""
        return self.model.gather(map(self.cohort.batch, self.cohort.in_batches(self.samples_of_block(block))))

    def compute(self, batch: int) -> tuple[Receipt, Part]:
        tallies: Tallies = {}
        measurements = self.cohort.batch(self.samples_of(batch), tallies)
        if self.observer:
            self.observer(self.samples_of(batch), measurements)
        fit = self.model.fit(measurements)
        levels = self.model.calibrate(measurements, fit)
        labels = [pattern_label(self.cohort.channels, mask) for mask in levels.masks.tolist()]
        part = Part(levels.level, levels.se, levels.pattern, labels, levels.relative_se)
        rows = np.ascontiguousarray(levels.level)
        digests = np.array([xxhash.xxh3_64_intdigest(row) for row in rows], np.uint64)
        return Receipt(fit, part.n_genes, digests, tallies, list(part.values)), part

    def draft(self, batch: int, drafts: Path, *, sync: bool) -> Draft:
        """Compute a batch into a new file in the folder `drafts`."""
        receipt, part = self.compute(batch)
        samples = [self.cohort.samples[sample] for sample in self.samples_of(batch)]
        # A worker that was given up for dead may still be writing the same batch.
        path = drafts / f"{batch}-{secrets.token_hex(8)}.parquet"
        with HashingFile(path) as file:
            write_part(part, samples, self._genes, self.precision, file)
        if sync:
            flush(path)
        return Draft(batch, path.name, replace(receipt, checksum=file.checksum))

    @cached_property
    def _genes(self) -> Page:
        return dictionary_page(self.cohort.genes)

    def _span(self, place: int, size: int) -> range:
        return range(place * size, min((place + 1) * size, len(self.cohort.samples)))
