"""How firmly batches and platforms are joined: their offsets, and the smallest change that a test can see."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats
from fastcal.diagnostics.tables import representatives
from fastcal.engine.analysis import Analysis
from fastcal.models.observations import BatchErrors, Observer, Trial
from fastcal.statistics.summaries import positive_median

# A test at p < 0.05 finds a change of this many standard errors four times in five: 1.96 + 0.84.
_DETECTABLE = 2.8
# They give the spread of the samples' shifts to about a tenth.
_PILOT_SAMPLES = 48


@dataclass(frozen=True)
class Side:
    """The `samples` that were run once, on this `channel` and, if the name says so, in one batch."""

    name: str
    channel: int
    samples: list[int]


@dataclass(frozen=True)
class Detectable:
    """The smallest change of a typical gene between two sides, in log2. NaN if no repeat joins them."""

    first: Side
    second: Side
    now: float
    with_twice_the_repeats: float
    with_endless_samples: float


def cohort_observer(analysis: Analysis) -> Observer:
    """What a group test of all the samples would go by."""
    chunk, fit = analysis.measured(representatives(analysis, _PILOT_SAMPLES))
    source, channels = analysis.dataset.source, np.ones(len(analysis.design.channels), bool)
    reference = 0 if analysis.has_reference else None
    everyone = range(len(analysis.stored.samples))
    return analysis.model.observer(Trial(source, everyone, chunk, fit, channels, False, reference))


def batch_offsets(analysis: Analysis) -> pl.DataFrame | None:
    """`batch, n_samples, n_repeats, offset, se`, with root mean squares over the genes."""
    table, design = analysis.calibration.batches, analysis.design
    is_borrowed = analysis.stored.manifest["pooling"] == "stored"
    if table is None or not (shown := np.flatnonzero(design.has_own_offset | is_borrowed)).size:
        return None
    runs = (run for sample in range(len(analysis.stored.samples)) for run in analysis.dataset.runs(sample))
    offset, se = (np.sqrt(np.ma.masked_invalid(table[name] ** 2).mean(axis=1)) for name in ("offset", "se"))
    columns = {
        "batch": [batch.label for batch in design.batches],
        "n_samples": np.bincount([run.batch for run in runs]),
        "n_repeats": np.nan_to_num(table["n_repeats"]).max(axis=1).astype(int),
        "offset": offset.filled(np.nan),
        "se": se.filled(np.nan),
    }
    return pl.DataFrame(columns)[shown]


def detectable_changes(analysis: Analysis, observer: Observer) -> list[Detectable]:
    """Between each two platforms, and between two batches of middling size on each."""
    if analysis.model.gene_terms is None:
        return []
    # The first channel's error is the origin of the others'.
    of_channels = np.pad(np.linalg.inv(observer.channel_precision(None)), [(0, 0), (1, 0), (1, 0)])
    found = []
    for first, second in _pairs(analysis):
        a, b = first.channel, second.channel
        if not (genes := (observer.precision[[a, b]] > 0).all(axis=0)).any():
            continue
        variances = np.median(observer.signal_variance[genes] + 1 / observer.precision[[a, b]][:, genes], 1)
        of_bridge = np.median((of_channels[:, a, a] + of_channels[:, b, b] - 2 * of_channels[:, a, b])[genes])
        of_samples = (variances / [len(first.samples), len(second.samples)]).sum()
        now, doubled = (
            _variance((first, second), variances, observer.batches, times) + of_bridge / times
            for times in (1, 2)
        )
        changes = _DETECTABLE * np.sqrt([now, doubled, np.maximum(now - of_samples, 0)])
        found.append(Detectable(first, second, *changes))
    return found


def _pairs(analysis: Analysis) -> Iterator[tuple[Side, Side]]:
    dataset, in_batch = analysis.dataset, defaultdict(list)
    for sample in analysis.stored.calibrated:
        if len(runs := dataset.runs(sample)) == 1:
            in_batch[runs[0].channel, runs[0].batch].append(sample)
    channels = []
    for place, channel in enumerate(dataset.channels):
        batches = [
            Side(dataset.batches[batch].label, place, samples)
            for (own, batch), samples in sorted(in_batch.items())
            if own == place
        ]
        channels.append(Side(channel.label, place, [sample for side in batches for sample in side.samples]))
        testable = sorted((side for side in batches if len(side.samples) > 1), key=lambda x: len(x.samples))
        if (middle := len(testable) // 2) > 0:
            yield testable[middle - 1], testable[middle]
    yield from combinations((side for side in channels if len(side.samples) > 1), 2)


def _variance(sides: tuple[Side, Side], variances: Floats, batches: BatchErrors | None, times: int) -> float:
    """Of the sides' difference, by the test's own least squares, with `times` as many repeats."""
    sizes = [len(side.samples) for side in sides]
    if batches is None:
        return float((variances / sizes).sum())
    # The columns are the two sides' means, the batches' offsets, and the repeated samples' levels.
    members = batches.membership[sides[0].samples + sides[1].samples]
    samples = np.hstack([np.eye(2).repeat(sizes, axis=0), members])
    weight = np.array([positive_median(own, 0) for own in batches.weight]) * times
    weight /= variances.mean() if batches.is_bounded else 1
    information = np.pad(batches.ties.T * weight @ batches.ties, [(2, 0), (2, 0)])
    information[: samples.shape[1], : samples.shape[1]] += samples.T / variances.repeat(sizes) @ samples
    contrast = np.pad([1.0, -1.0], (0, len(information) - 2))
    solved = np.linalg.lstsq(information, contrast, rcond=1e-10)[0]
    return float(contrast @ solved) if np.allclose(information @ solved, contrast, atol=1e-6) else np.nan
