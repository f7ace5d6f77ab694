"""The anchors and their moments."""

import numpy as np

from fastcal.reference.calculus import Array


def measured_channels(values: Array) -> Array:
    return np.asarray(np.isfinite(values).any(axis=1))


def anchor_moments(
    values: Array, n_reference: int = 1, low: float = -np.inf, high: float = np.inf
) -> tuple[int, Array, Array]:
    """The count, means and sums of centred products of the genes that are complete and in range."""
    anchors = values[:, np.isfinite(values).all(axis=0)]
    reference = anchors[:n_reference].mean(axis=0)
    anchors = anchors[:, (reference >= low) & (reference <= high)]
    mean = anchors.sum(axis=1) / max(anchors.shape[1], 1)
    centred = anchors - mean[:, None]
    return anchors.shape[1], mean, centred @ centred.T


def merge_moments(first: Array, second: Array) -> tuple[int, Array, Array]:
    return anchor_moments(np.hstack([first, second]))
