"""Samples that belong together: a design's subjects and studies, and such blocks as it has overlooked."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import betaincc

from fastcal.core.chunk import Floats, Integers
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import announce, listed, log
from fastcal.differential.groups.columns import Columns, Labels
from fastcal.differential.groups.design import Regression, centred
from fastcal.statistics.least_squares import independent
from fastcal.statistics.summaries import column_moments, ratio

# Many sheets and columns are tried, and a warning that is often false would be ignored.
_CHANCE = 1e-3
# A variance that is understated by less than this puts under 6.2% of the null genes below p = 0.05.
_HARMLESS = 1.1
# A missing level is replaced by its fitted value this often.
_REFITS = 4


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
        if regression.subject and not _is_nested(regression.subject.codes, codes):
            raise InputError(
                f"Some {quote(subject)} is in more than one {quote(study)}, but `meta=` pools independent "
                "studies. If the studies only number their subjects alike, give each subject its own name."
            )
    cell, nested = np.unique(regression.tested.round(9), axis=0, return_inverse=True)[1].ravel(), {}
    for name, values in columns.values.items():
        # A sample without a label is a block of its own.
        places: dict[object, int] = {}
        codes = np.array([places.setdefault(values[at] or at, len(places)) for at in regression.samples])
        if name not in (*used, subject, study) and len(places) < len(codes) and _is_nested(codes, cell):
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
    rank = len(np.unique(subject)) + int(independent(_within(regression.matrix, subject)).sum())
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


def overlooked(regression: Regression, levels: Floats, shared: Floats) -> Iterator[tuple[str, float]]:
    """The `nested` columns whose samples are alike, and their blocks' variance over that of chance.

    `levels` is (samples, some genes), and `shared` has columns for the errors that the test allows for.
    Genes are correlated, so chance is judged by rotating all their residuals together.
    """
    design, blocks = np.hstack([regression.matrix, shared]), regression.nested
    missing = np.isnan(levels)
    levels, basis = np.where(missing, np.nan_to_num(column_moments(levels)[1]), levels), _basis(design)
    for _ in range(_REFITS * missing.any()):
        levels = np.where(missing, basis @ (basis.T @ levels), levels)
    if (subject := regression.repeated) is not None:
        first = np.unique(subject, return_index=True)[1]
        blocks = {name: codes[first] for name, codes in blocks.items() if _is_nested(subject, codes)}
        # What varies within subjects, such as time, is taken out before they are reduced to their means.
        levels -= basis @ (basis.T @ levels)
        design, levels = ((own - _within(own, subject))[first] for own in (design, levels))
        basis = _basis(design)
    residuals, df = levels - basis @ (basis.T @ levels), len(basis) - basis.shape[1]
    residuals *= ratio(1, np.linalg.norm(residuals, axis=0).round(9))
    total = (residuals**2).sum()
    for name, codes in blocks.items():
        inside, own = _within(residuals, codes), _basis(_within(design, codes))
        block_df = len(np.unique(codes)) + own.shape[1] - basis.shape[1]
        if total == 0 or not 0 < block_df < df:
            continue
        share, expected = 1 - ((inside**2).sum() - ((own.T @ inside) ** 2).sum()) / total, block_df / df
        # The beta distribution with the mean and variance that the share has under rotation.
        unevenness = max(((residuals.T @ residuals) ** 2).sum() / total**2 - 1 / df, 1e-12)
        size = (df - 1) * (df + 2) / (2 * df * unevenness) - 1
        if (
            share > _HARMLESS * expected
            and betaincc(size * expected, size * (1 - expected), min(share, 1)) < _CHANCE
        ):
            yield name, share / expected


def warn_of_overlooked(excess: Mapping[str, float]) -> None:
    if excess:
        first, *others = sorted(excess, key=lambda name: -excess[name])
        log.warning(
            f"Samples with the same {quote(first)} are more alike than chance makes them, and what is tested "
            "differs only between such samples. The test takes them as independent, so its p-values are too "
            f"small. Make {quote(f'(1|{first})')} the random term of the formula in `design=`."
            + f" The like holds for {examples(others)}."
            * bool(others)
        )


def _is_nested(inner: Integers, outer: Integers) -> bool:
    return len(np.unique(inner * (outer.max() + 1) + outer)) == len(np.unique(inner))


def _within(values: Floats, codes: Integers) -> Floats:
    """Less each block's mean. A column that is constant in every block becomes exactly 0."""
    sums = np.zeros((codes.max() + 1, values.shape[1]))
    np.add.at(sums, codes, values)
    rest = values - sums[codes] / np.bincount(codes)[codes, None]
    return np.asarray(rest * (np.linalg.norm(rest, axis=0) > 1e-9 * np.linalg.norm(values, axis=0)))


def _basis(matrix: Floats) -> Floats:
    return np.linalg.qr(matrix[:, independent(matrix)])[0]
