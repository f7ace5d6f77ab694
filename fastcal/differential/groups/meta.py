"""From one test in each study to the table of a meta-analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fastcal.core.chunk import Floats
from fastcal.differential.table import REASONS, STUDY_CHANGE, STUDY_SE, Tested
from fastcal.statistics.random_effects import Studies, pool, pooled_test
from fastcal.statistics.summaries import column_moments, ratio


class Errors(NamedTuple):
    """What a study's `se` is made of. Each is (genes,) but the last.

    variance, df: of a change of 0. Of that, `shared` is from errors of calibration, with `shared_df`.
    slope: the variance that a change of 1 adds.
    exposure: how far an error in each channel and batch moves the change.
    """

    variance: Floats
    df: Floats
    shared: Floats
    shared_df: Floats
    slope: Floats
    exposure: Floats


def pooled(names: Sequence[str], found: Mapping[str, tuple[Tested, Errors | None]], least: float) -> Tested:
    """Each of the `names` gets its columns, though not all are `found`. `least` is a change in log2."""
    tests, each = zip(*found.values(), strict=True)
    change, se = np.array([(own.change, own.se) for own in tests]).swapaxes(0, 1)
    errors = Errors(*map(np.array, zip(*each, strict=True)))
    se[np.isnan(change)] = errors.variance[np.isnan(change)] = np.nan
    # Studies that straddle the same plates or platforms share those errors, which do not average out.
    exposure = errors.exposure * ratio(1, np.linalg.norm(errors.exposure, axis=1, keepdims=True).round(9))
    correlation = exposure @ exposure.T
    np.fill_diagonal(correlation, 1)
    studies = Studies(
        change, se, errors.df, np.sqrt(errors.shared), correlation, errors.shared_df.min(axis=0)
    )
    usual = pool(studies)
    # As in one study, a wrong slope cannot feign a change.
    without_slopes = replace(studies, se=np.sqrt(errors.variance + least**2 * errors.slope))
    pooled_se, p_value = pooled_test(without_slopes, least)

    # The studies' slopes may err together, as on one platform they do.
    weight = np.nan_to_num(ratio(1, se**2))
    slope_sd = ratio((weight * np.sqrt(np.nan_to_num(errors.slope))).sum(axis=0), weight.sum(axis=0))

    further = {"i_squared": usual.i_squared, "heterogeneity_p": usual.heterogeneity_p}
    rows, lacking = {name: row for row, name in enumerate(found)}, np.full(len(p_value), np.nan)
    for name in names:
        further[STUDY_CHANGE + name] = change[rows[name]] if name in rows else lacking
        further[STUDY_SE + name] = se[rows[name]] if name in rows else lacking
    reasons = np.array([own.reason for own in tests])
    first_to_see = (reasons == REASONS.index("not_detected")).argmin(axis=0)
    return Tested(
        usual.change,
        np.hypot(pooled_se, usual.change * slope_sd),
        np.sign(usual.change) * -ndtri(np.maximum(p_value, 1e-300) / 2),
        p_value,
        column_moments(np.array([own.mean_level for own in tests]))[1],
        reasons[first_to_see, np.arange(len(p_value))],
        further,
    )
