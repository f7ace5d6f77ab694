import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

from fastcal.kernels.significance import benjamini_hochberg, z_test
from fastcal.reference import significance as reference
from tests.kernels.strategies import randoms


@given(randoms, st.floats(0.01, 8))
def test_z_tests_match_the_reference_far_into_the_tail(random, spread):
    level, se = random.normal(0, spread, (2, 300)), random.uniform(0.3, 1, (2, 300))
    level[0, :6] = np.nan, np.inf, 37, 1e6, level[1, 4], -30
    found = np.empty((4, 1, 300))
    z_test(level, se, np.array([0]), np.array([1]), *found)
    assert_allclose(found[:, 0], reference.z_test(level[0], se[0], level[1], se[1]), rtol=1e-11, atol=1e-300)


@given(randoms, st.sampled_from([1e-15, 1e-9, 1e-6, 1]))
def test_q_values_are_exact_however_close_the_p_values_lie(random, spread):
    p_value = np.append(0.01 * (1 + spread * random.random(3000)), random.random(100) ** 50)
    assert_allclose(benjamini_hochberg(p_value[None])[0], reference.benjamini_hochberg(p_value), rtol=1e-15)


@given(
    st.lists(
        st.one_of(st.floats(0, 1), st.just(np.nan), st.integers(0, 9).map(lambda step: 0.01 + step * 2e-18)),
        min_size=1,
        max_size=200,
    )
)
def test_q_values_match_the_reference_with_ties_and_gaps(p_values):
    p_value = np.array(p_values)
    (found,) = benjamini_hochberg(p_value[None])
    assert_allclose(found, reference.benjamini_hochberg(p_value), rtol=1e-14, atol=1e-300)
    if (tested := ~np.isnan(p_value)).any():
        assert_allclose(found[tested], false_discovery_control(p_value[tested]), rtol=1e-14, atol=1e-300)
