import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import fastcal
from bench.studies import paired
from tests.cohorts import PAPER, PLATFORMS, frames, measure, nested

EQUAL_NOISE = ([0, 9, 5], [1, 1, 1], [0.25, 0.25, 0.25])


def simulated(seed, setting=PAPER[1], shared=0.0, changed=0.2, sizes=(400, 2000)):
    random = np.random.default_rng(seed)
    change = random.choice([-1, 1], 3000) * random.uniform(1, 5, 3000) * (random.random(3000) < changed)
    values = nested(
        measure(random, random.normal(0, 5, 3000) + np.outer([1, 0], change), setting, shared), *sizes
    )
    return fastcal.calibrate(frames(values)), change, values


def shuffled(tables):
    return {name: table.sample(fraction=1, shuffle=True, seed=0) for name, table in tables.items()}


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("shared", [0, 0.9])
def test_false_discoveries_stay_near_the_nominal_rate(shared):
    rates, found = [], []
    for seed in range(8):
        result, change, _ = simulated(seed, shared=shared)
        table = result.compare("s0", "s1", test="paired")
        called = table["significant"].to_numpy()
        rates.append((called & (change == 0)).sum() / max(called.sum(), 1))
        found.append(called.sum())
    assert (table["statistic"] * table["log2_fold_change"] >= 0).all()
    assert np.mean(rates) <= 1.5 * 0.05 and min(found) > 50


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, scenario in paired.SCENARIOS.items() if scenario.changed])
def test_false_discoveries_stay_near_the_nominal_rate_whatever_the_noise_and_distortion(name):
    rates = paired.SCENARIOS[name].rates(runs=4)
    assert rates.false_discovery_rate <= 1.5 * 0.05 and rates.found > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("tail_df", [3, 1e6])
def test_nothing_is_called_when_nothing_differs(tail_df):
    assert paired.Scenario(changed=0, tail_df=tail_df).rates(runs=14).false_discovery_rate <= 1.5 * 0.05


@pytest.mark.parametrize("noise", [(0.2, 0.4, 0.1), (0.2, 0.1, 0.4)])
def test_a_third_platform_tells_which_of_two_is_the_noisy_one(noise):
    # Small changes in every gene hide the difference between the two platforms' spreads.
    random = np.random.default_rng(0)
    change = random.normal(0, 0.5, 3000)
    levels = random.normal(0, 5, 3000) + np.outer([0.5, -0.5], change)
    values = levels + np.reshape(noise, (3, 1, 1)) * random.normal(size=(3, 2, 3000))
    table = fastcal.calibrate(frames(nested(values, 600, 3000))).compare("s0", "s1", test="paired")
    best_alone = np.sqrt(2) * min(noise)
    assert rmse((table["log2_fold_change"].to_numpy() - change)[600:]) <= 1.1 * best_alone


def test_platforms_that_share_their_errors_count_once():
    values = simulated(0, EQUAL_NOISE, shared=0.9, changed=0, sizes=(400, 3000))[2]
    random = np.random.default_rng(1)
    twins = values[2] + random.normal(0, 0.02, (2, *values[2].shape))
    tables = frames(np.concatenate([values[:2], twins]), [*PLATFORMS, "twin"])
    four = fastcal.calibrate(tables, shared_errors=[["rnaseq", "twin"]]).compare("s0", "s1", test="paired")
    three = fastcal.calibrate(frames(values)).compare("s0", "s1", test="paired")
    assert four["se"].median() == pytest.approx(three["se"].median(), rel=0.1)


def test_samples_with_no_platform_in_common_are_sent_to_the_z_test():
    values = measure(np.random.default_rng(0), np.tile(np.linspace(-8, 8, 200), (4, 1)), EQUAL_NOISE, 0)
    values[[0, 1], 2] = values[[0, 2], 3] = np.nan
    with pytest.raises(fastcal.InputError, match="needs a platform with 30 genes in both samples"):
        fastcal.calibrate(frames(values), pool=True).compare("s2", "s3", test="paired")


@pytest.mark.parametrize("shared", [0, 0.5])
def test_platforms_of_equal_noise_beat_the_best_one_alone(shared):
    result, change, values = simulated(0, EQUAL_NOISE, shared, sizes=(400, 3000))
    best = min(rmse(matrix[0] - matrix[1] - change) for matrix in values[1:])
    assert (
        rmse(result.compare("s0", "s1", test="paired")["log2_fold_change"].to_numpy() - change) <= 0.8 * best
    )


@pytest.mark.parametrize("shared", [0, 0.9])
def test_the_z_test_points_to_the_paired_test_only_with_shared_effects(shared, caplog):
    simulated(0, shared=shared)[0].compare("s0", "s1")
    assert ("test='paired'" in caplog.text) == bool(shared)


