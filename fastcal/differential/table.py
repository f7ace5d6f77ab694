"""The table that every test gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcal.core.arrow import from_numpy, from_texts, nullable
from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.core.errors import InputError
from fastcal.kernels.significance import benjamini_hochberg

REASONS = ("only_in_first", "only_in_second", "not_detected", "no_common_platform", "confounded")
# A study's own columns are named by these and the study.
STUDY_CHANGE, STUDY_SE = "log2_fold_change_", "se_"


@dataclass(frozen=True)
class Thresholds:
    fdr: float
    min_fold_change: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.fdr < 1:
            raise InputError(f"`fdr=` must lie between 0 and 1, such as 0.05, not {self.fdr}.")
        if not 1 <= self.min_fold_change < np.inf:
            raise InputError(
                f"`min_fold_change=` is a ratio of 1 or more, such as 1.5, not {self.min_fold_change}."
            )


@dataclass(frozen=True)
class Tested:
    """Each is (genes,), NaN where a gene is untested. `reason` then indexes `REASONS`.

    further: more columns for the table, by name.
    """

    change: Floats
    se: Floats
    statistic: Floats
    p_value: Floats
    mean_level: Floats
    reason: Integers
    further: Mapping[str, Floats] = field(default_factory=dict)


def detection_reasons(in_first: Booleans, in_second: Booleans) -> Integers:
    """Why a gene would be untested, as an index into `REASONS`."""
    return np.select([in_first & in_second, in_first, in_second], [3, 0, 1], 2).astype(np.int32)


def untested_reasons(seen: Booleans, comparable: Booleans) -> Integers:
    """The same for a regression, in which `seen` is (sides, genes)."""
    on_several = seen.sum(axis=0) > 1
    reason = detection_reasons(*seen) if len(seen) == 2 else detection_reasons(on_several, on_several)
    reason[comparable] = REASONS.index("confounded")
    return reason


def t_test(change: Floats, se: Floats, df: Floats | float, min_fold_change: float) -> tuple[Floats, Floats]:
    """The statistic and p-value against changes up to the minimum (McCarthy and Smyth 2009)."""
    from scipy.special import stdtr

    threshold = np.log2(min_fold_change)
    near, far = (np.abs(change) - threshold) / se, (np.abs(change) + threshold) / se
    tail = stdtr(df, -near)
    return np.sign(change) * np.maximum(near, 0), tail + (stdtr(df, -far) if threshold else tail)


def comparison_table(genes: pa.Array, tested: Tested, fdr: float) -> pa.Table:
    q_value = benjamini_hochberg(tested.p_value[None])[0]
    reason = np.where(np.isnan(q_value), tested.reason, len(REASONS))
    columns = {
        "gene": genes,
        "log2_fold_change": nullable(tested.change),
        "se": nullable(tested.se),
        "statistic": nullable(tested.statistic),
        "p_value": nullable(tested.p_value),
        "q_value": nullable(q_value),
        "significant": pc.less_equal(nullable(q_value), from_numpy(np.array([fdr], float))[0]),
        "mean_level": nullable(tested.mean_level),
        "reason": from_texts([*REASONS, None]).take(from_numpy(reason)),
        **{name: nullable(values) for name, values in tested.further.items()},
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))
