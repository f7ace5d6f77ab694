"""A table's first rows, and whether a column of numbers in them behaves like the samples beside it."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from math import comb
from typing import Self

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.readers.cells import is_missing, is_number
from fastcal.readers.text import Row

# A few numbers among words are names such as chromosome 1. A few words among numbers are bad cells.
_LEAST_SHARE_OF_WORDS = 0.8
_DOUBTFUL_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")

# In fewer rows, any of these patterns may be chance. That two columns are unrelated takes more to show.
_LEAST_ROWS, _LEAST_ROWS_TO_BE_UNRELATED = 8, 20
# Samples of one platform rank genes much alike, and annotation does not follow them.
_SAMPLES_CORRELATE, _ANNOTATION_CORRELATES = 0.7, 0.45
# Libraries differ in depth by less than this, and coordinates differ from counts by more.
_FAR_APART = 100
# A few genes of samples on one scale are not all this far apart. It is only grounds for a warning.
_FAR_IN_FEW_ROWS, _LEAST_ROWS_TO_BE_FAR = 5, 3
# Codes and classes, such as a strand or a number of exons, take this many times fewer values than a sample.
_FEWER_VALUES = 4
# A share of a column's values that is no accident.
_MANY = 0.25
# A short column may lack negative values by luck. That counts as a sign only where it is this unlikely.
_BY_CHANCE = 1e-5
# A signal is several times its error, and samples of one table are closer than that.
_OTHER_MEASURE = 3
# A summary may be rounded to two or three digits.
_ROUNDING = 0.01


@dataclass(frozen=True)
class Preview:
    """A table's start, as text.

    fetch: gives the first cells of some columns. It is asked only for those in doubt, since a wide
        Parquet file is slow to give them all.
    typed_numbers: columns that a typed source declares to be numbers.
    n_index: how many of the first columns a data frame declares to be its index.
    sheet_columns: the names that the sample sheet gives as columns.
    """

    origin: str
    names: Sequence[str]
    fetch: Callable[[Sequence[int]], list[list[str]]]
    sheet_columns: frozenset[str] = frozenset()
    typed_numbers: frozenset[int] = frozenset()
    n_index: int = 0
    _fetched: dict[int, list[str]] = field(default_factory=dict)

    @classmethod
    def of_rows(
        cls,
        origin: str,
        names: Sequence[str],
        rows: Sequence[Row],
        sheet_columns: frozenset[str] = frozenset(),
    ) -> Self:
        cells = [list(column) for column in zip_longest(*(row.cells for row in rows), fillvalue="")]
        cells += [[""] * len(rows)] * (len(names) - len(cells))
        return cls(origin, names, lambda columns: [cells[column] for column in columns], sheet_columns)

    def cells(self, column: int) -> list[str]:
        if column not in self._fetched:
            self._fetched[column] = self.fetch([column])[0]
        return self._fetched[column]

    def numbers(self, columns: Sequence[int]) -> Floats:
        """(columns, rows), NaN for a cell that is not plainly a number."""
        self._load(columns)
        return np.array([_numbers(self._fetched[column]) for column in columns])

    def is_text(self, column: int) -> bool:
        if column in self.typed_numbers:
            return False
        cells = self.cells(column)
        if len(cells) > 1 and is_number(cells[0]) and is_number(cells[1]):
            return False
        words = [not is_number(cell) for cell in cells if not is_missing(cell)]
        return bool(words) and sum(words) >= _LEAST_SHARE_OF_WORDS * len(words)

    def is_empty(self, column: int) -> bool:
        return not any(self.cells(column))

    def in_sheet(self, column: int) -> bool:
        return self.names[column] in self.sheet_columns

    def _load(self, columns: Sequence[int]) -> None:
        if absent := [column for column in columns if column not in self._fetched]:
            self._fetched.update(zip(absent, self.fetch(absent), strict=True))


def _numbers(cells: Sequence[str]) -> Floats:
    try:
        numbers = np.array(list(map(float, cells)))
    except ValueError:
        numbers = np.array(list(map(_number, cells)))
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _number(cell: str) -> float:
    try:
        return math.nan if _DOUBTFUL_NUMBER.fullmatch(cell) else float(cell.replace(",", "."))
    except ValueError:
        return math.nan


@dataclass(frozen=True)
class _Profile:
    """A column in brief. `bulk` spans the middle four fifths of the values that are not zero."""

    bulk: tuple[float, float]
    quartiles: list[float]
    n_known: int
    n_distinct: int
    share_negative: float
    share_at_floor: float
    is_whole: bool
    is_fraction: bool
    counts_rows: bool

    @classmethod
    def of(cls, column: Floats) -> Self | None:
        """None for a column with too few values to judge, or only zeros."""
        known = column[~np.isnan(column)]
        if len(known) < _LEAST_ROWS or not known.any():
            return None
        ordered = np.sort(known[known != 0])
        tenth = len(ordered) // 10
        return cls(
            bulk=(float(ordered[tenth]), float(ordered[-1 - tenth])),
            quartiles=ordered[len(ordered) * np.arange(1, 4) // 4].tolist(),
            n_known=len(known),
            n_distinct=len(np.unique(known)),
            share_negative=float(np.mean(known < 0)),
            share_at_floor=float(np.mean(known == known.min())),
            is_whole=is_whole(known),
            is_fraction=bool(known.min() >= 0 and known.max() <= 1),
            counts_rows=bool(known[0] in (0, 1) and (np.diff(known) == 1).all()),
        )

    def impossibility(self, sample: Self) -> str | None:
        if self.counts_rows and not sample.counts_rows:
            return "counts the rows"
        if self.is_fraction and sample.bulk[1] > _OTHER_MEASURE:
            return "lies between 0 and 1"
        if self.is_whole and self.bulk[0] > _FAR_APART * sample.bulk[1] > 0:
            return "is far above the other columns"
        if self._is_often_negative(sample) and sample.bulk[1] > _OTHER_MEASURE:
            return "is often negative"
        return None

    def _is_often_negative(self, sample: Self) -> bool:
        """Beside a sample that never is, and beyond chance by Fisher's exact test."""
        if sample.share_negative or self.share_negative <= _MANY:
            return False
        n_negative = round(self.share_negative * self.n_known)
        ways = comb(self.n_known, n_negative), comb(self.n_known + sample.n_known, n_negative)
        return ways[0] / ways[1] < _BY_CHANCE

    def is_shifted(self, other: Self) -> bool:
        """Whether the median of either column lies outside the middle half of the other."""
        pairs = (self.quartiles, other.quartiles), (other.quartiles, self.quartiles)
        return any(not lower <= own[1] <= upper for own, (lower, _, upper) in pairs)

    def differs(self, other: Self) -> bool:
        few, many = sorted([self.n_distinct, other.n_distinct])
        apart = self.bulk[0] > other.bulk[1] or other.bulk[0] > self.bulk[1]
        impossible = bool(self.impossibility(other) or other.impossibility(self))
        return impossible or apart or self.is_whole != other.is_whole or _FEWER_VALUES * few <= many


