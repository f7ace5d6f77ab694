"""Calls in Python, against NumPy, SciPy, pytesmo and polars."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.stats import false_discovery_control, norm

import fastcal
from bench.speed.arrays import Arrays, make_arrays
from bench.speed.baselines import numpy_loop
from bench.speed.setting import GENES, Setting, as_text
from bench.speed.timing import Race, in_turn
from fastcal.core.arrow import as_matrix
from fastcal.core.threads import spans
from fastcal.readers.arrow import ArrowFile


def _calibrate(data: Arrays, **options: object) -> fastcal.ArrayLevels:
    return fastcal.calibrate_arrays(data.values, genes=data.genes, **options)


def levels(setting: Setting) -> Iterator[Race]:
    data = make_arrays(samples := setting.samples(1000))
    loop, found = partial(numpy_loop.calibrate, data.values, data.genes, data.n_genes), _calibrate(data)
    assert_allclose([found.level, found.se], loop(), atol=1e-9)
    ours, alone, looped, copied = setting.time_calls(
        partial(_calibrate, data),
        partial(_calibrate, data, threads=1),
        loop,
        lambda: (found.level.copy(), found.se.copy()),
    )
    yield Race(f"`calibrate_arrays`, {samples:,} samples", "a NumPy loop", ours, looped)
    yield Race("The same", "copying both outputs", ours, copied)
    yield Race("The same, on one thread", "a NumPy loop", alone, looped)


def five_platforms(setting: Setting) -> Iterator[Race]:
    samples = setting.samples(1000)
    sides = [partial(_calibrate, make_arrays(samples, n_platforms=count)) for count in (5, 3)]
    assert all(set(side().fit.status) == {"ok"} for side in sides)
    work = f"`calibrate_arrays` on five platforms, {samples:,} samples"
    yield Race(work, "three platforms", *setting.time_calls(*sides))


def flexible(setting: Setting) -> Iterator[Race]:
    data = make_arrays(samples := setting.samples(200), floor=True)
    ours, linear = partial(_calibrate, data, model="flexible"), partial(_calibrate, data)
    assert not any("linear_fallback" in flags for flags in ours().fit.flags)
    both, alone = in_turn(ours, partial(ours, threads=1), rounds=setting.rounds)
    work = f"`calibrate_arrays` with the flexible model, {samples:,} samples"
    yield Race(work, "the linear model", both, *setting.time_calls(linear))
    yield Race("The same", "one thread", both, alone)


def fit(setting: Setting) -> Iterator[Race]:
    with warnings.catch_warnings(action="ignore"):
        from pytesmo.metrics import tcol_metrics

    data = make_arrays(samples := setting.samples(1000))
    rows = [np.intersect1d(data.genes[0], genes, return_indices=True)[2] for genes in data.genes]

    def theirs() -> np.ndarray:
        anchors = np.stack(
            [matrix.take(own, axis=1) for matrix, own in zip(data.values, rows, strict=True)], 1
        )
        return np.array([tcol_metrics(*sample[:, ~np.isnan(sample).any(axis=0)]) for sample in anchors])

    ours = partial(fastcal.fit_arrays, data.values, genes=data.genes)
    found, (_, scaled_error, inverse_slope) = ours(), theirs().transpose(1, 0, 2)
    assert_allclose([found.slope, found.variance], [1 / inverse_slope, (scaled_error / inverse_slope) ** 2])
    yield Race(f"`fit_arrays`, {samples:,} samples", "pytesmo", *setting.time_calls(ours, theirs))


def z_tests(setting: Setting) -> Iterator[Race]:
    pairs = np.arange(2 * setting.samples(200)).reshape(-1, 2)
    found = _calibrate(make_arrays(pairs.size))

    def theirs() -> np.ndarray:
        q_values = np.full((len(pairs), found.level.shape[1]), np.nan)
        for q_value, (a, b) in zip(q_values, pairs, strict=True):
            z = (found.level[a] - found.level[b]) / np.sqrt(found.se[a] ** 2 + found.se[b] ** 2)
            tested = ~np.isnan(z)
            q_value[tested] = false_discovery_control(2 * norm.sf(np.abs(z[tested])))
        return q_values

    ours = partial(fastcal.compare_arrays, found.level, found.se, pairs)
    assert_allclose(ours().q_value, theirs(), rtol=1e-9)
    yield Race(f"`compare_arrays`, {len(pairs):,} pairs", "SciPy", *setting.time_calls(ours, theirs))


def plain_pages(setting: Setting) -> Iterator[Race]:
    """Whether fastcal's own reader of plain pages pays, beside the way that any other Parquet file takes."""
    samples = setting.samples(2000)
    file = ArrowFile(setting.inputs(samples) / "rnaseq.parquet", "parquet")
    chunks = [range(1, samples + 1)[span] for span in spans(samples, 64)]

    def direct() -> np.ndarray:
        for fields in chunks:
            values = file.plain_numbers(fields, GENES)
        return values

    def by_pyarrow() -> np.ndarray:
        for fields in chunks:
            values = as_matrix(file.columns(fields), (len(fields), GENES))
        return values

    np.testing.assert_array_equal(direct(), by_pyarrow())
    work = f"Reading uncompressed Parquet into chunks, {samples:,} samples on one thread"
    yield Race(work, "pyarrow, and a copy with NaN for null", *setting.time_calls(direct, by_pyarrow))


def text(setting: Setting) -> Iterator[Race]:
    samples = setting.samples(1000)
    path = as_text(setting.inputs(samples) / "rnaseq.parquet")
    ours, theirs = (
        partial(fastcal.convert, path),
        partial(pl.read_csv, path, separator="\t", null_values="NA"),
    )
    assert_frame_equal(ours(), theirs(), check_exact=True)
    work = f"`convert` of a clean TSV to a frame, {samples:,} samples"
    yield Race(work, "`polars.read_csv`", *setting.time_calls(ours, theirs))
