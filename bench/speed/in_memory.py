"""The array layer against NumPy, SciPy and pytesmo."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control, norm

import fastcal
from bench.speed import numpy_loop
from bench.speed.arrays import Arrays, make_arrays
from bench.speed.timing import Race, in_turn
from fastcal.reference import flexible as flexible_reference


def _calibrate(data: Arrays, **options: object) -> fastcal.ArrayLevels:
    return fastcal.calibrate_arrays(data.values, genes=data.genes, **options)


def levels(_: Path) -> Iterator[Race]:
    for n_genes, targets in (20_000, (10, 0.5)), (60_000, (None, None)):
        data = make_arrays(1000, n_genes)
        loop, found = partial(numpy_loop.calibrate, data.values, data.genes, n_genes), _calibrate(data)
        for ours, theirs in zip((found.level, found.se), loop(), strict=False):
            assert_allclose(ours, theirs, atol=1e-9)
        ours, alone, looped, copied = in_turn(
            partial(_calibrate, data),
            partial(_calibrate, data, threads=1),
            loop,
            lambda found=found: (found.level.copy(), found.se.copy()),
        )
        work = f"Fit, levels and standard errors, {n_genes:,} genes by 1,000 samples"
        yield Race(work, "NumPy loop", ours, looped, targets[0])
        yield Race("The same", "copying both outputs", ours, copied, targets[1])
        yield Race("The same, on one thread", "NumPy loop", alone, looped)


def five_platforms(_: Path) -> Iterator[Race]:
    sides = [partial(_calibrate, make_arrays(1000, n_platforms=count)) for count in (5, 3)]
    assert all(set(side().fit.status) == {"ok"} for side in sides)
    yield Race("Five platforms, 1,000 samples", "three platforms", *in_turn(*sides), 1 / 3)


def fit(_: Path) -> Iterator[Race]:
    with warnings.catch_warnings(action="ignore"):
        from pytesmo.metrics import tcol_metrics

    data = make_arrays(1000)
    rows = [np.intersect1d(data.genes[0], genes, return_indices=True)[2] for genes in data.genes]

    def theirs() -> np.ndarray:
        anchors = np.stack(
            [matrix.take(own, axis=1) for matrix, own in zip(data.values, rows, strict=True)], 1
        )
        return np.array([tcol_metrics(*sample[:, ~np.isnan(sample).any(axis=0)]) for sample in anchors])

    ours = partial(fastcal.fit_arrays, data.values, genes=data.genes)
    found, (_, scaled_error, inverse_slope) = ours(), theirs().transpose(1, 0, 2)
    assert_allclose([found.slope, found.variance], [1 / inverse_slope, (scaled_error / inverse_slope) ** 2])
    yield Race("The fit alone, 1,000 samples", "pytesmo", *in_turn(ours, theirs, rounds=21), 20)


def z_tests(_: Path) -> Iterator[Race]:
    found, pairs = _calibrate(make_arrays(400)), np.arange(400).reshape(-1, 2)

    def theirs() -> np.ndarray:
        q_values = np.full((len(pairs), found.level.shape[1]), np.nan)
        for q_value, (a, b) in zip(q_values, pairs, strict=True):
            z = (found.level[a] - found.level[b]) / np.sqrt(found.se[a] ** 2 + found.se[b] ** 2)
            tested = ~np.isnan(z)
            q_value[tested] = false_discovery_control(2 * norm.sf(np.abs(z[tested])))
        return q_values

    ours = partial(fastcal.compare_arrays, found.level, found.se, pairs)
    assert_allclose(ours().q_value, theirs(), rtol=1e-9)
    yield Race("z-tests and Benjamini-Hochberg, 200 pairs", "SciPy", *in_turn(ours, theirs), 5)


def flexible(_: Path) -> Iterator[Race]:
    data = make_arrays(20, floor=True)
    ours = partial(_calibrate, data, model="flexible", threads=1)
    theirs = partial(flexible_reference.calibrate, data.aligned(np.arange(data.n_genes))[0])
    found = ours()
    assert not any("linear_fallback" in flags for flags in found.fit.flags)
    assert_allclose([found.level[0], found.se[0]], theirs()[1:], atol=1e-2)
    twenty, one = in_turn(ours, theirs, rounds=3)
    yield Race("Flexible model, a sample on one thread", "its NumPy reference", twenty / 20, one, 20)
    yield Race("The same", "10 samples a second", twenty / 20, 0.1, 1)
