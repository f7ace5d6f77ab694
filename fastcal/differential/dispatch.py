"""From a choice of test to its comparisons.

The group test and the paired test are imported late, since the z-test does without SciPy.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from fastcal.core.arrow import from_texts
from fastcal.core.errors import InputError, require_choice
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map
from fastcal.dataset.sheet import read_sheet
from fastcal.differential import ztest
from fastcal.differential.origin import Origin, TestKind
from fastcal.differential.pairs import Pairs, named_pairs, sample_pair, sample_pairs
from fastcal.differential.table import Thresholds, comparison_table
from fastcal.differential.two_samples import Pair
from fastcal.engine.analysis import Analysis
from fastcal.readers.kinds import Source

if TYPE_CHECKING:
    from fastcal.differential.groups.columns import Columns
    from fastcal.differential.groups.design import Regression


@dataclass(frozen=True)
class Choice:
    """See `Result.compare`. `by` is None for two samples, and for a `regression`."""

    thresholds: Thresholds
    test: str | None = None
    by: str | None = None
    adjust: Sequence[str] = ()
    design: str | None = None
    sheet: Source | None = None
    platform: str | None = None
    prior: str = "trend"
    regression: bool = False
    sample_column: str | None = None
    meta: str | None = None

    def __post_init__(self) -> None:
        require_choice("test", self.test or "z", ["z", "paired"])
        require_choice("prior", self.prior, ["trend", "constant"])
        if self.by is not None and self.test is not None:
            raise InputError(
                "`test=` cannot be combined with `by=`: groups have their own test. Leave one out."
            )
        for_groups = self.adjust or self.sheet is not None or self.design is not None or self.prior != "trend"
        if (for_groups or self.meta is not None) and self.by is None and not self.regression:
            raise InputError(
                "`adjust=`, `design=`, `meta=`, `samples=` and `prior=` are for groups. Give `by=` as well."
            )
        if self.sample_column is not None and self.sheet is None:
            raise InputError("`sample_column=` is a column of a sheet. Give `samples=` as well.")
        if self.adjust and self.design is not None:
            raise InputError("`adjust=` cannot be combined with `design=`. Put those columns in the formula.")
        if self.test == "paired" and self.platform is not None:
            raise InputError(
                "`test='paired'` cannot be combined with `platform=`: it compares the platforms. Leave one "
                "out."
            )

    def study(self, columns: "Columns") -> str | None:
        return None if self.meta is None else columns.name(self.meta)

    @property
    def kind(self) -> TestKind:
        if self.regression:
            return "regression"
        if self.by is not None:
            return "groups"
        return "paired" if self.test == "paired" else "z"


@dataclass(frozen=True)
class Comparison:
    """One comparison, checked and ready to `run`. An F test is not `signed`."""

    samples: Sequence[int]
    origin: Origin
    run: Callable[[], pa.Table]
    signed: bool = True


@dataclass(frozen=True)
class Comparisons:
    """Several, whose `tables` have the columns `first` and `second` in front, and a row for every gene."""

    samples: Sequence[int]
    sides: Sequence[tuple[str, str]]
    tables: Callable[[], Iterable[pa.Table]]


def one_comparison(
    analysis: Analysis, first: str, second: str, choice: Choice, threads: int | None
) -> Comparison:
    origin = _origin(analysis, choice, first=first, second=second)
    if choice.by is not None:
        from fastcal.differential.groups.arms import group_regression, two_groups

        columns = _columns(analysis, choice, [first, second])
        arms = two_groups(columns, choice.by, first, second)
        regression = group_regression(columns, arms, choice.adjust, choice.design, choice.study(columns))
        return Comparison(
            regression.samples, origin, lambda: _regress(analysis, [regression], choice, threads)[0]
        )
    pair = sample_pair(analysis.stored, first, second)
    return Comparison(pair, origin, lambda: _two_samples(analysis, pair, choice))


def one_regression(
    analysis: Analysis, term: str | None, contrast: str | None, choice: Choice, threads: int | None
) -> Comparison:
    from fastcal.differential.groups.hypothesis import formula_regression

    if term is not None and contrast is not None:
        raise InputError("`term=` cannot be combined with `contrast=`. Leave one out.")
    levels = re.findall(r"\[(?:T\.)?(\[[^][]*\]|[^][]*)\]", contrast or term or "")
    columns = _columns(analysis, choice, levels)
    regression, tested, direction = formula_regression(
        columns, str(choice.design), term, contrast, choice.study(columns)
    )
    if regression.n_tested > 1 and (choice.thresholds.min_fold_change > 1 or regression.study):
        raise InputError(
            "An F test of several coefficients has no single fold change. Leave out `min_fold_change=` and "
            "`meta=`, or test one `contrast=`."
        )
    return Comparison(
        regression.samples,
        _origin(analysis, choice, tested=tested, direction=direction),
        lambda: _regress(analysis, [regression], choice, threads)[0],
        signed=regression.n_tested == 1,
    )


def many_comparisons(
    analysis: Analysis, pairs: Pairs | None, against: str | None, choice: Choice, threads: int | None
) -> Comparisons:
    if choice.by is not None:
        return _many_groups(analysis, pairs, against, choice, threads)
    if choice.platform is not None:
        raise InputError("`platform=` cannot be combined with many pairs of samples. Compare one pair.")
    chosen, names = sample_pairs(analysis.stored, pairs, against), analysis.stored.samples
    sides = [(names[first], names[second]) for first, second in chosen]

    def tables() -> Iterator[pa.Table]:
        if choice.test != "paired":
            return ztest.compare_pairs(analysis, chosen, choice.thresholds, threads)
        found = ordered_map(lambda pair: _two_samples(analysis, pair, choice), chosen, threads)
        return map(_with_sides, track(found, "Comparing", len(chosen), "pairs"), sides)

    return Comparisons([sample for pair in chosen for sample in pair], sides, tables)


def _many_groups(
    analysis: Analysis, pairs: Pairs | None, against: str | None, choice: Choice, threads: int | None
) -> Comparisons:
    from fastcal.differential.groups.arms import each_group, group_regression, two_groups

    named = [] if pairs is None else named_pairs(pairs)
    asked = [*(group for pair in named for group in pair), *filter(None, [against])]
    columns, by = _columns(analysis, choice, asked), str(choice.by)
    if pairs is None:
        groups = each_group(columns, by, against)
    elif against is not None or not (groups := [two_groups(columns, by, *pair) for pair in named]):
        raise InputError(
            "Give either some pairs of groups (`pairs=`) or one group to compare with (`against=`)."
        )
    regressions = [
        group_regression(columns, arms, choice.adjust, choice.design, choice.study(columns))
        for arms in groups
    ]
    sides = [arms.names for arms in groups]
    return Comparisons(
        [sample for regression in regressions for sample in regression.samples],
        sides,
        lambda: map(_with_sides, _regress(analysis, regressions, choice, threads), sides),
    )


def _columns(analysis: Analysis, choice: Choice, asked: Sequence[str]) -> "Columns":
    from fastcal.differential.groups.columns import Columns

    stored, absent = analysis.stored, set[int]()
    if choice.platform is not None and not analysis.channels_of(choice.platform).all():
        measured = analysis.dataset.platforms[choice.platform].columns
        absent = set(range(len(stored.samples))) - {column.sample for column in measured}
    sheet = None if choice.sheet is None else read_sheet(choice.sheet, choice.sample_column)
    return Columns.of(stored, sheet, asked, absent)


def _two_samples(analysis: Analysis, pair: Pair, choice: Choice) -> pa.Table:
    if choice.test != "paired":
        return ztest.compare_two(analysis, pair, choice.thresholds, choice.platform)
    from fastcal.differential.paired.compare import compare_paired

    return compare_paired(analysis, pair, choice.thresholds)


def _regress(
    analysis: Analysis, regressions: Sequence["Regression"], choice: Choice, threads: int | None
) -> list[pa.Table]:
    from fastcal.differential.groups.compare import run_regressions
    from fastcal.differential.groups.settings import Settings

    every_channel = np.ones(len(analysis.design.channels), bool)
    channels = every_channel if choice.platform is None else analysis.channels_of(choice.platform)
    settings = Settings(
        channels, choice.prior == "trend", choice.thresholds.min_fold_change, choice.platform is not None
    )
    found = run_regressions(analysis, regressions, settings, threads)
    return [comparison_table(analysis.stored.genes, tested, choice.thresholds.fdr) for tested in found]


def _with_sides(table: pa.Table, sides: tuple[str, str]) -> pa.Table:
    for place, name in enumerate(("first", "second")):
        table = table.add_column(place, name, pa.repeat(from_texts(sides)[place], len(table)))
    return table


def _origin(
    analysis: Analysis,
    choice: Choice,
    first: str | None = None,
    second: str | None = None,
    tested: str | None = None,
    direction: str | None = None,
) -> Origin:
    return Origin(
        result=analysis.stored.identity,
        test=choice.kind,
        fdr=float(choice.thresholds.fdr),
        min_fold_change=float(choice.thresholds.min_fold_change),
        first=first,
        second=second,
        by=choice.by,
        adjust=", ".join(choice.adjust) or None,
        design=choice.design,
        tested=tested,
        direction=direction,
        meta=choice.meta,
        platform=choice.platform,
        prior=choice.prior if choice.kind in ("groups", "regression") else None,
    )