class Likeness:
    """How some columns of a table compare with the samples among them.

    Attributes:
        samples: The largest group of the `likely` columns that are alike. Others are held against these.
    """

    def __init__(self, preview: Preview, columns: Sequence[int], likely: Sequence[int]) -> None:
        numbers = preview.numbers(columns)
        self._numbers = dict(zip(columns, numbers, strict=True))
        self._places = {column: place for place, column in enumerate(columns)}
        self._correlations = _rank_correlations(numbers)
        self._towering = {columns[place] for place in _towering(numbers)}
        self._profiles = {c: found for c in columns if (found := _Profile.of(self._numbers[c]))}
        known = [column for column in likely if column in self._profiles]
        groups = [[one, *(c for c in known if c != one and self._are_alike(one, c))] for one in known]
        # Of two groups of one size, that which ranks the genes alike, and then that which is not p-values.
        self.samples: list[int] = max(
            groups,
            key=lambda group: (len(group), self._agree(group), not self._profiles[group[0]].is_fraction),
            default=list(likely),
        )

    def follows(self, column: int) -> bool:
        """Whether a column ranks the genes as some sample does."""
        return bool((self._with_samples(column) > _SAMPLES_CORRELATE).any())

    def is_unrelated(self, column: int) -> bool:
        """Whether a column follows none of the samples, though they agree with each other."""
        others = [sample for sample in self.samples if sample != column]
        n_known = np.count_nonzero(~np.isnan(self._numbers[column]))
        return bool(
            column in self._profiles
            and n_known >= _LEAST_ROWS_TO_BE_UNRELATED
            and self._agree(others)
            and (np.abs(self._with_samples(column)) < _ANNOTATION_CORRELATES).all()
        )

    def differs(self, column: int) -> bool:
        """Whether a column holds another kind of number than the samples, in range or in grain."""
        pair = self._beside_sample(column)
        if pair is None:
            return column in self._towering
        own, sample = pair
        # An odd tissue may be unrelated to the rest, but its values lie where theirs do.
        return own.differs(sample) or (own.is_shifted(sample) and self.is_unrelated(column))

    def differs_in_grain(self, column: int) -> bool:
        """Whether a column holds counts among fractional samples, or the reverse."""
        pair = self._beside_sample(column)
        return pair is not None and pair[0].is_whole != pair[1].is_whole

    def impossibility(self, column: int) -> str | None:
        """What a column does that no sample beside these would, in words."""
        pair = self._beside_sample(column)
        return None if pair is None or self.follows(column) else pair[0].impossibility(pair[1])

    def may_have_failed(self, column: int) -> bool:
        """Whether a column has many genes at its floor, as a blank or a shallow library has."""
        own = self._profiles.get(column)
        if own is None:
            return column not in self._towering
        # Two values are a flag, and p-values are often zero.
        return own.share_at_floor > _MANY and own.n_distinct > 2 and not own.is_fraction

    def sums_up(self, column: int, samples: Sequence[int]) -> bool:
        """Whether a column is a statistic of two or more samples, such as their mean."""
        table = np.array([self._numbers[one] for one in (column, *samples)])
        table = table[:, ~np.isnan(table).any(axis=0)]
        own, others = table[0], table[1:]
        if len(others) < 2 or len(own) < 3 or not own.any():
            return False
        # Close replicates are near their mean too, so the column must be far nearer to it than they are.
        margin = np.minimum(_ROUNDING * np.maximum(np.abs(own), 1), np.ptp(others, axis=0).mean() / 20)
        # Values that round to zero would match many statistics, and show nothing.
        if np.count_nonzero(np.abs(own) > margin) < 2:
            return False
        return any((np.abs(own - statistic) <= margin).all() for statistic in _statistics(others))

    def _are_alike(self, first: int, second: int) -> bool:
        one, other = self._profiles[first], self._profiles[second]
        if self._correlations[self._places[first], self._places[second]] > _SAMPLES_CORRELATE:
            # Libraries of any depth are alike.
            return (one.is_whole and other.is_whole) or not one.differs(other)
        return not one.differs(other) and not one.is_shifted(other)

    def _agree(self, group: Sequence[int]) -> bool:
        """Whether most of the others rank the genes as the first does."""
        places = [self._places[column] for column in group]
        with_first = self._correlations[places[0], places[1:]] if places else np.empty(0)
        return bool(2 * np.count_nonzero(with_first > _SAMPLES_CORRELATE) > len(with_first))

    def _with_samples(self, column: int) -> Floats:
        others = [self._places[sample] for sample in self.samples if sample != column]
        return np.take(self._correlations[self._places[column]], np.array(others, int))

    def _beside_sample(self, column: int) -> tuple[_Profile, _Profile] | None:
        own = self._profiles.get(column)
        sample = self._profiles.get(self.samples[0]) if self.samples else None
        return None if own is None or sample is None or column in self.samples else (own, sample)


