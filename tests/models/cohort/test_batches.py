"""Batches: their offsets and errors, what joins them, and what is refused."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastcal
from bench.studies.cohort_data import centred
from bench.studies.simulation import Simulation
from fastcal.engine import job, planning
from tests.cohorts import assert_identical


def on_plates(sizes=(12, 12, 12, 12), controls=3, genes=600, seed=0):
    """The first half of the samples is the group x. The controls come last, and are on every plate."""
    total = sum(sizes)
    cohort = Simulation(seed, genes, x=total // 2, y=total - total // 2, control=controls)
    plates = np.arange(len(sizes))
    samples = [*range(total), *np.tile(cohort.members("control"), len(sizes))]
    batches = [f"P{plate}" for plate in (*plates.repeat(sizes), *plates.repeat(controls))]
    cohort.measure("array", samples, batches=batches, batch_sd=0.4)
    return cohort


def inputs(cohort, keep=None):
    sheet = cohort.sheets["array"] if keep is None else cohort.sheets["array"].filter(keep)
    return {"array": cohort.tables()["array"].select("gene", *sheet["column"])}, sheet


def calibrate(cohort, keep=None, **options):
    tables, sheet = inputs(cohort, keep)
    return fastcal.calibrate(tables, samples=sheet, **{"batch": "batch"} | options)


def coverage(cohort, result):
    error = centred(cohort.matrix(result.levels()) - cohort.truth)
    return np.mean(np.abs(error) <= 1.96 * cohort.matrix(result.standard_errors(relative=True)))


@pytest.mark.parametrize("sizes", [(12, 12, 12, 12), (40, 6, 1), (4,) * 20])
@pytest.mark.parametrize("alike", [None, "~ 1"])
def test_intervals_cover_whatever_the_batches_sizes(sizes, alike):
    cohort = on_plates(sizes)
    assert 0.92 < coverage(cohort, calibrate(cohort, alike=alike)) < 0.98


def test_offsets_are_stored_with_their_errors(tmp_path):
    calibrate(on_plates(), out=tmp_path)
    table = fastcal.load(tmp_path).batch_parameters
    assert table["batch"].unique().sort().to_list() == ["P0", "P1", "P2", "P3"]
    assert table["n_repeats"].unique().to_list() == [3]
    # Four offsets of 0.4 lie that far from their own mean.
    assert np.hypot(table["offset"].std(), table["se"].mean()) == pytest.approx(0.4 * np.sqrt(3 / 4), rel=0.1)


def test_a_run_hands_on_the_very_parameters_that_it_stores(tmp_path):
    tables, sheet = inputs(on_plates())
    tables["array"] = tables["array"].with_columns(
        pl.when(pl.int_range(pl.len()) >= 5).then(pl.exclude("gene")).name.keep()
    )
    ran = fastcal.calibrate(tables, samples=sheet, batch="batch", out=tmp_path)
    for name in "genes", "batches":
        handed, read = (getattr(one._analysis.calibration, name) for one in (ran, fastcal.load(tmp_path)))
        assert not read.present.all()
        np.testing.assert_equal(vars(handed), vars(read))


def test_a_test_does_not_depend_on_what_is_taken_to_be_alike():
    cohort = on_plates()
    plain, alike = (calibrate(cohort, alike=own).compare("x", "y", by="group") for own in (None, "~ 1"))
    assert_frame_equal(plain, alike, rel_tol=1e-6)


def test_a_formula_keeps_the_difference_that_it_names():
    cohort = Simulation(0, 600, x=30, y=30)
    changed = cohort.some_genes(0.1)
    cohort.plant(changed, 2)
    cohort.measure("array", batches=np.repeat(list("abab"), [25, 5, 5, 25]).tolist(), batch_sd=0.4)

    def kept(formula):
        levels = cohort.matrix(calibrate(cohort, alike=formula).levels())[changed]
        return np.mean(levels[:, :30] - levels[:, 30:])

    assert kept("~ group") == pytest.approx(2, abs=0.15) and kept("~ 1") < 1.5


def test_without_repeats_levels_are_not_shrunk_and_two_samples_are_not_tested():
    result = calibrate(cohort := on_plates(controls=0), alike="~ 1")
    assert result.gene_parameters["flags"].list.contains("bounded_noise").all()
    assert np.allclose(
        np.diff(cohort.matrix(result.levels())[:, :12]), np.diff(cohort.values["array"][:, :12])
    )
    with pytest.raises(fastcal.InputError, match="no repeats tell its noise"):
        result.compare(*cohort.samples[:2])
    with pytest.raises(fastcal.InputError, match=r"confounded with the batches 'P0 .*P3"):
        result.compare("x", "y", by="group")


def test_unjoined_batches_are_named_with_both_ways_out():
    keep = (pl.col("batch") != "P2") | (pl.col("group") != "control")
    with pytest.raises(fastcal.InputError, match=r"joins the batches 'P2 .*a control.*alike='~ 1'"):
        calibrate(on_plates(), keep)


def test_a_formula_that_is_confounded_with_the_batches_is_refused():
    with pytest.raises(fastcal.InputError, match="confounded with the batches"):
        calibrate(on_plates(controls=0), alike="~ group")


def test_an_empty_batch_cell_is_named():
    tables, sheet = inputs(on_plates())
    emptied = sheet.with_columns(batch=pl.when(pl.int_range(pl.len()) != 5).then("batch"))
    with pytest.raises(fastcal.InputError, match=sheet["column"][5]):
        fastcal.calibrate(tables, samples=emptied, batch="batch")


def test_too_many_batches_are_refused(monkeypatch):
    monkeypatch.setattr(planning, "_MOST_BATCHES", 3)
    with pytest.raises(fastcal.InputError, match="gives 4 batches, over the limit of 3"):
        calibrate(on_plates())


@pytest.mark.parametrize("model", ["linear", "flexible"])
def test_another_model_that_is_named_is_refused(model):
    with pytest.raises(fastcal.InputError, match="cannot be combined with `batch=`"):
        calibrate(on_plates(), model=model)


def test_a_batch_may_lack_genes_and_so_may_its_controls():
    cohort = on_plates()
    sheet, values = cohort.sheets["array"], cohort.values["array"]
    is_last = (sheet["batch"] == "P3").to_numpy()
    values[:50, is_last] = np.nan
    values[50:100, is_last & (sheet["group"] == "control").to_numpy()] = np.nan
    result = calibrate(cohort)
    levels, errors = cohort.matrix(result.levels()), cohort.matrix(result.standard_errors(relative=True))
    assert np.isnan(levels[:50, 36:48]).all() and np.isfinite(levels[50:]).all()
    assert errors[50:100, 36:48].mean() > 1.2 * errors[100:, 36:48].mean()
    p_value = result.compare("x", "y", by="group")["p_value"]
    assert p_value.null_count() == 0 and (p_value[:100] < 0.05).mean() < 0.12


def test_batches_on_two_platforms_are_joined_through_each_other():
    cohort, random = Simulation(0, 600, x=30, y=30), np.random.default_rng(0)
    cohort.measure("rnaseq", batches=np.repeat(list("abc"), 20).tolist(), batch_sd=0.4)
    cohort.measure("array", slope=0.75, batches=random.choice(list("uvw"), 60).tolist(), batch_sd=0.4)
    result = cohort.calibrate(batch="batch")
    assert 0.92 < coverage(cohort, result) < 0.98
    assert 0.02 < (cohort.compare(result)["p_value"] < 0.05).mean() < 0.08


@pytest.mark.parametrize(("on_each", "most"), [(1, 1.0), (2, 0.98), (4, 0.98)])
def test_a_bridge_that_is_spread_over_the_plates_does_not_hide_the_noise(on_each, most):
    cohort = Simulation(0, 600, bridge=8 * on_each, x=40, y=40)
    cohort.measure("rnaseq", cohort.members("bridge", "x"), batches=["R"] * (8 * on_each + 40))
    plates = [f"P{place % 8}" for place in range(8 * on_each + 40)]
    cohort.measure("array", cohort.members("bridge", "y"), slope=0.75, batches=plates, batch_sd=0.4)
    result = cohort.calibrate(batch="batch")
    assert (
        0.92 < coverage(cohort, result) <= most and (cohort.compare(result)["p_value"] < 0.05).mean() < 0.07
    )


def test_platforms_that_are_all_relative_give_changes_about_zero():
    cohort = Simulation(0, 300, x=10, y=10)
    for name in "one", "two":
        cohort.measure(name)
    tables = {name: fastcal.Platform(table, relative=True) for name, table in cohort.tables().items()}
    result = fastcal.calibrate(
        tables, samples=pl.concat(cohort.sheets.values()), reference="one", model="cohort"
    )
    levels = cohort.matrix(result.levels())
    assert np.abs(levels.mean(axis=1)).max() < 0.1 and 0.92 < coverage(cohort, result) < 0.98


@pytest.mark.parametrize("alike", [None, "~ 1"])
def test_chunks_threads_a_cluster_and_an_interruption_change_no_bit(alike, cluster, tmp_path, monkeypatch):
    cohort = on_plates(controls=0 if alike else 2, genes=200)
    assert_identical(
        calibrate(cohort, alike=alike, out=tmp_path / "a", scheduler=cluster, chunk_size=7),
        calibrate(cohort, alike=alike),
    )
    monkeypatch.setattr(job, "BLOCK_SAMPLES", 10)

    def interrupt(done, total):
        if done >= 15:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        calibrate(cohort, alike=alike, out=tmp_path / "b", progress=interrupt)
    resumed = calibrate(cohort, alike=alike, out=tmp_path / "b", resume=True, threads=3)
    assert_identical(resumed, calibrate(cohort, alike=alike, threads=1))


class TestANewBatch:
    cohort = on_plates((24, 24, 24, 24))
    is_new, is_control = pl.col("batch") == "P3", pl.col("group") == "control"

    @pytest.fixture(scope="class")
    @classmethod
    def stored(cls):
        return calibrate(cls.cohort, ~cls.is_new)

    def errors(self, stored, new):
        names = self.cohort.samples
        level, se = (
            own.select(names[72:96]).to_numpy() for own in (new.levels(), new.standard_errors(relative=True))
        )
        of_gene = (stored.levels().select(names[:72]).to_numpy() - self.cohort.truth[:, :72]).mean(axis=1)
        return level - self.cohort.truth[:, 72:96] - of_gene[:, None], se

    @pytest.mark.parametrize("alike", [None, "~ 1"])
    def test_is_joined_by_the_samples_that_it_repeats_or_as_alike(self, stored, alike):
        keep = self.is_new & ~self.is_control if alike else self.is_new
        error, se = self.errors(stored, calibrate(self.cohort, keep, using=stored, alike=alike))
        assert error.std() < 0.3 and 0.92 < np.mean(np.abs(error) < 1.96 * se) < 0.99

    def test_that_nothing_joins_is_refused(self, stored):
        with pytest.raises(fastcal.InputError, match=r"joins the batches 'P3 .* to the stored cohort"):
            calibrate(self.cohort, self.is_new & ~self.is_control, using=stored)

    def test_that_is_not_named_is_noticed_and_gets_wider_errors(self, stored, caplog):
        new = calibrate(self.cohort, self.is_new & ~self.is_control, using=stored, batch=None)
        error, se = self.errors(stored, new)
        assert "together, the new samples differ" in caplog.text and np.mean(np.abs(error) < 1.96 * se) > 0.85
        assert new.samples["flags"].list.contains("unlike_cohort").all()

    def test_is_not_needed_for_more_samples_of_a_stored_one(self, stored):
        again = calibrate(self.cohort, (pl.col("batch") == "P0") & ~self.is_control, using=stored)
        names = self.cohort.samples[:24]
        assert (
            np.std(again.levels(names).drop("gene").to_numpy() - stored.levels(names).drop("gene").to_numpy())
            < 0.1
        )


def test_controls_may_have_a_group_of_their_own_in_the_formula():
    cohort = Simulation(0, 600, x=30, y=30, control=2)
    changed = cohort.plant(cohort.some_genes(0.1), 2) > 0
    batches = np.repeat(list("ababab"), [25, 5, 5, 25, 2, 2]).tolist()
    cohort.measure("array", [*range(62), 60, 61], batches=batches, batch_sd=0.4)
    result = calibrate(cohort, alike="~ group")
    levels = cohort.matrix(result.levels())[changed]
    assert np.mean(levels[:, :30] - levels[:, 30:60]) == pytest.approx(2, abs=0.2)
    assert 0.92 < coverage(cohort, result) < 0.98


def test_auto_takes_the_cohort_model_for_the_batches_of_one_platform():
    assert "with `batch=`, no other is possible" in calibrate(on_plates(), model="auto").summary()


@pytest.mark.parametrize("sizes", [(20, 20), (12,) * 6])
def test_one_control_shows_the_noise_even_if_the_plates_samples_differ(sizes):
    cohort = Simulation(0, 1500, x=sum(sizes) // 2, y=sum(sizes) // 2, control=1)
    cohort.plant(cohort.some_genes(0.5), 1.0, both_ways=True)
    plates = np.arange(len(sizes))
    samples = [*range(sum(sizes)), *cohort.members("control").repeat(len(sizes))]
    cohort.measure(
        "array", samples, batches=[f"P{at}" for at in (*plates.repeat(sizes), *plates)], batch_sd=0.4
    )
    result = calibrate(cohort)
    true_noise = (cohort.values["array"] - cohort.truth[:, samples])[:, : sizes[0]]
    true_noise = (true_noise - np.median(true_noise, axis=0)).var(axis=1, ddof=1)
    assert 0.7 < result.gene_parameters["variance"].mean() / true_noise.mean() < 1.6
    assert 0.9 < coverage(cohort, result) < 0.98


@pytest.mark.parametrize("n_shared", [2, 3])
def test_a_few_controls_on_two_platforms_give_a_test_across_them(n_shared):
    cohort = Simulation(0, 1500, x=30, y=30, control=n_shared)
    changed = cohort.plant(cohort.some_genes(0.1), 2.0, both_ways=True) != 0
    cohort.measure("rnaseq", cohort.members("x", "control"))
    cohort.measure("array", cohort.members("y", "control"), slope=0.75)
    table = cohort.compare(cohort.calibrate(alike="~ 1"))
    assert 0.02 < (table["p_value"].filter(~changed) < 0.05).mean() < 0.07
    assert table["significant"].filter(changed).mean() > 0.7


@pytest.mark.parametrize(("n_plates", "controls"), [(6, 2), (8, 3)])
def test_a_control_that_is_swapped_on_one_plate_is_noticed(n_plates, controls):
    cohort = on_plates((12,) * n_plates, controls)
    assert "do not match" not in " ".join(calibrate(cohort).notes["message"])
    patient, control = 12, 12 * n_plates + controls
    cohort.values["array"][:, [patient, control]] = cohort.values["array"][:, [control, patient]]
    (text,) = calibrate(cohort).notes.filter(kind="discordant_repeats")["message"]
    assert "P1" in text and "P0" not in text
