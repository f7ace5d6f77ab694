"""Whether enough samples and genes tie a cohort's channels and batches together."""

import numpy as np

from fastcal.core.chunk import Booleans, Integers, Layout
from fastcal.core.errors import InputError, examples, quote
from fastcal.models.cohort.kinds import Kinds
from fastcal.models.design import MIN_ANCHORS, Design
from fastcal.normalisation.sharing import MIN_SHARED
from fastcal.statistics.least_squares import independent

# A gene on three platforms has six variances and covariances, which fewer samples cannot give.
MIN_SAMPLES = 6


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
    if not design.batches and (gap := _widest_gap(design, shared, shared >= MIN_SHARED, "samples")):
        return (
            f"The cohort model needs {MIN_SHARED} or more samples that were measured on two platforms to "
            f"join them, and 10 or more are advised. {gap}. Measure some on both, or check that a "
            "sample has the same name on each platform; a sheet (`samples=`) can say which columns are one "
            "sample. Without such samples, a difference between platforms cannot be told from one between "
            "their samples, unless those are alike: say so with `alike='~ 1'`."
        )
    return None


def gene_obstacle(design: Design, measured: Booleans, layout: Layout) -> str | None:
    """Why the channels that share samples do not share enough genes, or None if they do."""
    listed = np.zeros((layout.n_genes, len(design.channels)), bool)
    for channel, genes in enumerate(layout.positions):
        listed[genes, channel] = True
    shared = together(listed) * (together(measured) >= (0 if design.batches else MIN_SHARED))
    if gap := _widest_gap(design, shared, shared >= MIN_ANCHORS, "genes"):
        return (
            f"The cohort model needs {MIN_ANCHORS} or more genes in common to join two platforms. {gap}. "
            "Leave out a table that has fewer. Otherwise check that all use the same kind of identifier, or "
            "give a `mapping=`."
        )
    return None


def require_joined(design: Design, kinds: Kinds, anchored: Integers | None = None) -> None:
    """Repeats or `alike=` must join every batch: to the `anchored` ones, or else to all others."""
    studies = kinds.batch[kinds.is_study[kinds.kind]] if design.alike else np.empty(0, int)
    to_stored = studies if anchored is None else np.append(anchored, studies)
    joined = kinds.joined(to_stored)
    main = [np.bincount(joined).argmax()] if anchored is None else joined[to_stored]
    if len(apart := np.flatnonzero(~np.isin(joined, main))):
        rest = examples(design.batches[at].label for at in np.flatnonzero(np.isin(joined, main)))
        way_out = "if their samples are alike, say so with `alike='~ 1'`"
        if design.alike:
            way_out = "fill in their samples' values of the terms of `alike=`"
        elif anchored is None:
            way_out += ", or name what makes them differ, as in `alike='~ group'`"
        raise InputError(
            f"No sample joins the batches {examples((design.batches[at].label for at in apart), 10)} to "
            f"{rest if anchored is None else 'the stored cohort'}, so their offsets cannot be told from "
            "biology. Either run some sample, such as a control, on both sides, and give its columns one "
            f"name in the sheet's `sample` column; or {way_out}."
        )
    deviations = kinds.deviations[~np.isnan(kinds.deviations).any(axis=1) & (kinds.of_sample >= 0)]
    # A category that only controls have, such as a group 'control', parts no studies and needs no effect.
    between = np.diff(kinds.features[kinds.is_study], axis=0)
    if independent(np.vstack([deviations, between]).round(9)).sum() > independent(deviations.round(9)).sum():
        raise InputError(
            f"The formula {quote(str(design.alike))} of `alike=` is confounded with the batches: one of its "
            "terms differs only between them, or follows from the others, so its effect cannot be told "
            "from their offsets. Leave that term out only if it has no effect. Otherwise join the batches "
            "by samples that are run in several, and leave out `alike=`."
        )


def _widest_gap(design: Design, shared: Integers, linked: Booleans, what: str) -> str | None:
    joined = reach(linked)[0]
    if joined.all():
        return None
    labels = np.array([channel.label for channel in design.channels])
    most = shared[np.ix_(~joined, joined)].max()
    sides = (" or ".join(map(quote, side)) for side in (labels[joined], labels[~joined]))
    return f"There are at most {most:,} such {what} between {', and '.join(sides)}"
