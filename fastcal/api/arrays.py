"""The array layer: NumPy in and out, for tools that embed the kernels."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastcal.api.checks import checked_range
from fastcal.core.arguments import checked
from fastcal.core.chunk import MAX_CHANNELS, Channel, Chunk, Fit, Flag, Floats, Integers, Layout, Texts
from fastcal.core.errors import InputError
from fastcal.core.mentions import option
from fastcal.core.threads import ordered_map, spans, thread_count
from fastcal.kernels.significance import benjamini_hochberg, z_test
from fastcal.models.design import Design
from fastcal.models.interface import Model
from fastcal.models.registry import make_model, model_class

# Smaller blocks leave the threads waiting for the interpreter, and larger ones need more scratch memory.
_BLOCK_CELLS = 2_500_000
# The kernels number genes in 32 bits.
_MOST_GENES = 2**31


@dataclass(frozen=True)
class ArrayFit:
    """Each sample's fit. The first three have an entry for each sample; the rest are (samples, platforms).

    Attributes:
        status: `ok`, or why the sample could not be fitted.
        flags: The names of what needs a look in the sample's fit.
        n_anchors: How many genes the fit rests on.
        intercept: What a platform reads at a level of 0.
        slope: How much its reading rises when the level rises by 1.
        variance: The variance of its error.
        intercept_se: The standard error of `intercept`.
        slope_se: The standard error of `slope`.
        variance_se: The standard error of `variance`.
    """

    status: Texts
    flags: list[tuple[str, ...]]
    n_anchors: Integers
    intercept: Floats
    slope: Floats
    variance: Floats
    intercept_se: Floats
    slope_se: Floats
    variance_se: Floats


@dataclass(frozen=True)
class ArrayLevels:
    """Calibrated levels.

    Attributes:
        level: (samples, genes) in the reference's log2 units, NaN where there is none.
        se: The standard error of each level.
        fit: The fits that the levels come from.
    """

    level: Floats
    se: Floats
    fit: ArrayFit


@dataclass(frozen=True)
class ArrayComparison:
    """z-tests. Each array is (pairs, genes), NaN where a gene lacks a level in either sample.

    Attributes:
        log2_fold_change: The first sample's level less the second's.
        se: Its standard error.
        statistic: Their ratio.
        p_value: Two-sided.
        q_value: By Benjamini and Hochberg, within each pair.
    """

    log2_fold_change: Floats
    se: Floats
    statistic: Floats
    p_value: Floats
    q_value: Floats


@checked
def fit_arrays(
    values: Sequence[ArrayLike],
    *,
    genes: Sequence[ArrayLike] | None = None,
    fit_range: tuple[float, float] | None = None,
    model: Literal["linear", "flexible"] = "linear",
    threads: int | None = None,
) -> ArrayFit:
    """Each platform's intercept, slope and error variance in each sample.

    Args:
        values: Three platforms or more, the reference first. Each is (samples, genes) on the log2 scale.
            Values that are not finite are missing. C-ordered float64 is not copied.
        genes: For platforms whose columns are not aligned, each column's gene as a number from 0.
        fit_range: Only genes whose reference value lies in it are anchors.
        model: `linear`, or `flexible` for floors, unequal errors and failed assays.
        threads: By default, the cores that this process may use.

    Returns:
        Each sample's fit. A sample that cannot be fitted has a `status` that says why, and NaN.

    Raises:
        InputError: The arrays do not fit together, or an option cannot be used.
    """
    chunk, chosen = _prepare(values, genes, fit_range, model)
    return _public(ordered_map(chosen.fit, map(chunk.take, _shares(len(chunk), threads)), threads))


@checked
def calibrate_arrays(
    values: Sequence[ArrayLike],
    *,
    genes: Sequence[ArrayLike] | None = None,
    fit_range: tuple[float, float] | None = None,
    model: Literal["linear", "flexible"] = "linear",
    threads: int | None = None,
) -> ArrayLevels:
    """Fit as `fit_arrays` does, and give every gene's level and standard error.

    Args:
        values: Three platforms or more, the reference first. Each is (samples, genes) on the log2 scale.
            Values that are not finite are missing. C-ordered float64 is not copied.
        genes: For platforms whose columns are not aligned, each column's gene as a number from 0.
        fit_range: Only genes whose reference value lies in it are anchors.
        model: `linear`, or `flexible` for floors, unequal errors and failed assays.
        threads: By default, the cores that this process may use.

    Returns:
        The levels, their standard errors and the fits.

    Raises:
        InputError: The arrays do not fit together, or an option cannot be used.

    Example:
        >>> import numpy as np
        >>> import fastcal
        >>> random = np.random.default_rng(0)
        >>> truth = random.normal(0, 5, (2, 5000))
        >>> values = [slope * truth + random.normal(size=truth.shape) for slope in (1, 0.7, 1.2)]
        >>> found = fastcal.calibrate_arrays(values)
        >>> found.fit.slope[0].round(1).tolist()
        [1.0, 0.7, 1.2]
        >>> found.level.shape
        (2, 5000)
    """
    chunk, chosen = _prepare(values, genes, fit_range, model)
    level, se = np.empty((len(chunk), chunk.layout.n_genes)), np.empty((len(chunk), chunk.layout.n_genes))

    def fill(share: slice) -> Fit:
        own, out = chunk.take(share), (level[share], se[share])
        fit = chosen.fit(own)
        for block in spans(len(own), _BLOCK_CELLS // chunk.layout.n_genes + 1):
            chosen.calibrate(own.take(block), fit.take(block), (out[0][block], out[1][block]))
        return fit

    return ArrayLevels(level, se, _public(ordered_map(fill, _shares(len(chunk), threads), threads)))


@checked
def compare_arrays(
    level: ArrayLike, se: ArrayLike, pairs: ArrayLike, *, threads: int | None = None
) -> ArrayComparison:
    """z-test every gene between pairs of samples, with Benjamini-Hochberg q-values.

    Args:
        level: The levels, as (samples, genes).
        se: Their standard errors, in the same shape.
        pairs: (n, 2) rows of `level`. Each test is of the first less the second.
        threads: By default, the cores that this process may use.

    Returns:
        The tests, as (pairs, genes).

    Raises:
        InputError: The shapes differ, or a pair names a row that `level` lacks.

    Example:
        >>> import fastcal
        >>> tests = fastcal.compare_arrays([[7.0, 2.0], [5.0, 2.0]], [[0.3, 0.3], [0.4, 0.4]], [(0, 1)])
        >>> tests.statistic.round(2).tolist()
        [[4.0, 0.0]]
    """
    levels = np.ascontiguousarray(_numbers("level", level, float))
    errors = np.ascontiguousarray(_numbers("se", se, float))
    rows = _numbers("pairs", pairs)
    if levels.ndim != 2 or levels.shape != errors.shape:
        raise InputError(
            f"level and se must both be (samples, genes), not {levels.shape} and {errors.shape}."
        )
    are_pairs = rows.ndim == 2 and rows.shape[1] == 2 and _are_whole(rows)
    if not are_pairs or ((rows < 0) | (rows >= len(levels))).any():
        raise InputError(f"pairs must be (n, 2) whole numbers from 0 to {len(levels) - 1}.")
    first, second = np.ascontiguousarray(rows.T, np.int64)
    difference, error, statistic, p_value, q_value = np.empty((5, len(rows), levels.shape[1]))

    def fill(share: slice) -> None:
        # A pair at a time, so that its p-values are ranked while they are still in the cache.
        for pair in range(share.start, share.stop):
            one = slice(pair, pair + 1)
            outputs = difference[one], error[one], statistic[one], p_value[one]
            z_test(levels, errors, first[one], second[one], *outputs)
            benjamini_hochberg(p_value[one], q_value[one])

    list(ordered_map(fill, _shares(len(rows), threads), threads))
    return ArrayComparison(difference, error, statistic, p_value, q_value)


def _are_whole(numbers: NDArray[Any]) -> bool:
    return np.issubdtype(numbers.dtype, np.integer)


def _numbers(name: str, array: ArrayLike, dtype: type[float] | None = None) -> NDArray[Any]:
    try:
        return np.asarray(array, dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{option(name)} must hold numbers, in rows of equal length ({error}).") from None


def _shares(count: int, threads: int | None) -> list[slice]:
    """One run of items for each thread."""
    return spans(count, max(math.ceil(count / thread_count(threads)), 1))


def _prepare(
    values: Sequence[ArrayLike],
    genes: Sequence[ArrayLike] | None,
    fit_range: tuple[float, float] | None,
    model: str,
) -> tuple[Chunk, Model]:
    if model_class(model).surveys:
        raise InputError(
            f"{option('model', model)} needs samples' and genes' names. Use `fastcal.calibrate()`."
        )
    if fit_range is not None and "fit_range" not in model_class(model).options:
        raise InputError(f"{option('model', model)} cannot be combined with `fit_range=`. Leave one out.")
    matrices = _matrices(values, are_aligned=genes is None)
    if genes is None:
        positions: list[Integers] = [np.arange(matrix.shape[1]) for matrix in matrices]
    else:
        positions = _positions(genes, matrices)
    layout = Layout.of(int(max(own.max() for own in positions)) + 1, positions)
    channels = tuple(Channel(str(place)) for place in range(len(matrices)))
    design = Design(channels, model, checked_range("fit_range", fit_range))
    return Chunk.of(layout, matrices), make_model(design)


def _matrices(values: Sequence[ArrayLike], *, are_aligned: bool) -> list[Floats]:
    matrices = [np.atleast_2d(_numbers("values", matrix, float)) for matrix in values]
    if not 3 <= len(matrices) <= MAX_CHANNELS:
        raise InputError(f"values must hold from 3 to {MAX_CHANNELS} platforms, not {len(matrices)}.")
    are_tables = all(matrix.ndim == 2 and matrix.size for matrix in matrices)
    must_agree = {matrix.shape if are_aligned else len(matrix) for matrix in matrices}
    if not are_tables or len(must_agree) > 1:
        raise InputError(
            "Each platform must be (samples, genes), with the same samples, and the same genes unless "
            f"`genes` is given. Got {[matrix.shape for matrix in matrices]}."
        )
    return matrices


def _positions(genes: Sequence[ArrayLike], matrices: Sequence[Floats]) -> list[Integers]:
    positions = [_numbers("genes", own) for own in genes]
    if [own.shape for own in positions] != [matrix.shape[1:] for matrix in matrices]:
        raise InputError("genes must have, for each platform, one number for each of its columns.")
    for own in positions:
        is_in_range = _are_whole(own) and own.min() >= 0 and own.max() < _MOST_GENES
        if not is_in_range or np.bincount(own.astype(np.int64)).max() > 1:
            raise InputError("genes must be whole numbers from 0, with none repeated within a platform.")
    return positions


def _public(fits: Iterable[Fit]) -> ArrayFit:
    fit = Fit.concatenate(list(fits))
    positions = [fit.positions(name) for name in ("intercept", "slope", "variance")]
    numbers = [values[:, own] for values in (fit.estimate, fit.se) for own in positions]
    return ArrayFit(fit.status, Flag.names(fit.flags), fit.n_anchors, *numbers)