def agree(first: Floats, second: Floats) -> bool:
    """Whether two columns surely rank the rows alike, as samples do."""
    correlation = _rank_correlations(np.vstack([first, second]))[0, 1]
    return len(first) >= _LEAST_ROWS_TO_BE_UNRELATED and bool(correlation > _SAMPLES_CORRELATE)


def differ_as_measures(columns: Floats) -> bool:
    """Whether some columns are too far apart, in size or in grain, to be one measure of samples."""
    sizes = [np.median(np.abs(known)) for column in columns if (known := column[~np.isnan(column)]).size]
    # Counts that agree differ only in the depth of their libraries.
    libraries = is_whole(columns) and all(agree(columns[0], column) for column in columns[1:])
    if columns.shape[1] >= _LEAST_ROWS and len({is_whole(column) for column in columns}) > 1:
        return True
    return bool(sizes and max(sizes) > _OTHER_MEASURE * min(sizes)) and not libraries


def is_rescaled(first: Floats, second: Floats) -> bool:
    """Whether one column is the other times a factor, as a normalised copy is, apart from rounding."""
    is_known = ~np.isnan(first + second)
    first, second = first[is_known], second[is_known]
    if len(set(first.tolist())) < _LEAST_ROWS_TO_BE_FAR or not first.sum():
        return False
    rounding = _ROUNDING * np.abs(second) + is_whole(second)
    return bool((np.abs(second - first * (second.sum() / first.sum())) <= rounding).all())


