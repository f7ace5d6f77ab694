"""One platform's columns as log2 values of genes, with technical replicates averaged."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.core.errors import InputError, quote
from fastcal.core.mentions import option
from fastcal.dataset import scales
from fastcal.readers.cycles import NO_SIGNAL_CT, NonDetects
from fastcal.readers.table import Matrix

# What may be counted while values are read, and whether it deserves a warning.
TALLIES = {
    "zero_counts": (
        "zero counts, each making its gene missing in that sample (`pseudocount=` keeps them)",
        False,
    ),
    "zeros_lifted": ("zeros kept by the pseudocount", False),
    "not_positive": ("values of 0 or less taken as missing", False),
    "infinite_values": ("infinite values taken as missing", True),
    "no_signal_ct": (f"Ct of {NO_SIGNAL_CT} or more taken as non-detects", False),
    "zero_ct": ("Ct of 0 or less taken as non-detects", False),
    "late_ct": ("Ct at or beyond `last_cycle=` taken as non-detects", False),
    "impossible_ct": (f"Ct beyond {scales.MAX_CT} cycles, which no run has (check the decimal mark)", True),
    "huge_log_values": (f"values beyond {scales.MAX_LOG}, too large for the declared log scale", True),
    "no_housekeeping": ("columns dropped because a housekeeping gene is missing in them", True),
}


class Column(NamedTuple):
    """`index` is the column's place in the matrix. The library size includes `size_factor`."""

    index: int  # type: ignore[assignment]
    name: str
    sample: int
    site: str | None
    scale: str
    scale_assumed: bool
    library_size: float | None = None
    size_factor: float = 1.0
    batch: str | None = None


