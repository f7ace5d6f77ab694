import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastcal.kernels.groups import project, recombine, tally_readings
from fastcal.kernels.normalisation import normalise_samples
from fastcal.reference import groups as reference
from fastcal.reference import normalisation
from tests.kernels.strategies import ragged_chunk, randoms


@given(randoms)
def test_tallies_and_recombined_levels_match_the_reference(random):
    chunk, side = ragged_chunk(random, 40, n_samples=7), random.integers(0, 3, 7)
    arguments = chunk.values, chunk.layout.positions
    for ours, theirs in zip(
        tally_readings(*arguments, side, 3, 40),
        reference.tally_readings(chunk.aligned(), side, 3),
        strict=True,
    ):
        assert_allclose(ours, theirs, atol=1e-12)
    weights, offsets = random.random((3, 40)) * (random.random((3, 40)) < 0.7), random.normal(size=(2, 3, 40))
    recipe = random.normal(size=(7, 2)) * (side[:, None] > 0), weights, random.normal(size=(3, 40)), offsets
    assert_allclose(recombine(*arguments, *recipe), reference.recombine(chunk.aligned(), *recipe))


@given(randoms)
def test_projections_match_the_reference(random):
    readings, weights = ragged_chunk(random, 40, n_samples=7).values[0], random.normal(size=(2, 7))
    typical = random.normal(size=readings.shape[1])
    assert_allclose(
        project(readings, typical, weights), reference.project(readings, typical, weights), atol=1e-12
    )


@given(randoms, st.integers(5, 60), st.floats(0, 1), st.booleans())
def test_normalised_samples_match_the_reference(random, n_genes, guided, sloped):
    readings, typical, guide = np.where(
        random.random((3, n_genes)) < 0.1, np.nan, random.normal(size=(3, n_genes))
    )
    rows, usual = (
        np.where(random.random(n_genes) < guided, random.permutation(n_genes), -1),
        random.normal(size=n_genes),
    )
    expected = normalisation.normalise_samples(
        readings, typical, np.where(rows >= 0, (guide - usual)[rows], np.nan), -1.0, sloped=sloped
    )
    for ours, theirs in zip(
        normalise_samples(readings[None], typical, guide[None], usual, rows, -1.0, sloped),
        expected,
        strict=True,
    ):
        assert_allclose(ours[0], theirs, atol=1e-10)
