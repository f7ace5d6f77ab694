"""The patterns of channels that the survey keeps apart, and where each one's moments lie."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fastcal.core.chunk import Chunk, Floats, Integers

# Up to here, moments for every possible pattern take under 50 MB for 20,000 genes.
_ALL_PATTERNS_UP_TO = 5
# Beyond it, the room of this many patterns of all channels goes to the commonest.
_FULL_PATTERNS = 12
# Equal values may seem to have this much variance.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class PatternMoments:
    """The samples in which just these `channels` saw a gene.

    count: (genes,). mean: (genes, channels), 0 where there are none. scatter: (genes, channels, channels).
    """

    channels: Integers
    count: Floats
    mean: Floats
    scatter: Floats


@dataclass(frozen=True)
class Totals:
    """Each channel's moments over several patterns: (genes, channels), 0 where there are no samples."""

    count: Floats
    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, patterns: Iterable[PatternMoments], shape: tuple[int, ...]) -> Self:
        count, total, squares = np.zeros((3, *shape))
        for pattern in patterns:
            sums = pattern.count[:, None] * pattern.mean
            count[:, pattern.channels] += pattern.count[:, None]
            total[:, pattern.channels] += sums
            squares[:, pattern.channels] += np.einsum("gaa->ga", pattern.scatter) + sums * pattern.mean
        mean = total / np.maximum(count, 1)
        variance = (squares - total * mean) / np.maximum(count - 1, 1)
        return cls(count, mean, np.where((count > 1) & (variance > _ROUNDING), variance, 0))


@dataclass(frozen=True)
class Patterns:
    """`masks` has a bit for each channel. The largest come first, and every single channel is among them."""

    masks: Integers

    @cached_property
    def starts(self) -> Integers:
        """Where each pattern's moments begin, and at last where they all end."""
        return np.cumsum([0, *map(_width, self.masks.tolist())])

    def start_of(self, mask: int) -> int:
        return int(self.starts[self.masks.tolist().index(mask)])

    def blank(self, n_genes: int) -> Floats:
        """(width, genes), as a survey adds to them. All that reads them takes them by gene."""
        return np.zeros((self.starts[-1], n_genes))

    def unpacked(self, moments: Floats) -> Iterator[PatternMoments]:
        """The patterns that occur."""
        for mask, start, stop in zip(self.masks.tolist(), self.starts[:-1], self.starts[1:], strict=True):
            count, size = moments[:, start], mask.bit_count()
            if not count.any():
                continue
            sums = moments[:, start + 1 : start + 1 + size]
            mean = sums / np.maximum(count, 1)[:, None]
            products = np.empty((len(moments), size, size))
            rows, columns = np.tril_indices(size)
            products[:, rows, columns] = products[:, columns, rows] = moments[:, start + 1 + size : stop]
            channels = np.flatnonzero(mask >> np.arange(mask.bit_length()) & 1)
            yield PatternMoments(channels, count, mean, products - sums[:, :, None] * mean[:, None, :])


def choose_patterns(pilot: Chunk) -> Patterns:
    """All patterns of a few channels. Of many, those that are commonest in the `pilot`."""
    n_channels = len(pilot.values)
    masks = list(range(1, 1 << n_channels)) if n_channels <= _ALL_PATTERNS_UP_TO else _commonest(pilot)
    return Patterns(np.array(sorted(masks, key=lambda mask: -mask.bit_count())))


def _commonest(pilot: Chunk) -> list[int]:
    n_channels, seen = len(pilot.values), np.zeros((len(pilot), pilot.layout.n_genes), np.int64)
    for channel, (values, genes) in enumerate(zip(pilot.values, pilot.layout.positions, strict=True)):
        seen[:, genes] |= np.isfinite(values) << np.int64(channel)
    shared, counts = np.unique(seen[np.bitwise_count(seen) > 1], return_counts=True)
    cells = counts[:, None] * (shared[:, None] >> np.arange(n_channels) & 1)
    # A pattern counts by its share of its smallest channel, or a panel's patterns would never be chosen.
    importance = (cells / np.maximum(cells.sum(axis=0), 1)).max(axis=1)
    ranked = shared[np.argsort(-importance, kind="stable")].tolist()
    fits = np.cumsum([_width(mask) for mask in ranked]) <= _FULL_PATTERNS * _width((1 << n_channels) - 1)
    return [*ranked[: fits.sum()], *(1 << channel for channel in range(n_channels))]


def _width(mask: int) -> int:
    """A count, the sums, and a triangle of products."""
    size = mask.bit_count()
    return 1 + size + size * (size + 1) // 2
