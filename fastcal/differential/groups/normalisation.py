"""Normalising each sample on the cohort's typical readings, in which gene effects cancel.

A sample's lines rest on its anchors' gene effects. Where the anchors or their levels differ between two
groups, the lines err one way in each, which would shift every gene. Normalising removes those errors, along
with some true change, which `fastcal.differential.groups.offsets` puts back.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Chunk, Floats, Integers
from fastcal.kernels.normalisation import normalise_samples

# With this many genes, a channel can spare its lower half.
MANY_GENES = 1000


@dataclass(frozen=True)
class Normaliser:
    """Per channel: each row's typical reading, the lowest that lines are fitted to, and each row's place
    on the `widest` channel or -1. `reference` is the reference's channel, if the result has it.
    """

    typical: Sequence[Floats]
    lowest: Sequence[float]
    widest: int
    widest_rows: Sequence[Integers]
    reference: int | None

    @classmethod
    def of(cls, pilot: Chunk, labels: Sequence[str], reference: int | None) -> Self:
        """From the readings of some samples of every side. `labels` name the channels."""
        counts = [np.count_nonzero(~np.isnan(matrix), axis=0) for matrix in pilot.values]
        typical = [
            np.nansum(matrix, axis=0) / np.where(count, count, np.nan)
            for matrix, count in zip(pilot.values, counts, strict=True)
        ]
        widest = widest_channel(np.array([count.sum() for count in counts]), labels, reference)
        positions = pilot.layout.positions
        row_of_gene = np.full(pilot.layout.n_genes, -1)
        row_of_gene[positions[widest]] = np.arange(len(positions[widest]))
        # Depth and floors bend the lower half, which would tilt a line through all genes.
        lowest = [
            float(np.nanmedian(own)) if np.isfinite(own).sum() >= MANY_GENES else -np.inf for own in typical
        ]
        return cls(typical, lowest, widest, [row_of_gene[genes] for genes in positions], reference)

    def normalise(self, readings: Chunk) -> tuple[Chunk, Floats]:
        """The readings less each sample's lines, and the lines' heights (channels, samples)."""

        def one(channel: int, guide: Floats, rows: Integers) -> tuple[Floats, Floats]:
            # The reference's slope is 1 by definition, so it has no error to remove.
            return normalise_samples(
                readings.values[channel],
                self.typical[channel],
                guide,
                self.typical[self.widest],
                rows,
                self.lowest[channel],
                channel != self.reference,
            )

        widest = one(
            self.widest, np.empty((len(readings), 0)), np.full_like(self.widest_rows[self.widest], -1)
        )
        # A panel's genes are often chosen because they change, so the others follow the widest channel.
        found = [
            widest if channel == self.widest else one(channel, widest[0], rows)
            for channel, rows in enumerate(self.widest_rows)
        ]
        return Chunk.of(readings.layout, (values for values, _ in found)), np.array(
            [heights for _, heights in found]
        )


def widest_channel(sizes: Integers, labels: Sequence[str], reference: int | None) -> int:
    """Ties go to the reference and then by name, so that the order of the platforms decides nothing."""
    return min(range(len(sizes)), key=lambda at: (-sizes[at], at != reference, labels[at]))
