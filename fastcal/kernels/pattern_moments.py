"""Each gene's moments across samples, kept apart for each pattern of channels that saw it."""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel

# Few enough genes that their moments stay in the cache from one sample to the next.
_TILE = 1000


@kernel
def add_pattern_moments(departures: Floats, masks: Integers, starts: Integers, moments: Floats) -> None:
    """Add `departures` (channels, samples, genes) to `moments` (width, genes), one sample after another.

    From `starts[p]`, pattern `masks[p]` has a count, its channels' sums, and their products in the order of a
    lower triangle. A gene's channels go to the first pattern that fits within them, and any left over to
    the next.
    """
    n_channels, n_samples, n_genes = departures.shape
    seen, members = np.empty(_TILE, np.int64), np.empty((n_channels + 1, _TILE))
    for start in range(0, n_genes, _TILE):
        size = min(_TILE, n_genes - start)
        tile, fits = slice(start, start + size), members[0]
        for sample in range(n_samples):
            for channel in range(n_channels):
                own = departures[channel, sample][tile]
                for gene in range(size):
                    so_far = seen[gene] if channel else 0
                    seen[gene] = so_far | (1 << channel if abs(own[gene]) < np.inf else 0)
            for pattern in range(len(masks)):
                mask, n_fitting, n_members = masks[pattern], 0, 1
                for gene in range(size):
                    is_within = seen[gene] & mask == mask
                    fits[gene] = 1.0 if is_within else 0.0
                    seen[gene] -= mask if is_within else 0
                    n_fitting += is_within
                if not n_fitting:
                    continue
                for channel in range(n_channels):
                    if mask >> channel & 1:
                        own, member = departures[channel, sample][tile], members[n_members]
                        for gene in range(size):
                            value = own[gene]
                            member[gene] = value if fits[gene] > 0 else 0.0
                        n_members += 1
                # The first member is a 1 for each gene that fits, so its products are the count and the sums.
                product = n_members
                for a in range(n_members):
                    for b in range(a + 1):
                        total = moments[starts[pattern] + (product if b else a)][tile]
                        first, second = members[a], members[b]
                        for gene in range(size):
                            total[gene] += first[gene] * second[gene]
                        product += b > 0
