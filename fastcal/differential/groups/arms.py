"""A comparison of two groups, as a regression on the indicator of the first."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import announce, listed, log
from fastcal.dataset.labels import slips
from fastcal.differential.groups.blocks import with_blocks
from fastcal.differential.groups.columns import Columns, Kind, Labels
from fastcal.differential.groups.design import Regression, centred
from fastcal.differential.pairs import require_different
from fastcal.statistics.least_squares import independent

# One sample cannot show a group's biological variation.
LEAST_IN_GROUP = 2
REST = "rest"


@dataclass(frozen=True)
class Arms:
    """Two values of the column `by`. No `second` means all samples with another value."""

    by: str
    first: str
    second: str | None

    @property
    def names(self) -> tuple[str, str]:
        return self.first, REST if self.second is None else self.second


def each_group(columns: Columns, by: str, against: str | None) -> list[Arms]:
    """Every group against one, or against the rest. Groups that are too small are left out."""
    by = columns.name(by)
    to_rest = against is None or (against == REST and REST not in columns.levels(by))
    baseline = None if to_rest else columns.level(by, str(against))
    columns.require_distinct(by, columns.levels(by))
    samples = enumerate(zip(columns.values[by], columns.cohort.statuses, strict=True))
    calibrated = [group for at, (group, status) in samples if status == "ok" and at not in columns.absent]
    groups = [group for group in columns.levels(by) if group != baseline]
    small = [group for group in groups if calibrated.count(group) < LEAST_IN_GROUP]
    announce(listed("small_groups", small, "Groups of under 2 usable samples, not tested", warning=True))
    if small == groups:
        raise InputError(f"{quote(by)} has no group of at least 2 usable samples to compare. Choose another.")
    return [Arms(by, group, baseline) for group in groups if group not in small]


def two_groups(columns: Columns, by: str, first: str, second: str) -> Arms:
    by = columns.name(by)
    first = columns.level(by, first)
    if second == REST and REST not in columns.levels(by):
        others = [level for level in columns.levels(by) if level != first]
        # Slips among the rest are all the rest.
        columns.require_distinct(by, set(others).difference(*slips(others)))
        log.info(f"The rest are {examples(others, 8)}.")
        return Arms(by, first, None)
    second = columns.level(by, second)
    require_different(first, (first, second))
    return Arms(by, first, second)


def group_regression(
    columns: Columns, arms: Arms, adjust: Sequence[str], design: str | None, study: str | None = None
) -> Regression:
    """Only the samples of the two groups take part. `adjust` or `design` gives further terms."""
    studies = [] if study is None else [study]
    if design is None:
        requests = [_split(columns, request) for request in adjust]
        used = [arms.by, *(name for name, _ in requests)]
        samples, side = _members(columns, arms, used + studies)
        return with_blocks(_adjusted(columns, arms, samples, side, requests), columns, used, None, study)

    # formulaic takes longer to import than a plain comparison takes to run.
    from fastcal.differential.groups.formula import Formula
    from fastcal.differential.groups.hypothesis import checked_matrix, contrast_rows, regression_of

    formula = Formula.parse(design, columns).including(arms.by)
    samples, side = _members(columns, arms, formula.needed + studies)
    model = checked_matrix(formula, samples, {arms.by: Labels(1 - side, arms.names[::-1])})
    rows = contrast_rows(model, "{0}[{1}] - {0}[{2}]".format(arms.by, *arms.names))
    return with_blocks(regression_of(model, samples, rows), columns, formula.needed, formula.subject, study)


def _members(columns: Columns, arms: Arms, needed: Sequence[str]) -> tuple[list[int], Integers]:
    labels = columns.values[arms.by]
    inside = [label is not None if arms.second is None else label in arms.names for label in labels]
    others = [label for label, member in zip(labels, inside, strict=True) if label and not member]
    unlabelled = [name for name, label in zip(columns.cohort.samples, labels, strict=True) if not label]
    announce(listed("left_out", unlabelled, f"Samples left out because {quote(arms.by)} is empty for them"))
    announce(listed("other_groups", others, f"Samples of other groups in {quote(arms.by)} left out"))
    samples = columns.usable(np.flatnonzero(inside).tolist(), needed)
    side = np.array([labels[sample] != arms.first for sample in samples], np.int64)
    sizes = np.bincount(side, minlength=2)
    for group, size in zip(arms.names, sizes, strict=True):
        if size < LEAST_IN_GROUP:
            raise InputError(
                f"The group {quote(group)} has {size} usable sample{'s' * int(size != 1)}, and a group needs "
                "at least 2 to show its biological variation. To compare two single samples, leave out `by=`."
            )
    log.info(
        f"{sizes[0]:,} samples of {quote(arms.names[0])} against {sizes[1]:,} of {quote(arms.names[1])}."
    )
    return samples, side


def _adjusted(
    columns: Columns, arms: Arms, samples: list[int], side: Integers, requests: list[tuple[str, Kind | None]]
) -> Regression:
    untested, indicator = np.ones((len(samples), 1)), (side == 0)[:, None].astype(float)
    for name, kind in requests:
        untested = np.hstack([untested, centred(_encoded(columns, name, kind, samples))])
        if not independent(np.hstack([untested, indicator]))[-1]:
            raise InputError(
                f"{quote(arms.by)} is confounded with {quote(name)}: the groups differ exactly where it "
                "does, so their effects cannot be told apart. Leave it out of `adjust=`, knowing that its "
                "effect will count as the group's."
            )
    regression = Regression.of(samples, untested[:, 1:], indicator, side, 2)
    if len(samples) <= regression.matrix.shape[1]:
        raise InputError(
            f"{len(samples)} samples leave nothing to estimate the variation from after these adjustments: "
            "there are no residual degrees of freedom. Adjust for less."
        )
    return regression


def _split(columns: Columns, request: str) -> tuple[str, Kind | None]:
    name, _, kind = request.rpartition(":")
    if kind in ("number", "category") and request not in columns.values:
        return columns.name(name), "number" if kind == "number" else "category"
    return columns.name(request), None


def _encoded(columns: Columns, name: str, kind: Kind | None, samples: Sequence[int]) -> Floats:
    if (kind or columns.kind(name, samples, f"{name}:category", f"{name}:number")) == "number":
        log.info(f"Adjusted for {quote(name)} as a number (for labels, give {name}:category).")
        return columns.numbers(name, samples)[:, None]
    labels = columns.labels(name, samples)
    other_way = f" (for numbers, give {name}:number)" if all(map(str.isdecimal, labels.levels)) else ""
    log.info(f"Adjusted for {quote(name)} as {len(labels.levels):,} categories{other_way}.")
    return np.asarray(labels.codes[:, None] == np.arange(1, len(labels.levels)), float)
