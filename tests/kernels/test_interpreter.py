import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastcal.core.chunk import Channel, Chunk, Layout
from fastcal.kernels.interpreter import interpretable, interpreting
from fastcal.kernels.jit import kernel, subroutine
from fastcal.models.cohort.heights import _fitted, _levels
from fastcal.models.design import Design
from fastcal.models.linear.model import LinearModel
from tests.kernels.strategies import randoms


@subroutine
def inverse(values):
    return 1 / values[0]


def test_neither_a_kernel_nor_its_steps_are_compiled_and_zero_divides_as_in_numpy():
    compiled = kernel(lambda values: 2 * inverse(values))
    with interpreting():
        assert [interpretable(compiled)(np.array([value])) for value in (4.0, 0.0)] == [0.5, np.inf]
    assert compiled.signatures == inverse.signatures == []


@pytest.mark.parametrize(("size", "ratio"), [(2, 1.5), (3, None)])
@given(random=randoms, noise=st.sampled_from([0, 0.5, 20]))
def test_the_average_sample_gets_the_fit_and_the_levels_of_the_compiled_model(size, ratio, random, noise):
    values = random.normal(0, 3, 80) + random.normal(0, noise, (size, 80))
    values[random.random(values.shape) < 0.1] = np.nan
    design = Design(tuple(Channel(str(place)) for place in range(size)), variance_ratio=ratio)
    model, chunk = LinearModel(design), Chunk.of(Layout.of(80, [np.arange(80)] * size), values[:, None])
    expected = model.fit(chunk)
    levels = model.calibrate(chunk, expected)
    with interpreting():
        fit = _fitted(design, values)
        assert fit.status == expected.status
        if fit.ok[0]:
            assert_allclose(fit.covariance, expected.covariance, atol=1e-9)
            assert_allclose(_levels(design, fit, values), [levels.level[0], levels.se[0] ** 2], atol=1e-9)
