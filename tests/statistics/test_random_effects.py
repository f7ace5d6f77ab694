"""Pooling studies, against metafor. tests/oracles/versions.tsv has its version."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastcal.statistics.random_effects import Studies, pool, pooled_test
from tests.cohorts import matrix_of
from tests.oracles import answers


def independent(change, se):
    return Studies(change, se, np.full(se.shape, np.inf), 0 * se, np.eye(len(se)))


def test_the_pooled_change_i_squared_and_cochrans_test_match_metafor_with_missing_studies():
    found, metafor = (
        pool(independent(*np.split(matrix_of(answers.read("studies")), 2))),
        answers.read("metafor"),
    )
    alone = metafor["k"].to_numpy() == 1
    assert_allclose(found.change, metafor["change"], rtol=1e-8)
    for name in "i_squared", "heterogeneity_p":
        assert_allclose(getattr(found, name), np.where(alone, np.nan, metafor[name]), rtol=1e-8)


@pytest.mark.parametrize("sizes", [[1, 1], [1, 1, 1, 1], [20, 1, 1, 1], [1] * 12])
@pytest.mark.parametrize("between", [0, 1])
def test_null_genes_keep_their_rate_however_much_the_studies_differ(sizes, between):
    random, se = np.random.default_rng(0), np.array(sizes)[:, None] ** -0.5 * np.ones(5000)
    spread = np.hypot(se, between * random.lognormal(0, 1, 5000))
    assert 0.035 < np.mean(pooled_test(independent(random.normal(0, spread), se))[1] < 0.05) < 0.065


def test_an_error_that_all_studies_share_does_not_average_out():
    random, se = np.random.default_rng(0), np.full((4, 5000), 2**0.5)
    studies = independent(random.normal(size=(4, 5000)) + random.normal(size=5000), se)
    assert np.mean(pooled_test(studies)[1] < 0.05) > 0.15
    studies = replace(studies, shared=np.ones_like(se), correlation=np.ones((4, 4)))
    assert 0.035 < np.mean(pooled_test(studies)[1] < 0.05) < 0.065


def test_a_least_change_keeps_the_rate_at_its_edge_and_an_untested_gene_stays_so():
    change = np.random.default_rng(0).normal(-3, 1, (4, 5000))
    change[:, 0] = np.nan
    se, p_value = pooled_test(independent(change, 1 + 0 * change), least=3)
    assert np.isnan([se[0], p_value[0]]).all() and 0.035 < np.mean(p_value < 0.05) < 0.065
