import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastcal.kernels.least_squares import project
from fastcal.reference import least_squares as reference
from fastcal.statistics.least_squares import Equations, Solution, Sparsity
from tests.kernels.strategies import randoms


@given(randoms, st.integers(10, 20), st.floats(0, 0.9))
def test_sums_and_fits_match_the_reference_whatever_is_missing(random, n_rows, missing):
    place = np.arange(n_rows)
    design = np.column_stack([place % 3 == 0, place % 3 == 1, np.ones(n_rows), np.cos(place), place % 2])
    level = np.where(random.random((n_rows, 8)) < missing, np.nan, random.normal(10, 1, (n_rows, 8)))
    weight, share, sparsity = (
        random.uniform(0.2, 2, level.shape),
        random.random((1, *level.shape)),
        Sparsity(design),
    )
    equations = Equations(sparsity, np.full(8, 10.0), np.array([-1, -1, -1, -1, 0]))
    equations.add(design, level, weight, share)
    solution = Solution(sparsity, equations.sums)

    assert_allclose(equations.count, np.isfinite(level).sum(axis=0))
    for gene in range(8):
        own = np.column_stack([design[:, :4], design[:, 4] * share[0, :, gene]])
        sums = reference.add_rows(own, level[:, gene] - 10, weight[:, gene])
        assert_allclose(equations.sums[:, gene], sums[sparsity.rows, sparsity.columns], atol=1e-12)
        coefficients, inverse, squares, rank = reference.solve(sums)
        assert_allclose(solution.residual_squares[gene], squares, atol=1e-6)
        assert solution.is_independent[:, gene].sum() == rank
        if rank == 5:
            assert_allclose(solution.coefficients[:, gene], coefficients, rtol=1e-5, atol=1e-7)
            assert_allclose(solution.inverse[sparsity.diagonal, gene], inverse.diagonal(), rtol=1e-5)


@given(randoms)
def test_projections_match_the_reference(random):
    values = np.where(random.random((6, 9)) < 0.3, np.nan, random.normal(size=(6, 9)))
    typical, weights, sums = random.normal(size=9), random.integers(-1, 2, (2, 6)) / 2, np.zeros((2, 9))
    project(values, typical, weights, sums)
    assert_allclose(sums, reference.project(values, typical, weights), atol=1e-12)
