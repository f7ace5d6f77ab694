"""The group test on a result of the cohort model, at each of the ways in which it could mislead."""

import numpy as np
import pytest

from bench.studies import groups
from bench.studies.cohort_data import simulated
from fastcal.normalisation.contrasts import null_of


@pytest.fixture(scope="module")
def two_platforms():
    return simulated(1500, 59, seed=0).only("rnaseq", "microarray")


def test_groups_on_different_platforms_get_honest_p_values_and_find_changes(two_platforms, caplog):
    found = groups.Bridged.of(two_platforms, range(15), seed=0)
    assert 0.03 <= found.low_p <= 0.07 and found.called <= 1
    assert found.power >= 0.85 and found.false_share <= 0.1
    assert "most common change" not in caplog.text


def test_a_panel_of_which_most_genes_rise_keeps_its_changes():
    change = groups.panel(seed=0)
    assert np.median(change[:80]) == pytest.approx(2, abs=0.2)
    assert np.median(change[80:]) == pytest.approx(0, abs=0.2)


def test_many_changes_one_way_do_not_leak_into_the_other_genes():
    table, changed = groups.one_way(seed=0, share=0.3, split=False)
    assert table.filter(~changed)["log2_fold_change"].median() == pytest.approx(0, abs=0.05)
    assert groups.low_p(table.filter(~changed)) <= 0.07


@pytest.mark.parametrize(
    ("share", "split", "warning"),
    [(0.45, False, "The most common change counts as none"), (0.7, True, "nothing else confirms that")],
)
def test_too_many_changes_one_way_get_a_warning(share, split, warning, caplog):
    groups.one_way(seed=0, share=share, split=split)
    assert warning in caplog.text


def test_a_bridge_of_one_distant_rna_gets_a_warning_and_no_false_calls(caplog):
    table = groups.distant_bridge(seed=0)
    assert groups.low_p(table) <= 0.07 and not table["significant"].any()
    assert "little biological spread" in caplog.text


def test_genes_that_drop_out_are_not_compared_across_platforms(two_platforms, caplog):
    table, drops = groups.censored(two_platforms, seed=0)
    assert (table.filter(drops)["reason"] == "no_common_platform").sum() > 0.95 * drops.sum()
    assert groups.low_p(table) <= 0.07 and "drop their low values" in caplog.text


def test_quiet_genes_decide_where_the_zero_lies():
    random = np.random.default_rng(0)
    spread, level = np.where(np.arange(1000) < 200, 0.02, 0.3), random.normal(size=1000)
    coefficients = 0.03 + spread * random.normal(size=1000) + 2 * (np.arange(1000) % 10 == 0)
    rest = null_of(coefficients, level, spread**-2).line
    np.testing.assert_allclose(rest, 0.03, atol=0.01)


@pytest.mark.parametrize("model", ["linear", "cohort"])
def test_a_tenfold_difference_in_depth_is_not_a_change(model):
    data, result = groups.sequenced(0, [0.1] * 4 + [1] * 4, model=model)
    table = groups.compare(data, result, groups.halves(8))
    assert groups.low_p(table) <= 0.07 and table["significant"].sum() <= 2
