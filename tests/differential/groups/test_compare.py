import numpy as np
import polars as pl
import pytest

import fastcal
from tests.cohorts import frame, frames, measure, nested


def sheet(count, **columns):
    names = [f"s{place}" for place in range(count)]
    return pl.DataFrame({"column": names, "sample": names, "group": ["x", "y"] * (count // 2), **columns})


def study(seed, samples=60, genes=3000, change=0.0):
    """Shared gene effects, noisier RNA-Seq in the group x, and its first 300 genes changed."""
    random = np.random.default_rng(seed)
    truth = random.normal(0, 5, genes) + random.normal(0, 0.3, (samples, genes))
    truth[::2, :300] += change * random.choice([-1, 1], 300)
    values = measure(random, truth, shared=0.8)
    values[2, ::2] += random.normal(size=(samples // 2, genes))
    return nested(values, genes // 6, genes * 3 // 5)


def compare(values, table=None, **options):
    table = sheet(values.shape[1]) if table is None else table
    return fastcal.calibrate(frames(values), samples=table).compare("x", "y", by="group", **options)


@pytest.mark.slow
def test_noisier_rnaseq_in_one_group_gives_no_false_calls():
    assert np.mean([compare(study(seed))["significant"].any() for seed in range(40)]) <= 0.1


def test_all_platforms_find_more_than_rnaseq_alone():
    values = study(0, change=0.5)
    together, alone = (
        compare(values, platform=platform)["significant"][:300].sum() for platform in (None, "rnaseq")
    )
    assert together > alone


def test_a_platform_that_one_group_lacks_is_left_out_and_one_sided_genes_are_listed():
    values = study(0, samples=12)
    values[1, ::2, 600:1200] = values[2, ::2, 2990:] = np.nan
    table = compare(values)
    assert table["p_value"][600:1200].min() > 1e-4 and table["p_value"][600:1200].null_count() == 0
    assert table["reason"][2990:].to_list() == ["only_in_second"] * 10


def test_adjusting_for_subjects_removes_their_variation():
    values = study(0, samples=12, genes=1200, change=1.5)
    values += np.array([1, 0.75, 1])[:, None, None] * np.random.default_rng(1).normal(0, 2, (6, 1200)).repeat(
        2, axis=0
    )
    table = sheet(12, subject=np.arange(12) // 2)
    plain, adjusted = (
        compare(values, table, adjust=adjust)["significant"][:300].sum() for adjust in ([], ["subject"])
    )
    assert plain < 30 and adjusted > 200


@pytest.mark.slow
def test_anchors_that_one_group_lacks_shift_no_gene():
    def any_call(seed):
        values = study(seed, samples=40)
        values[0, :, 100:] = values[0, ::2, :30] = np.nan
        return compare(values)["significant"].any()

    assert np.mean([any_call(seed) for seed in range(20)]) <= 0.1


def test_a_panel_of_changed_genes_shifts_no_other_gene():
    rates = []
    for seed in range(5):
        values = study(seed, samples=40, change=2)
        values[0, :, 100:] = np.nan
        result = fastcal.calibrate(frames(values), samples=sheet(40), fit_range=(-5, 5))
        called = result.compare("x", "y", by="group")["significant"]
        rates.append(called[300:].sum() / called.sum())
    assert np.mean(rates) <= 1.5 * 0.05


def test_a_brighter_batch_of_pooled_samples_is_not_a_change():
    values = study(0, samples=20)
    values[0, 6:] = np.nan
    values[2, ::2] += 1
    table = fastcal.calibrate(frames(values), samples=sheet(20), pool=True).compare("x", "y", by="group")
    assert abs(table["log2_fold_change"].median()) < 0.03 and (table["p_value"] < 0.05).mean() < 0.07


def test_a_change_of_all_genes_that_one_platform_alone_shows_is_removed_aloud(caplog):
    values = study(0, samples=20)
    values[0, ::2] += 1
    assert compare(values)["log2_fold_change"].median() == pytest.approx(0, abs=0.05)
    assert "nothing else confirms that" in caplog.text
    as_given = fastcal.calibrate(frames(values), samples=sheet(20), normalise="none")
    assert as_given.compare("x", "y", by="group")["log2_fold_change"].median() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("which", ["two fifths", "the highest tenth"])
def test_many_changes_one_way_do_not_move_the_zero(which):
    random = np.random.default_rng(0)
    level = random.normal(0, 2.5, 3000)
    change = 2 * (random.random(3000) < 0.4 if which == "two fifths" else level > np.quantile(level, 0.9))
    values = measure(random, level + np.outer(np.arange(12) % 2 == 0, change), shared=0.9)
    values[0] += random.normal(0, 0.3, (12, 1))
    error = compare(nested(values, 200))["log2_fold_change"].to_numpy() - change
    # A change is also scaled by the error of the slopes, which is no fault of the zero.
    of_slopes = 2 * np.abs([1, 0.75, 1] / fastcal.fit_arrays(values).slope.mean(axis=0) - 1).max()
    assert abs(error[change == 0].mean()) < 0.05 and abs(error[change > 0].mean()) < 0.05 + of_slopes


def test_a_batch_that_is_adjusted_for_is_not_removed_twice():
    values, batch = study(0, samples=48), np.tile([0, 1, 0, 1, 0, 1, 1, 0], 6)
    values[1:, batch == 1] += 0.02 * (values[2, 1] - 5) ** 2
    assert (compare(values, sheet(48, batch=batch), adjust=["batch"])["p_value"] < 0.05).mean() < 0.07


def test_a_change_of_all_genes_that_the_platforms_share_is_kept_aloud(caplog):
    values = study(0, samples=12) + np.array([1, 0.75, 1])[:, None, None] * np.tile([1, 0], 6)[:, None]
    values[0, ::2] = np.nan
    auto, typical = (
        fastcal.calibrate(frames(values), samples=sheet(12), pool=True, normalise=rule).compare(
            "x", "y", by="group"
        )
        for rule in ("auto", "typical")
    )
    assert auto["log2_fold_change"].median() == pytest.approx(1, abs=0.1)
    assert "as far as the platforms agree" in caplog.text
    assert typical["log2_fold_change"].median() == pytest.approx(0, abs=0.1)


def test_a_pseudocount_does_not_make_depth_a_change():
    random = np.random.default_rng(0)
    values = nested(measure(random, np.tile(random.normal(0, 3, 3000), (12, 1)), shared=0.95), 300, 1500)
    values[2] = random.poisson(2 ** values[2] * np.tile([0.3, 1], 6)[:, None])
    values[2, :, 2900:] = 0
    tables = frames(values) | {"rnaseq": fastcal.Platform(frame(values[2]), scale="counts", pseudocount=0.5)}
    table = fastcal.calibrate(tables, samples=sheet(12)).compare("x", "y", by="group")
    assert set(table["reason"][2900:]) == {"not_detected"}
    assert abs(table.filter(values[2].mean(axis=0) < 2)["log2_fold_change"].median()) < 0.1


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"batch": [1, 2] * 3}, {"adjust": ["batch"]}, "'group' is confounded with 'batch'"),
        ({"group": [*"xyyyyy"]}, {}, "'x' has 1 usable sample"),
        ({"group": [*"zyzyzy"]}, {}, "No sample has 'x'"),
        ({}, {"adjust": ["age"]}, "No column 'age'"),
        ({"age": ["1", "2", "3", "4", "5", "old"]}, {"adjust": ["age"]}, "also 'old'"),
    ],
)
def test_a_design_that_cannot_be_tested_is_refused(columns, options, message):
    with pytest.raises(fastcal.InputError, match=message):
        compare(study(0, samples=6, genes=600), sheet(6, **columns), **options)