def far_from_most(columns: Floats) -> list[int]:
    """The places of a short table's columns that are far from most others in every row."""
    sizes, usual = _sizes_in_short_table(columns)
    above, below = sizes > _FAR_IN_FEW_ROWS * usual, _FAR_IN_FEW_ROWS * sizes < usual
    is_far = (above.all(axis=1) | below.all(axis=1)) & (len(usual) >= _LEAST_ROWS_TO_BE_FAR)
    return list(map(int, np.flatnonzero(is_far)))


def _towering(columns: Floats) -> list[int]:
    """The places of those that dwarf the others, as no sample does."""
    sizes, usual = _sizes_in_short_table(columns)
    is_far = (sizes > _FAR_APART * np.maximum(usual, 1)).all(axis=1) & (len(usual) > 0)
    return list(map(int, np.flatnonzero(is_far)))


def _sizes_in_short_table(columns: Floats) -> tuple[Floats, Floats]:
    """The sizes in the complete rows, and each row's usual one. A table that can be profiled gives none."""
    is_short = len(columns) > 2 and columns.shape[1] < _LEAST_ROWS
    sizes = np.abs(columns[:, np.isfinite(columns).all(axis=0) & is_short])
    # Of two middle columns the smaller, since coordinates come in pairs.
    return sizes, np.sort(sizes, axis=0)[(len(sizes) - 1) // 2]


def is_whole(values: Floats) -> bool:
    return not (np.nan_to_num(values) % 1).any()


def _statistics(samples: Floats) -> Iterator[Floats]:
    for statistic in np.mean, np.median, np.sum, np.min, np.max:
        yield statistic(samples, axis=0)
    for freedom in 0, 1:
        yield samples.std(axis=0, ddof=freedom)
        yield samples.var(axis=0, ddof=freedom)


def _rank_correlations(table: Floats) -> Floats:
    """Spearman's, with a missing value at the middle rank. A constant or short column has 0 throughout."""
    ranks = np.zeros(table.shape)
    for own, column in zip(ranks, table, strict=True):
        is_known = ~np.isnan(column)
        known = column[is_known]
        if len(known) >= _LEAST_ROWS:
            ordered = np.sort(known)
            own[is_known] = ordered.searchsorted(known) + ordered.searchsorted(known, "right") - len(known)
    ranks /= np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1)
    return np.asarray(ranks @ ranks.T)
