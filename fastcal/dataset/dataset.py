"""The aligned platforms, handing out chunks of samples."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from fastcal.core.chunk import Channel, Chunk, Floats, Layout
from fastcal.core.notes import Note, about, counted
from fastcal.core.threads import spans
from fastcal.dataset.measurements import TALLIES, Measurements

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
        return Chunk.of(
            self.layout,
            (
                self.platforms[platform].samples(samples, site, tallies.setdefault(platform, Counter()))
                for platform, site in self.channels
            ),
        )

    def in_chunks(self, samples: Sequence[int]) -> Iterator[Sequence[int]]:
        return (samples[span] for span in spans(len(samples), self.chunk_size))


def tally_notes(tallies: Tallies) -> list[Note]:
    return [
        note
        for platform, tally in tallies.items()
        for kind, (text, warning) in TALLIES.items()
        for note in about(platform, counted(kind, tally[kind], text, warning=warning))
    ]
