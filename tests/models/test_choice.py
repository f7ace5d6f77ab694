import numpy as np
import polars as pl
import pytest

import fastcal
from bench.studies.public_data import read_tsv
from fastcal.api.result import analysis_of
from fastcal.engine.planning import cohort_model_in_reach
from tests.cohorts import assert_identical, frames, measure, nested, small


def chosen(tables, **options):
    result = fastcal.calibrate(tables, model="auto", **options)
    (model,) = set(result.samples["model"])
    assert model == result.manifest["design"]["model"]
    return model, result.manifest["choice"]


def cohort(n_samples, names=("qpcr", "microarray", "rnaseq")):
    random = np.random.default_rng(0)
    truth = random.normal(0, 4, 200) + random.normal(0, 1, (n_samples, 200))
    return frames(measure(random, truth, shared=0.9)[: len(names)], names)


@pytest.mark.parametrize("seed", range(3))
def test_four_samples_get_the_flexible_model_only_where_it_predicts_better(seed):
    random = np.random.default_rng(seed)
    truth = random.normal(0, 5, (4, 500))
    values = nested(measure(random, truth), 400)
    model, choice = chosen(frames(values))
    assert (model, choice["reason"]) == ("linear", "held_out")
    values[1] = np.logaddexp2(9, 9 + 0.75 * truth) + random.normal(0, 0.5, truth.shape)
    model, choice = chosen(frames(values))
    assert model == "flexible" and choice["rmse"]["flexible"] < choice["rmse"]["linear"]


@pytest.mark.parametrize("names", [("qpcr", "microarray"), ("qpcr", "microarray", "rnaseq")])
def test_enough_shared_samples_get_the_cohort_model_as_if_by_name(names):
    tables = cohort(8, names)
    assert chosen(tables) == (
        "cohort",
        {"reason": "shared_samples", "n_shared": 8, "options": [], "rmse": {}},
    )
    assert_identical(fastcal.calibrate(tables, model="auto"), fastcal.calibrate(tables, model="cohort"))


def test_a_small_bridge_gets_the_cohort_model_since_no_other_gives_every_sample_levels():
    tables = cohort(12)
    tables["qpcr"] = tables["qpcr"][:, :6]
    model, choice = chosen(tables)
    assert (model, choice["reason"], choice["n_shared"]) == ("cohort", "design", 5)


def test_too_few_anchors_leave_the_linear_model():
    model, choice = chosen(frames(small(sizes=(30, 300))))
    assert (model, choice["reason"]) == ("linear", "few_anchors")


@pytest.mark.parametrize("options", [{"fit_range": (-6, 6)}, {"pool": True}])
def test_an_option_of_the_linear_model_steers_the_choice_and_takes_effect(options):
    model, choice = chosen(tables := cohort(8), **options)
    assert (model, choice["reason"], choice["options"]) == ("linear", "options", list(options))
    assert_identical(fastcal.calibrate(tables, model="auto", **options), fastcal.calibrate(tables, **options))


def test_a_linear_result_knows_whether_auto_would_take_the_cohort_model():
    ranged = cohort_model_in_reach(analysis_of(fastcal.calibrate(cohort(9), fit_range=(-6, 6))))
    assert (ranged.model, ranged.n_shared, ranged.options) == ("cohort", 9, ["fit_range"])
    assert cohort_model_in_reach(analysis_of(fastcal.calibrate(cohort(7)))) is None
    assert cohort_model_in_reach(analysis_of(fastcal.calibrate(cohort(9), model="cohort"))) is None


def test_options_of_two_models_are_refused_by_name():
    tables = cohort(8)
    tables["rnaseq"] = fastcal.Platform(tables["rnaseq"], relative=True)
    with pytest.raises(fastcal.InputError, match=r"`pool=.*linear.*`relative=.*cohort.*No model takes both"):
        chosen(tables, pool=True)


def test_a_stored_calibration_brings_its_own_model():
    model, choice = chosen(tables := cohort(8), using=fastcal.calibrate(tables))
    assert (model, choice["reason"]) == ("linear", "stored")


def test_tables_that_no_model_can_fit_are_told_what_each_lacks():
    with pytest.raises(fastcal.InputError, match=r"finds no model.*`variance_ratio=`.*There are 3"):
        chosen(cohort(3, ("qpcr", "microarray")))


@pytest.mark.parametrize("n_platforms", [2, 3])
@pytest.mark.parametrize(
    ("folder", "names"),
    [("tcga_gbm", ["rnaseq", "u133a", "huex"]), ("nci60", ["agilent", "u133a", "u133plus2"])],
)
def test_real_cohorts_get_the_cohort_model(shared, folder, names, n_platforms):
    tables = {name: read_tsv(shared / f"data/{folder}/{name}.tsv.gz") for name in names[:n_platforms]}
    some = {name: table.filter(pl.col("gene") < "D") for name, table in tables.items()}
    assert chosen(some, reference=names[0])[0] == "cohort"
