"""Whether enough samples and genes tie a cohort's channels together."""

import numpy as np

from fastcal.core.chunk import Booleans, Integers, Layout
from fastcal.core.errors import quote
from fastcal.models.design import MIN_ANCHORS, Design

# A gene on three platforms has six variances and covariances, which fewer samples cannot give.
MIN_SAMPLES = 6
# The fewest pairs of values whose correlation has a finite error (Fisher's n - 3).
MIN_SHARED = 4


def together(has: Booleans) -> Integers:
    """(channels, channels): how many rows of `has` (rows, channels) have both."""
    counts = has.astype(np.int64)
    return counts.T @ counts


def reach(linked: Booleans) -> Booleans:
    """(..., channels, channels): which channels are linked, directly or through others."""
    size = linked.shape[-1]
    reached = linked | np.eye(size, dtype=bool)
    for middle in range(size):
        reached = reached | (reached[..., :, middle, None] & reached[..., None, middle, :])
    return reached


def sample_obstacle(design: Design, measured: Booleans) -> str | None:
    """Why these samples (samples, channels) cannot be fitted, or None if they can."""
    if len(measured) < MIN_SAMPLES:
        return (
            f"The cohort model compares samples, and needs {MIN_SAMPLES} or more. There are {len(measured)}. "
            "Add samples, calibrate each alone with `model='linear'`, or apply a larger cohort's calibration "
            "with `using=DIR`."
        )
    shared = together(measured)
    if gap := _widest_gap(design, shared, shared >= MIN_SHARED, "samples"):
        return (
            f"The cohort model needs {MIN_SHARED} or more samples that were measured on two platforms to "
            f"join them, and 10 or more are advised. {gap}. Measure some on both, or check that a "
            "sample has the same name on each platform; a sheet (`samples=`) can say which columns are one "
            "sample. Without such samples, a difference between platforms cannot be told from one between "
            "their samples."
        )
    return None


def gene_obstacle(design: Design, measured: Booleans, layout: Layout) -> str | None:
    """Why the channels that share samples do not share enough genes, or None if they do."""
    listed = np.zeros((layout.n_genes, len(design.channels)), bool)
    for channel, genes in enumerate(layout.positions):
        listed[genes, channel] = True
    shared = together(listed) * (together(measured) >= MIN_SHARED)
    if gap := _widest_gap(design, shared, shared >= MIN_ANCHORS, "genes"):
        return (
            f"The cohort model needs {MIN_ANCHORS} or more genes in common to join two platforms. {gap}. "
            "Leave out a table that has fewer. Otherwise check that all use the same kind of identifier, or "
            "give a `mapping=`."
        )
    return None


def _widest_gap(design: Design, shared: Integers, linked: Booleans, what: str) -> str | None:
    joined = reach(linked)[0]
    if joined.all():
        return None
    labels = np.array([channel.label for channel in design.channels])
    most = shared[np.ix_(~joined, joined)].max()
    sides = (" or ".join(map(quote, side)) for side in (labels[joined], labels[~joined]))
    return f"There are at most {most:,} such {what} between {', and '.join(sides)}"
