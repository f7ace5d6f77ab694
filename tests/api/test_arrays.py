import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastcal
from tests.cohorts import frames, matrix_of, small


def test_arrays_give_what_tables_give():
    values = small()
    values.flags.writeable = False
    found, result = fastcal.calibrate_arrays(values), fastcal.calibrate(frames(values))
    assert_allclose(
        [found.level, found.se], [matrix_of(result.levels()), matrix_of(result.standard_errors())], atol=1e-12
    )
    assert_allclose(fastcal.fit_arrays(values).slope_se.ravel(), result.parameters["slope_se"])
    assert_allclose(
        fastcal.compare_arrays(found.level, found.se, [(2, 0)]).q_value[0],
        result.compare("s2", "s0")["q_value"],
    )


def test_columns_may_come_in_any_order():
    values, random = small(), np.random.default_rng(0)
    genes = [random.permutation(size) for size in (200, 300, 400)]
    shuffled = [matrix[:, own] for matrix, own in zip(values, genes, strict=True)]
    in_order = [matrix[:, : len(own)] for matrix, own in zip(values, genes, strict=True)]
    assert_array_equal(
        fastcal.calibrate_arrays(shuffled, genes=genes, threads=3).level,
        fastcal.calibrate_arrays(in_order, genes=list(map(np.sort, genes)), threads=1).level,
    )


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.ones((2, 1, 5)), {}),
        ([np.ones((1, 5)), np.ones((1, 5)), np.ones((1, 4))], {}),
        (np.ones((3, 1, 2)), {"genes": [[0, 0]] * 3}),
        (np.ones((3, 1, 2)), {"genes": [[0, -1]] * 3}),
        (np.ones((3, 1, 2)), {"fit_range": (4, -6)}),
    ],
)
def test_arrays_that_do_not_fit_together_are_refused(values, options):
    with pytest.raises(fastcal.InputError):
        fastcal.calibrate_arrays(values, **options)


def test_a_pair_beyond_the_samples_is_refused():
    with pytest.raises(fastcal.InputError, match="from 0 to 1"):
        fastcal.compare_arrays(np.ones((2, 3)), np.ones((2, 3)), [(0, 2)])
