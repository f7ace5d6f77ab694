import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastcal.kernels.levels import combine
from fastcal.kernels.patterns import find_patterns
from fastcal.kernels.weights import pattern_weights
from fastcal.reference import levels, patterns
from tests.kernels.strategies import covariance, ragged_chunk, randoms, structure

GROUPS = st.sampled_from([[-1, -1, -1], [0, 0, 1, 1, -1], [-1, 0, 0, 0, -1]]).map(np.array)


@given(randoms, GROUPS, st.integers(0, 2))
def test_levels_match_the_reference_for_any_pattern(random, group, n_covariates):
    size = len(group)
    chunk = ragged_chunk(random, 600, size, 1, n_covariates)
    layout, (values,) = chunk.layout, chunk.aligned()
    terms = np.concatenate(
        [random.normal(size=size), structure(random, group)[1:], random.normal(size=size * n_covariates)]
    )
    spread = covariance(random, len(terms))
    masks = find_patterns(chunk.values, layout.positions, np.ones((1, size), bool), 600)
    weights, forms = pattern_weights(terms[None], spread[None], group, masks)
    offsets = np.append(terms[:size], terms[len(terms) - size * n_covariates :]).reshape(1, -1, size)
    level, se, pattern = np.empty((1, 600)), np.empty((1, 600)), np.empty((1, 600), np.int32)
    combine(
        chunk.values, layout.positions, layout.covariates, offsets, masks, weights, forms, level, se, pattern
    )

    assert_array_equal(masks, np.union1d(0, patterns.find_patterns(values)))
    assert_array_equal(masks[pattern[0]], patterns.find_patterns(values))
    for mask, found in zip(masks[1:], weights[0, 1:], strict=True):
        seen = (mask >> np.arange(size) & 1).astype(bool)
        assert_allclose(found[seen], levels.pattern_weights(terms, group, seen), atol=1e-12)
    assert_allclose(
        [level[0], se[0]], levels.combine(values, terms, spread, group, layout.covariates), atol=1e-10
    )
