"""Samples that belong together: a design's subjects and studies, and the columns that might be such."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import announce, listed, log
from fastcal.differential.groups.columns import Columns, Labels
from fastcal.differential.groups.design import Regression, centred
from fastcal.statistics.least_squares import independent


def with_blocks(
    regression: Regression, columns: Columns, used: Collection[str], subject: str | None, study: str | None
) -> Regression:
    """`subject` and `study` name columns of the sheet, and so do those `used` in the design."""
    if subject is not None:
        regression = _with_subjects(regression, subject, columns.labels(subject, regression.samples))
    if study is not None:
        # With all the sheet's studies, so that many comparisons have the same columns.
        own, names = columns.labels(study, regression.samples), columns.levels(study)
        codes = np.array([names.index(name) for name in own.levels])[own.codes]
        regression = replace(regression, study=Labels(codes, names))
        if regression.subject and not is_nested(regression.subject.codes, codes):
            raise InputError(
                f"Some {quote(subject)} is in more than one {quote(study)}, but `meta=` pools independent "
                "studies. If the studies only number their subjects alike, give each subject its own name."
            )
    cell, nested = np.unique(regression.tested.round(9), axis=0, return_inverse=True)[1].ravel(), {}
    for name, values in columns.values.items():
        # A sample without a label is a block of its own.
        places: dict[object, int] = {}
        codes = np.array([places.setdefault(values[at] or at, len(places)) for at in regression.samples])
        if name not in (*used, subject, study) and len(places) < len(codes) and is_nested(codes, cell):
            nested[name] = codes
    return replace(regression, nested=nested)


def _with_subjects(regression: Regression, name: str, subject: Labels) -> Regression:
    regression = replace(regression, subject=subject).take(np.argsort(subject.codes, kind="stable"))
    within, between = _residual_df(regression)
    if not between:
        raise InputError(
            f"The design's other terms tell all {len(subject.levels):,} values of {quote(name)} apart, which "
            "leaves nothing to estimate their variation from. Leave out the random term, or those terms."
        )
    if not within:
        raise InputError(
            f"The design leaves no degrees of freedom among samples with the same {quote(name)}. Use fewer "
            "terms, or one sample of each."
        )
    sizes = np.bincount(subject.codes)
    span = f"{sizes.min()} to " * int(sizes.min() < sizes.max()) + str(sizes.max())
    if regression.repeated is None:
        log.warning(f"No two of these samples have the same {quote(name)}, so they are taken as independent.")
    else:
        log.info(f"{quote(name)} is a random intercept: {len(sizes):,} values, with {span} samples each.")
    return regression


def _residual_df(regression: Regression) -> tuple[int, int]:
    """Within subjects and between them. Without subjects, both are those of the samples."""
    (n_samples, n_columns), subject = regression.matrix.shape, regression.repeated
    if subject is None:
        return n_samples - n_columns, n_samples - n_columns
    rank = len(np.unique(subject)) + int(independent(within_blocks(regression.matrix, subject)).sum())
    return n_samples - rank, rank - n_columns


def each_study(regression: Regression) -> dict[str, Regression]:
    """The same regression within each study that can answer it."""
    study = regression.study
    assert study is not None
    found, present = {}, {study.levels[code]: code for code in np.unique(study.codes)}
    for name, code in present.items():
        own = regression.take(np.flatnonzero(study.codes == code))
        matrix = np.hstack([own.matrix[:, :1], centred(own.matrix[:, 1:-1]), own.tested])
        kept, side = independent(matrix), own.side
        if not np.isin([0, 1], side).all():
            # All of a study may lie on one side of the whole cohort's mean age.
            side = (own.tested[:, 0] < own.tested.mean()).astype(np.int64)
        own = replace(own, matrix=matrix[:, kept], side=side, study=None)
        if kept[-1] and all(_residual_df(own)):
            found[name] = own
    lacking = [name for name in present if name not in found]
    if len(found) < 2:
        raise InputError(
            "`meta=` needs two or more studies that each show what is tested, with samples to spare for its "
            f"error, and there {'is one' if found else 'are none'}. "
            + f"{examples(lacking)} cannot. " * bool(lacking)
            + "Choose a column whose values each hold all the groups, or leave it out."
        )
    why = "Studies left out, since what is tested does not vary within them or they are too small"
    announce(listed("left_out", lacking, why, warning=True))
    return found


def is_nested(inner: Integers, outer: Integers) -> bool:
    return len(np.unique(inner * (outer.max() + 1) + outer)) == len(np.unique(inner))


def within_blocks(values: Floats, codes: Integers) -> Floats:
    """Less each block's mean. A column that is constant in every block becomes exactly 0."""
    sums = np.zeros((codes.max() + 1, values.shape[1]))
    np.add.at(sums, codes, values)
    rest = values - sums[codes] / np.bincount(codes)[codes, None]
    return np.asarray(rest * (np.linalg.norm(rest, axis=0) > 1e-9 * np.linalg.norm(values, axis=0)))
