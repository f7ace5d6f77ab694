"""Size factors by the trimmed mean of M values (Robinson and Oshlack 2010), as edgeR computes them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastcal.batch import Floats
from fastcal.cohort.measurements import Column, Measurements
from fastcal.readers.union import RowUnion
from fastcal.threads import spans

_RATIO_TRIM, _ABUNDANCE_TRIM = 0.3, 0.05


@dataclass(frozen=True)
class TmmReference:
    """The library that others are compared with, and the cohort's mean log2 factor against it."""

    ids: Sequence[str]
    counts: Floats
    library_size: float
    centre: float


def with_tmm(platform: Measurements, stored: TmmReference | None) -> tuple[Measurements, TmmReference]:
    """The platform with a size factor for each column, against a `stored` reference or one of its own."""
    reference = stored or _choose_reference(platform)
    union = RowUnion()
    rows, own_rows = union.place(reference.ids), union.place(platform.ids)
    aligned = np.zeros(len(union.genes))
    aligned[rows] = reference.counts
    logs = np.array(
        [
            log2_factor(counts, size, aligned[own_rows], reference.library_size)
            for _, counts, size in _libraries(platform)
        ]
    )
    reference = stored or replace(reference, centre=float(logs.mean()))
    factors = np.exp2(logs - reference.centre).tolist()
    columns = [
        column._replace(size_factor=factor) for column, factor in zip(platform.columns, factors, strict=True)
    ]
    return replace(platform, columns=columns), reference


def log2_factor(counts: Floats, size: float, reference: Floats, reference_size: float) -> float:
    from scipy.stats import rankdata

    both = (counts > 0) & (reference > 0)
    counts, reference = counts[both], reference[both]
    ratio = np.log2((counts / size) / (reference / reference_size))
    if not both.any() or np.abs(ratio).max() < 1e-6:
        return 0.0
    abundance = (np.log2(counts / size) + np.log2(reference / reference_size)) / 2
    kept = np.ones(len(ratio), bool)
    for values, trim in (ratio, _RATIO_TRIM), (abundance, _ABUNDANCE_TRIM):
        ranks, cut = rankdata(values), np.floor(len(ratio) * trim)
        kept &= (ranks >= cut + 1) & (ranks <= len(ratio) - cut)
    variance = (size - counts) / size / counts + (reference_size - reference) / reference_size / reference
    return float(np.average(ratio[kept], weights=1 / variance[kept])) if kept.any() else 0.0


def _libraries(platform: Measurements) -> Iterator[tuple[Column, Floats, float]]:
    for span in spans(len(platform.columns), 64):
        columns = platform.columns[span]
        values = np.nan_to_num(platform.matrix.read([column.index for column in columns]), posinf=0, neginf=0)
        for column, counts in zip(columns, values, strict=True):
            yield column, counts, column.library_size or float(counts.sum()) or 1.0


def _choose_reference(platform: Measurements) -> TmmReference:
    """The library whose upper quartile is the most typical."""
    expressed = np.zeros(len(platform.ids), bool)
    for _, counts, _ in _libraries(platform):
        expressed |= counts > 0
    quartiles, depths = np.array(
        [
            (
                np.quantile(counts[expressed], 0.75) / size if expressed.any() else 0,
                np.sqrt(np.abs(counts)).sum(),
            )
            for _, counts, size in _libraries(platform)
        ]
    ).T
    place = depths.argmax() if np.median(quartiles) < 1e-20 else np.abs(quartiles - quartiles.mean()).argmin()
    _, counts, size = next(_libraries(replace(platform, columns=[platform.columns[place]])))
    return TmmReference(platform.ids, counts, size, 0.0)
