"""What a survey found in the batches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastcal.core.calibration import Moments
from fastcal.core.chunk import Floats, Integers
from fastcal.models.cohort.kinds import Cells, Kinds
from fastcal.statistics.summaries import ratio


@dataclass(frozen=True)
class Batches:
    """A survey of batches.

    channel: (batches,). gain: (channels,), the units of the `moments`.
    removed: (batches, genes), the offsets that the values were without.
    """

    kinds: Kinds
    channel: Integers
    gain: Floats
    removed: Floats
    cells: Cells
    moments: Moments

    @cached_property
    def count(self) -> Floats:
        """(batches, genes): the samples in each."""
        return np.asarray(self.kinds.design[:, : len(self.channel)].T @ self.cells.count)

    def cell_means(self, genes: slice | list[int]) -> Floats:
        """(cells, `genes`): on each channel's own scale, with the batches' offsets in them."""
        batch = self.kinds.batch
        return (
            self.cells.mean[:, genes] * self.gain[self.channel[batch], None] + self.removed[:, genes][batch]
        )

    def channel_means(self, offset: Floats, count: Floats | None = None) -> Floats:
        """(channels, genes), over the samples."""
        of_channel = np.eye(len(self.gain))[:, self.channel]
        count = self.count if count is None else count
        return ratio(of_channel @ (count * offset), of_channel @ count)

    def bridge_df(self) -> tuple[int, int]:
        """The differences between channels that the repeats show, and those that the offsets leave."""
        kinds, size = self.kinds, len(self.gain)
        cells = np.column_stack([kinds.kind, self.channel[kinds.batch]])
        n_differences = int(kinds.sizes @ (np.bincount(np.unique(cells, axis=0)[:, 0]) - 1))
        by_channel = replace(kinds, kind=np.unique(cells, axis=0, return_inverse=True)[1].ravel())
        of_channels = kinds.joined(*(np.flatnonzero(self.channel == one) for one in range(size)))
        apart, together, channels_apart = (
            len(set(own)) for own in (by_channel.joined(), kinds.joined(), of_channels)
        )
        return n_differences - (size - channels_apart), n_differences - (apart - together)
