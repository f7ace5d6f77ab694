import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastcal.core.chunk import Chunk
from fastcal.kernels.moments import anchor_moments, measured_channels, merge_moments
from fastcal.reference import moments as reference
from tests.kernels.strategies import ragged_chunk, randoms


def moments_of(chunk, n_reference=1, low=-np.inf, high=np.inf):
    layout = chunk.layout
    covariates = np.ascontiguousarray(layout.covariates[:, layout.candidates])
    return anchor_moments(
        chunk.values,
        layout.candidate_rows,
        covariates,
        measured_channels(chunk.values),
        n_reference,
        low,
        high,
    )


@given(randoms, st.integers(1, 1500), st.integers(0, 2), st.integers(1, 2), st.floats(-6, 1))
def test_moments_match_the_reference(random, n_genes, n_covariates, n_reference, low):
    chunk = ragged_chunk(random, n_genes + 20, n_covariates=n_covariates)
    found = moments_of(chunk, n_reference, low, 4.0)
    for sample, values in enumerate(chunk.aligned()):
        expected = reference.anchor_moments(
            np.vstack([values, chunk.layout.covariates]), n_reference, low, 4.0
        )
        for ours, theirs in zip(found, expected, strict=True):
            assert_allclose(ours[sample], theirs, atol=1e-9)


@given(randoms)
def test_a_channel_without_a_finite_value_is_not_measured(random):
    chunk = ragged_chunk(random, 5)
    chunk = Chunk.of(
        chunk.layout,
        (np.where(random.random((3, 1)) < 0.4, random.choice([np.nan, np.inf]), one) for one in chunk.values),
    )
    assert_array_equal(
        measured_channels(chunk.values), [reference.measured_channels(values) for values in chunk.aligned()]
    )


@given(randoms, st.integers(0, 50), st.integers(0, 50))
def test_merged_moments_equal_one_pass(random, first_size, second_size):
    first, second = random.normal(3, 2, (4, first_size)), random.normal(-5, 1, (4, second_size))
    count, mean, comoment = reference.anchor_moments(first)
    count = merge_moments(count, mean, comoment, *reference.anchor_moments(second))
    for ours, theirs in zip((count, mean, comoment), reference.merge_moments(first, second), strict=True):
        assert_allclose(ours, theirs, atol=1e-9)


@given(randoms)
def test_a_large_offset_loses_no_accuracy(random):
    chunk = ragged_chunk(random, 1500)
    # Whole multiples of 2^-10, which the offset itself does not round.
    values = [np.round(matrix * 1024) / 1024 for matrix in chunk.values]
    plain, shifted = (
        moments_of(Chunk.of(chunk.layout, (matrix + offset for matrix in values)))[2] for offset in (0, 1e9)
    )
    assert_allclose(shifted, plain, rtol=1e-8)
