import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import fastcal
from tests.cohorts import PAPER, frames, measure, nested

ARRAYS = ["agilent", "illumina"]
EQUAL_NOISE = ([0, 9, 5], [1, 1, 1], [0.25, 0.25, 0.25])


def simulated(seed, setting=PAPER[1], shared=0.0, changed=0.2, sizes=(400, 2000)):
    random = np.random.default_rng(seed)
    change = random.choice([-1, 1], 3000) * random.uniform(1, 5, 3000) * (random.random(3000) < changed)
    values = nested(
        measure(random, random.normal(0, 5, 3000) + np.outer([1, 0], change), setting, shared), *sizes
    )
    return fastcal.calibrate(frames(values)), change, values


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def raw_change(folder, stem):
    """A minus B on one platform's own log2 scale, computed without fastcal."""
    table = pl.read_csv(folder / f"{stem}.tsv.gz", separator="\t", null_values="NA", infer_schema_length=None)
    sizes = dict(
        pl.read_csv(folder / "samples.tsv", separator="\t", null_values="NA")
        .select("column", "library_size")
        .rows()
    )
    first, second = (
        pl.mean_horizontal(
            (pl.col(name) / (sizes[name] or 1)).log(2) for name in table.columns if name[-2] == sample
        )
        for sample in "AB"
    )
    return table.select("gene", (first - second).alias(stem)).filter(pl.col(stem).is_finite())


@pytest.mark.parametrize("shared", [0, 0.9])
def test_false_discoveries_stay_near_the_nominal_rate(shared):
    rates, found = [], []
    for seed in range(8):
        result, change, _ = simulated(seed, shared=shared)
        table = result.compare("s0", "s1", test="paired")
        called = table["significant"].to_numpy()
        rates.append((called & (change == 0)).sum() / max(called.sum(), 1))
        found.append(called.sum())
    assert_allclose(table["statistic"], table["log2_fold_change"] / table["se"])
    assert np.mean(rates) <= 1.5 * 0.05 and min(found) > 50


@pytest.mark.parametrize("shared", [0, 0.9])
def test_nothing_is_called_when_nothing_differs(shared):
    calls = [
        simulated(seed, shared=shared, changed=0)[0].compare("s0", "s1", test="paired")["significant"].any()
        for seed in range(14)
    ]
    assert np.mean(calls) <= 1.5 * 0.05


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
    assert ("--test paired" in caplog.text) == bool(shared)


@pytest.mark.parametrize("array", ARRAYS)
def test_maqc_mixtures_differ_as_an_unseen_platform_says(maqc, array):
    called = maqc(microarray=array).compare("C", "D", test="paired").filter("significant")
    both = called.join(raw_change(maqc.folder, "rnaseq_solid"), on="gene")
    assert called.height >= 5000
    assert (both["log2_fold_change"].sign() == both["rnaseq_solid"].sign()).mean() >= 0.99


@pytest.mark.parametrize("array", ARRAYS)
def test_maqc_replicates_of_one_sample_do_not_differ(maqc, array):
    sheet = pl.read_csv(maqc.folder / "samples.tsv", separator="\t", null_values="NA").filter(
        pl.col("replicate") <= 4
    )
    result = maqc(
        microarray=array,
        samples=sheet.with_columns(
            pl.col("sample") + (pl.col("replicate") > 2).cast(pl.Int8).cast(pl.String)
        ),
    )
    for sample in "ABCD":
        assert result.compare(f"{sample}0", f"{sample}1", test="paired")["significant"].sum() <= 20


@pytest.mark.parametrize("array", ARRAYS)
@pytest.mark.parametrize("fit_range", [None, (-6, 4)])
def test_maqc_fold_changes_follow_held_out_taqman(maqc, array, fit_range):
    taqman, folds = fastcal.convert(maqc.folder / "taqman.tsv.gz"), []
    for fold in range(3):
        held_out = np.arange(taqman.height) % 3 == fold
        result = maqc(taqman.filter(~held_out), array, fit_range=fit_range)
        changes = {test: result.compare("A", "B", test=test)["log2_fold_change"] for test in ("paired", "z")}
        folds.append(
            pl.DataFrame({"gene": result.levels()["gene"], **changes}).join(
                taqman.filter(held_out), on="gene", how="semi"
            )
        )
    table = pl.concat(folds).drop_nulls()
    for stem in "taqman", "rnaseq_hiseq":
        table = table.join(raw_change(maqc.folder, stem), on="gene")
    paired, levels, raw = (
        rmse((table[name] - table["taqman"]).to_numpy()) for name in ("paired", "z", "rnaseq_hiseq")
    )
    assert table.height > 800
    assert paired <= 1.02 * raw and paired < levels
