"""Each gene's moments across samples, kept apart for each pattern of channels that saw it."""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel


@kernel
def add_pattern_moments(departures: Floats, masks: Integers, starts: Integers, moments: Floats) -> None:
    """Add `departures` (channels, samples, genes) to `moments` (genes, width), one sample after another.

    From `starts[p]`, pattern `masks[p]` has a count, its channels' sums, and their products in the order of a
    lower triangle. A gene's channels go to the first pattern that fits within them, and any left over to
    the next.
    """
    n_channels, n_samples, n_genes = departures.shape
    values, members = np.empty(n_channels), np.empty(n_channels)
    for gene in range(n_genes):
        own = moments[gene]
        for sample in range(n_samples):
            seen = 0
            for channel in range(n_channels):
                values[channel] = departures[channel, sample, gene]
                seen |= int(abs(values[channel]) < np.inf) << channel
            pattern = 0
            while seen:
                while masks[pattern] & ~seen:
                    pattern += 1
                mask, size = masks[pattern], 0
                seen &= ~mask
                for channel in range(n_channels):
                    members[size] = values[channel]
                    size += mask >> channel & 1
                sums = np.uint64(starts[pattern] + 1)
                product = sums + np.uint64(size)
                own[starts[pattern]] += 1
                for a in range(size):
                    own[sums + np.uint64(a)] += members[a]
                    for b in range(a + 1):
                        own[product] += members[a] * members[b]
                        product += np.uint64(1)