@dataclass(frozen=True)
class Measurements:
    """A platform, with every choice about it made.

    ids: the identifier of each row of the matrix, as written.
    row_genes: each row's gene in the cohort, or -1 for a row that is dropped.
    row_lengths: each row's length, where counts are to become RPKM.
    sums: whether rows of one gene are summed before the log, and not averaged after it.
    non_detects: which values of a Ct column are no measurement.
    """

    name: str
    origin: str
    matrix: Matrix
    ids: Sequence[str]
    row_genes: Integers
    row_lengths: Floats | None
    columns: Sequence[Column]
    sums: bool
    pseudocount: float
    housekeeping: Sequence[int]
    non_detects: NonDetects

    @cached_property
    def _rows(self) -> Integers:
        """The rows in use: in the table's order, or sorted by gene if some gene has several."""
        rows = np.flatnonzero(self.row_genes >= 0)
        repeats = np.bincount(self.row_genes[rows]).max(initial=0) > 1
        return rows[np.argsort(self.row_genes[rows], kind="stable")] if repeats else rows

    @cached_property
    def _starts(self) -> Integers:
        return np.flatnonzero(np.diff(self.row_genes[self._rows], prepend=-1))

    @cached_property
    def genes(self) -> Integers:
        """The cohort's gene for each entry of the values."""
        return self.row_genes[self._rows[self._starts]]

    @cached_property
    def _by_sample(self) -> dict[int, list[Column]]:
        by_sample: dict[int, list[Column]] = {}
        for column in self.columns:
            by_sample.setdefault(column.sample, []).append(column)
        return by_sample

    @cached_property
    def column_scales(self) -> set[str]:
        return {column.scale for column in self.columns}

    @property
    def unit(self) -> str:
        """What a value means. A calibration holds only for values of the same unit."""
        units = {"counts": "log2 CPM" if self.row_lengths is None else "log2 RPKM", "ct": "-Ct"}
        unit = " and ".join(sorted({units.get(scale, "log2") for scale in self.column_scales}))
        unit += f" with pseudocount {self.pseudocount:g}" if self.pseudocount else ""
        return unit + (" relative to housekeeping genes" if self.housekeeping else "")

    @property
    def log2_lengths(self) -> Floats | float:
        """What turns a gene's value back into something like its count, on which its noise depends."""
        return 0.0 if self.row_lengths is None else np.log2(self.row_lengths[self._rows[self._starts]])

    def log2_library(self, columns: Sequence[Column]) -> float:
        """What was taken off the log counts of these columns, on average. They must have been read."""
        return sum(self._log2_libraries.get(column.index, np.nan) for column in columns) / len(columns)

    @cached_property
    def _log2_libraries(self) -> dict[int, float]:
        """By each column's index. Reading fills it, which spares a pass over the counts."""
        return {}

    def columns_of(self, sample: int, site: str | None = None) -> list[Column]:
        columns = self._by_sample.get(sample, [])
        return list(columns) if site is None else [column for column in columns if column.site == site]

    def samples(self, samples: Sequence[int], site: str | None, tally: Counter[str]) -> Floats:
        """(samples, genes): each sample's mean over its replicates, at one site or at all."""
        return self.means([self.columns_of(sample, site) for sample in samples], tally)

    def means(self, groups: Sequence[Sequence[Column]], tally: Counter[str]) -> Floats:
        """(groups, genes)."""
        sizes = np.array([len(group) for group in groups])
        values = self._logged([column for group in groups for column in group], tally)
        if (sizes != 1).any():
            means = np.full((len(groups), len(self.genes)), np.nan)
            if len(values):
                means[sizes > 0] = _mean_of_runs(values, (np.cumsum(sizes) - sizes)[sizes > 0], axis=0)
            values = means
        if any(column.scale == "counts" for group in groups for column in group):
            np.put(values, np.flatnonzero(values == -np.inf), np.nan)
        return values

    def replicates(self, columns: Sequence[Column]) -> Floats:
        """(columns, genes), not averaged."""
        values = self._logged(columns, Counter())
        return np.where(np.isneginf(values), np.nan, values)

    def checked(self, columns: Sequence[Column]) -> Floats:
        """(columns, rows) as written, less what is no measurement. The columns have one scale."""
        values = self.matrix.read([column.index for column in columns])
        self._screen(columns, values, Counter())
        return values

    def _logged(self, columns: Sequence[Column], tally: Counter[str]) -> Floats:
        """A zero count comes out as minus infinity, which then spreads to any mean that it enters."""
        by_scale = {
            scale: [at for at, column in enumerate(columns) if column.scale == scale]
            for scale in {column.scale for column in columns}
        }
        if len(by_scale) == 1:
            values, libraries = self._logged_alike(columns, tally)
        else:
            values, libraries = np.empty((len(columns), len(self.genes))), np.empty(len(columns))
            for places in by_scale.values():
                values[places], libraries[places] = self._logged_alike([columns[at] for at in places], tally)
        if self.housekeeping:
            loading = values[:, np.isin(self.genes, self.housekeeping)].mean(axis=1, keepdims=True)
            tally["no_housekeeping"] += int((~np.isfinite(loading)).sum())
            values -= np.where(np.isfinite(loading), loading, np.nan)
            libraries = np.where(np.isfinite(loading[:, 0]), libraries + loading[:, 0], np.nan)
        self._log2_libraries.update(
            zip((column.index for column in columns), libraries.tolist(), strict=True)
        )
        return values

    def _logged_alike(self, columns: Sequence[Column], tally: Counter[str]) -> tuple[Floats, Floats]:
        """The values, and the log2 of each column's millions of reads."""
        scale, values = columns[0].scale, self.matrix.read([column.index for column in columns])
        libraries = np.full(len(columns), np.nan)
        self._screen(columns, values, tally)
        totals = _library_totals(values) if scale == "counts" else None
        if len(self._starts) != values.shape[1]:
            values = values.take(self._rows, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            if scale in scales.LOG_FACTORS:
                if scale != "log2":
                    values *= scales.LOG_FACTORS[scale]
                if self.sums:
                    return np.log2(self._collapse(np.exp2(values), _sum_of_runs)), libraries
                return self._collapse(values, _mean_of_runs), libraries
            values = self._log_of_amounts(values, scale, tally)
            if totals is not None:
                sizes = [
                    (column.library_size or total) * column.size_factor
                    for column, total in zip(columns, totals, strict=True)
                ]
                libraries = np.log2(np.where(totals > 0, sizes, np.nan) / 1e6)
                values -= libraries[:, None]
        return values, libraries

    def _log_of_amounts(self, values: Floats, scale: str, tally: Counter[str]) -> Floats:
        per_kilobase = np.ones((1, len(self._rows)))
        if scale == "counts" and self.row_lengths is not None:
            per_kilobase = 1e3 / self.row_lengths[None, self._rows]
            values *= per_kilobase
        if self.sums:
            values = self._collapse(values, _sum_of_runs)
            per_kilobase = self._collapse(per_kilobase, _mean_of_runs)
        if self.pseudocount:
            tally["zeros_lifted"] += int(np.count_nonzero(values == 0))
            values += self.pseudocount * per_kilobase
        empty = np.flatnonzero(values <= 0)
        tally["zero_counts" if scale == "counts" else "not_positive"] += len(empty)
        # The log of zero takes a slow path in NumPy.
        np.put(values, empty, 1.0)
        np.log2(values, out=values)
        np.put(values, empty, -np.inf if scale == "counts" else np.nan)
        return values if self.sums else self._collapse(values, _mean_of_runs)

    def _collapse(self, values: Floats, merge: Callable[[Floats, Integers, int], Floats]) -> Floats:
        return values if len(self._starts) == len(self._rows) else merge(values, self._starts, 1)

    def _screen(self, columns: Sequence[Column], values: Floats, tally: Counter[str]) -> None:
        """Blank what is no measurement, and refuse what the scale rules out."""
        scale = columns[0].scale
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if np.isinf(low) or np.isinf(high):
            tally["infinite_values"] += int(np.isinf(values).sum())
            values[np.isinf(values)] = np.nan
        if scale == "counts" and low < 0 and (negative := np.argwhere(values < 0)).size:
            place, row = negative[0]
            raise InputError(
                f"{self.origin} cannot be counts: {quote(self.ids[row])} is {values[place, row]:g} in "
                f"column {quote(columns[place].name)}. Give the true scale with "
                f"{option('scale', platform=self.name)}, or correct that value."
            )
        if scale == "ct":
            undetected = self.non_detects.among(values)
            codes = values[undetected]
            tally["zero_ct"] += int((codes <= 0).sum())
            tally["late_ct"] += int(((codes > 0) & (codes < NO_SIGNAL_CT)).sum())
            tally["no_signal_ct"] += int((codes >= NO_SIGNAL_CT).sum())
            values[undetected] = np.nan
            tally["impossible_ct"] += int((np.abs(values) > scales.MAX_CT).sum())
        elif scale in scales.LOG_FACTORS and max(-low, high) > scales.MAX_LOG:
            huge = np.abs(values) > scales.MAX_LOG
            for place in np.flatnonzero(huge.any(axis=1)).tolist():
                if columns[place].scale_assumed or scales.is_plainly_counts(values[place]):
                    gene = self.ids[int(np.nanargmax(np.abs(values[place])))]
                    raise scales.not_log2(self.origin, self.name, gene, columns[place].name, values[place])
            tally["huge_log_values"] += int(huge.sum())


def _library_totals(counts: Floats) -> Floats:
    totals: Floats = counts.sum(axis=1)
    # Skipping missing values takes a copy, and few tables of counts have any.
    return np.nansum(counts, axis=1) if np.isnan(totals).any() else totals


def _sum_of_runs(values: Floats, starts: Integers, axis: int) -> Floats:
    total, n_present = _totals_of_runs(values, starts, axis)
    return total if n_present.all() else np.where(n_present, total, np.nan)


def _mean_of_runs(values: Floats, starts: Integers, axis: int) -> Floats:
    total, n_present = _totals_of_runs(values, starts, axis)
    with np.errstate(invalid="ignore"):
        return total / n_present


def _totals_of_runs(values: Floats, starts: Integers, axis: int) -> tuple[Floats, Integers]:
    """The sum and the number of the values present, in each run of rows or of columns."""
    missing = np.isnan(values)
    if missing.any():
        totals = np.add.reduceat(np.where(missing, 0.0, values), starts, axis)
        return totals, np.add.reduceat(~missing, starts, axis, np.int32)
    sizes = np.diff(starts, append=values.shape[axis])
    return np.add.reduceat(values, starts, axis), np.expand_dims(sizes, 1 - axis)
