"""A stored cohort's parameters, applied to new samples."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bench.studies.cohort_data import simulated

COHORT = simulated(1000, 46, seed=0, n_panel=1000)
ARRAY = COHORT.values["microarray"]
# One probe lies on its floor, where it follows the sample's loading and a fiftieth of the gene's changes.
ARRAY[0] = ARRAY.mean(axis=0) + 0.02 * COHORT.truth[0] + np.random.default_rng(1).normal(0, 0.01, 46)


def part(samples, *platforms):
    values = {name: COHORT.values[name][:, samples] for name in platforms or COHORT.values}
    names = [COHORT.samples[sample] for sample in samples]
    return replace(COHORT, samples=names, values=values, truth=COHORT.truth[:, samples])


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return part(range(40)).calibrate(out=tmp_path_factory.mktemp("source"))


def test_a_sample_of_the_cohort_gets_its_stored_levels(source):
    one = part([3])
    assert_array_equal(one.matrix(one.calibrate(using=source).levels()), one.matrix(source.levels()))


@pytest.mark.parametrize("platforms", [["rnaseq"], ["microarray", "rnaseq"]])
def test_a_new_samples_levels_do_not_depend_on_the_others_given(source, platforms):
    alone = part([40], *platforms)
    together = part(range(40, 46)).hiding(**{name: [0] for name in COHORT.values if name not in platforms})
    results = alone.calibrate(using=source), together.calibrate(using=source)
    assert_array_equal(*(alone.matrix(result.levels()) for result in results))
    assert_array_equal(*(alone.matrix(result.standard_errors(relative=True)) for result in results))


def test_new_samples_of_one_platform_get_honest_errors_and_no_flag(source):
    new = part(range(40, 46), "microarray")
    result, stored = new.calibrate(using=source), part(range(40))
    height_error = (stored.matrix(source.levels()) - stored.truth).mean(axis=1, keepdims=True)
    error = new.matrix(result.levels()) - new.truth - height_error
    assert 0.93 < np.mean(np.abs(error) <= 1.96 * new.matrix(result.standard_errors(relative=True))) < 0.97
    assert not result.samples["flags"].list.contains("unlike_cohort").any()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda values: values + np.random.default_rng(2).normal(0, 1, (1000, 1)),
        lambda values: values * np.log(2),
    ],
    ids=["a new batch", "another base"],
)
def test_a_sample_that_fits_the_stored_cohort_badly_is_flagged(source, spoil):
    new = part([40], "rnaseq")
    result = new.with_values(rnaseq=spoil(new.values["rnaseq"])).calibrate(using=source)
    assert "unlike_cohort" in result.samples["flags"].item()


def test_a_probe_that_leaves_its_floor_is_read_at_a_sound_probes_slope(source):
    new = part([40], "microarray")
    on_floor = new.matrix(new.calibrate(using=source).levels())[0, 0]
    new.values["microarray"][0] += 0.7 * 5
    assert 3 < new.matrix(new.calibrate(using=source).levels())[0, 0] - on_floor < 10


def test_too_few_genes_to_find_the_loading_widen_the_errors(source):
    new = part(range(46), "rnaseq")
    whole = new.calibrate(using=source)
    new.values["rnaseq"][5:] = np.nan
    few = new.calibrate(using=source)
    moved = (new.matrix(few.levels()) - new.matrix(whole.levels()))[1:5]
    errors = [new.matrix(own.standard_errors(relative=True))[1:5] for own in (few, whole)]
    assert 2 / 3 < np.sqrt(np.mean(errors[0] ** 2 - errors[1] ** 2) / np.mean(moved**2)) < 3 / 2
