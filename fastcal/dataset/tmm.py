"""Size factors by the trimmed mean of M values (Robinson and Oshlack 2010), as edgeR computes them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map, spans
from fastcal.dataset.measurements import Column, Measurements
from fastcal.kernels.tmm import log2_factors, upper_quartiles
from fastcal.readers.joining import RowUnion

Outcome = TypeVar("Outcome")

# edgeR's upper quartile under which most libraries are too sparse to be told by it.
_NO_QUARTILE = 1e-20
# 10 MB of a whole transcriptome's counts for each thread.
_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True)
class TmmReference:
    """The library that others are compared with, and the cohort's mean log2 factor against it."""

    ids: Sequence[str]
    counts: Floats
    library_size: float
    centre: float


@dataclass(frozen=True)
class _Libraries:
    platform: Measurements
    threads: int | None

    def read(self, columns: Sequence[Column]) -> tuple[Floats, Floats]:
        """The counts (columns, rows), with 0 for missing, and the libraries' sizes."""
        counts = self.platform.matrix.read([column.index for column in columns])
        totals = counts.sum(axis=1)
        if not np.isfinite(totals).all():
            counts[~np.isfinite(counts)] = 0
            totals = counts.sum(axis=1)
        sizes = [column.library_size or total or 1.0 for column, total in zip(columns, totals, strict=True)]
        return counts, np.array(sizes)

    def map(self, work: Callable[[Floats, Floats], Outcome], doing: str) -> list[Outcome]:
        """`work` on the counts and sizes of some columns at a time."""
        columns = self.platform.columns
        blocks = [columns[span] for span in spans(len(columns), _COLUMNS_AT_ONCE)]
        outcomes = ordered_map(lambda block: work(*self.read(block)), blocks, self.threads)
        return list(track(outcomes, doing, len(columns), "columns", each=_COLUMNS_AT_ONCE))


def with_tmm(
    platform: Measurements, stored: TmmReference | None, threads: int | None
) -> tuple[Measurements, TmmReference]:
    """The platform with a size factor for each column, against a `stored` reference or one of its own."""
    libraries = _Libraries(platform, threads)
    reference = stored or _choose_reference(libraries)
    aligned = _on_rows(stored, platform.ids) if stored else reference.counts

    def scale(counts: Floats, sizes: Floats) -> Floats:
        return log2_factors(counts, sizes, aligned, float(reference.library_size))

    logs = np.concatenate(libraries.map(scale, "Scaling libraries"))
    reference = stored or replace(reference, centre=float(logs.mean()))
    factors = np.exp2(logs - reference.centre).tolist()
    columns = [
        column._replace(size_factor=factor) for column, factor in zip(platform.columns, factors, strict=True)
    ]
    return replace(platform, columns=columns), reference


def _on_rows(reference: TmmReference, ids: Sequence[str]) -> Floats:
    """The reference's counts on another table's rows, with 0 where it has none."""
    union = RowUnion()
    rows, own_rows = union.place(reference.ids), union.place(ids)
    everywhere = np.zeros(len(union.genes))
    everywhere[rows] = reference.counts
    return everywhere[own_rows]


def _choose_reference(libraries: _Libraries) -> TmmReference:
    """The library whose upper quartile, among the genes that any library has, is the most typical."""
    expressed = libraries.map(lambda counts, _: (counts > 0).any(axis=0), "Finding expressed genes")
    rows, doing = np.flatnonzero(np.any(expressed, axis=0)), "Choosing a reference library"
    quartiles = np.concatenate(
        libraries.map(lambda counts, sizes: upper_quartiles(counts, rows) / sizes, doing)
    )
    if np.median(quartiles) < _NO_QUARTILE:
        distances = -np.concatenate(
            libraries.map(lambda counts, _: np.sqrt(np.abs(counts)).sum(axis=1), doing)
        )
    else:
        distances = np.abs(quartiles - quartiles.mean())
    # The name decides a tie, so that the order of the columns does not.
    columns = zip(distances.tolist(), libraries.platform.columns, strict=True)
    _, column = min(columns, key=lambda pair: (pair[0], pair[1].name))
    (counts,), (size,) = libraries.read([column])
    return TmmReference(libraries.platform.ids, counts, float(size), 0.0)