def test_two_platforms_give_changes_on_the_reference_s_scale():
    _, change, values = simulated(0, EQUAL_NOISE, shared=0.9)
    values[1, 0] -= change / 2
    result = fastcal.calibrate(frames(values[:2], PLATFORMS[:2]), variance_ratio=1)
    found = result.compare("s0", "s1", test="paired")["log2_fold_change"]
    assert np.polyfit(change[:2000], found, 1)[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("reordered", [lambda tables: dict(reversed(tables.items())), shuffled])
def test_the_order_of_platforms_and_genes_does_not_matter(reordered):
    # Rounding makes genes tie in intensity.
    tables = frames(simulated(0, sizes=(400, 3000))[2].round(1))
    first, second = (
        fastcal.calibrate(given).compare("s0", "s1", test="paired").sort("gene")
        for given in (tables, reordered(tables))
    )
    assert_allclose(
        first.select("log2_fold_change", "se", "p_value"),
        second.select("log2_fold_change", "se", "p_value"),
        atol=1e-8,
    )


def test_distortion_widens_the_interval_and_not_the_test():
    plain, distorted = (
        paired.Scenario(noise=(0.1,) * 3, distortion=(size,) * 3).compare(0) for size in (0, 0.2)
    )
    large = (np.abs(plain[1]) > 3) & (np.arange(3000) < 2000)
    assert distorted[0]["se"].filter(large).median() > 3 * plain[0]["se"].filter(large).median()
    assert distorted[0]["significant"].filter(plain[1] != 0).mean() > 0.99


def test_a_minimum_fold_change_is_tested_with_the_distortion_at_that_change():
    _, change, values = simulated(0, EQUAL_NOISE, shared=0.95)
    table = fastcal.calibrate(frames(values)).compare("s0", "s1", test="paired", min_fold_change=4)
    called = table["significant"].to_numpy()
    assert called[np.abs(change) > 3].all() and called[np.abs(change) < 2].sum() <= 0.05 * called.sum()


def test_a_bend_over_intensity_on_one_platform_is_no_change():
    values = simulated(0, EQUAL_NOISE, shared=0.9, changed=0)[2]
    values[2, 0] += np.tanh((values[2].mean(axis=0) - 5) / 5)
    table = fastcal.calibrate(frames(values)).compare("s0", "s1", test="paired")
    assert table["significant"].sum() <= 2 and table["log2_fold_change"].std() < 0.25


def test_a_panel_of_genes_that_rise_keeps_their_change():
    values = simulated(0, EQUAL_NOISE, shared=0.9, changed=0, sizes=(100, 2000))[2]
    values[:, 0, :80] += 2
    change = fastcal.calibrate(frames(values)).compare("s0", "s1", test="paired")["log2_fold_change"]
    assert_allclose([change[:80].median(), change[80:100].median()], [2, 0], atol=0.15)


def test_genes_with_nothing_but_a_pseudocount_are_not_tested():
    values = simulated(0, EQUAL_NOISE, shared=0.9, changed=0)[2]
    values[2] = np.random.default_rng(0).poisson(2 ** values[2].mean(axis=0) * [[10], [1]])
    values[2, :, 2500:] = 0
    tables = frames(values)
    tables["rnaseq"] = fastcal.Platform(tables["rnaseq"], scale="counts")
    table = fastcal.calibrate(tables, pseudocount=0.5).compare("s0", "s1", test="paired")
    assert set(table["reason"][2500:]) == {"not_detected"} and table["significant"].sum() <= 5


@pytest.mark.parametrize("batch_sd", [0, 1])
@pytest.mark.parametrize("sites", [["x", "x", "x"], ["x", "x", "y"]])
def test_replicates_give_the_noise_whatever_their_batches_share(batch_sd, sites):
    random = np.random.default_rng(0)
    level, change = random.normal(0, 5, 2000), random.choice([-0.7, 0, 0.7], 2000, p=[0.1, 0.8, 0.1])
    chunks = random.normal(0, batch_sd, (3, 1, 3, 2000))
    values = level + np.outer([1, 0], change)[:, None] + chunks + random.normal(0, 0.2, (3, 2, 3, 2000))
    # Nothing in the names or the order of the columns says which share a batch.
    values[:, 1, :2] = values[:, 1, [1, 0]]
    sheet = pl.DataFrame({"column": list("abcdef"), "sample": ["s0"] * 3 + ["s1"] * 3, "site": sites * 2})
    tables = frames(nested(values.reshape(3, 6, -1), 300, 1000), samples=list("abcdef"))
    table = fastcal.calibrate(tables, samples=sheet).compare("s0", "s1", test="paired")
    called = table["significant"].to_numpy()
    assert table["se"][1000:].median() == pytest.approx(0.2 * np.sqrt(2 / 3), rel=0.15)
    assert called[change != 0].mean() > 0.8 and (change[called] == 0).mean() <= 0.05


def test_a_sample_and_its_copy_are_refused():
    values = simulated(0)[2]
    with pytest.raises(fastcal.InputError, match="copies of each other"):
        fastcal.calibrate(frames(values[:, [0, 0]])).compare("s0", "s1", test="paired")


@pytest.mark.parametrize("array", paired.ARRAYS)
@pytest.mark.parametrize("rnaseq", paired.OTHER_SEQUENCER)
def test_maqc_samples_differ_as_unseen_platforms_say(maqc, array, rnaseq):
    result = maqc(microarray=array, rnaseq=rnaseq)
    mixtures, tissues = (result.compare(*pair, test="paired") for pair in ("CD", "AB"))
    assert 4500 <= mixtures["significant"].sum() < tissues["significant"].sum() >= 7000
    assert paired.right_sign(maqc, mixtures, rnaseq, "CD") >= 0.98
    assert paired.right_sign(maqc, tissues, rnaseq, "AB") >= 0.98
    ours, of_rnaseq = paired.primepcr_errors(maqc, tissues, maqc.raw_change(rnaseq))
    assert ours <= 1.02 * of_rnaseq


def test_maqc_changes_lose_little_to_the_sequencer_without_replicates(maqc):
    table = maqc(samples=paired.first_replicates(maqc)).compare("A", "B", test="paired")
    ours, of_rnaseq = paired.primepcr_errors(maqc, table, maqc.raw_change("rnaseq_hiseq", replicates=1))
    assert ours <= 1.02 * of_rnaseq


@pytest.mark.slow
@pytest.mark.parametrize("array", paired.ARRAYS)
@pytest.mark.parametrize("rnaseq", paired.OTHER_SEQUENCER)
def test_maqc_replicates_of_one_sample_do_not_differ(maqc, array, rnaseq):
    assert max(paired.false_calls(maqc, array, rnaseq)) <= 20
