import numpy as np
from hypothesis import strategies as st

from fastcal.core.chunk import Chunk, Layout

randoms = st.integers(0, 2**32 - 1).map(np.random.default_rng)
groups = st.sampled_from([[-1, -1, -1, -1], [-1, 0, 0, -1], [0, 0, 1, 1, -1], [-1, 0, 0, 0, 1, 1]]).map(
    np.array
)


def ragged_chunk(random, n_genes, n_channels=3, n_samples=3, n_covariates=0):
    """Channels with their own genes in their own order, and values missing at random."""
    positions = [
        random.permutation(n_genes)[: random.integers(n_genes * 3 // 4 + 1, n_genes + 1)]
        for _ in range(n_channels)
    ]
    truth = random.normal(0, 3, (n_samples, n_genes))
    values = [truth[:, genes] + random.normal(size=(n_samples, len(genes))) for genes in positions]
    values = [np.where(random.random(matrix.shape) < 0.1, np.nan, matrix) for matrix in values]
    return Chunk.of(Layout.of(n_genes, positions, random.normal(size=(n_covariates, n_genes))), values)


def structure(random, group):
    slopes = random.uniform(0.5, 2, len(group) - 1) * random.choice([-1, 1], len(group) - 1)
    return np.concatenate(
        [[random.uniform(5, 30), 1], slopes, random.uniform(0.3, 2, len(group) + group.max() + 1)]
    )


def covariance(random, size):
    root = random.normal(size=(size, size)) / size / 5
    return root @ root.T
