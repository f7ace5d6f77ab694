"""`(1|subject)`, and the warning where it is lacking."""

import logging

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import fastcal
from bench.studies import blocks
from bench.studies.blocks import MIXED
from fastcal.differential.groups.columns import Cohort, Columns
from fastcal.differential.groups.fits import GeneFits, Unevenness
from fastcal.differential.groups.formula import formula_matrix
from fastcal.differential.groups.hypothesis import formula_regression
from fastcal.differential.table import t_test
from tests.cohorts import matrix_of
from tests.oracles import answers

VISITS = answers.read("subjects_sheet").drop("gene").cast(str).to_dict(as_series=False)
NAMES = [f"s{place}" for place in range(42)]


def regression_of(design, term=None):
    return formula_regression(Columns(Cohort(NAMES, ["ok"] * 42), VISITS), design, term, None)[0]


def fitted(regression, levels, weights=None):
    fits = GeneFits(regression, np.full(levels.shape[1], 7.0))
    for span in slice(0, 10), slice(10, 42):
        fits.add(span, levels[span], None if weights is None else weights[span])
    return fits, fits.estimate(None, np.zeros((levels.shape[1], 0, 0)), np.ones(levels.shape[1]))


@pytest.mark.parametrize("term", ["arm", "dose", "time"])
def test_a_gene_with_none_to_borrow_from_is_fitted_as_lmertest_fits_it_with_missing_visits(term):
    regression = regression_of("~ C(time) + C(arm) + dose + (1|subject)", term)
    levels, rows = matrix_of(answers.read("subjects_levels")), []
    for level in levels.T:
        fits, found = fitted(regression, level[:, None])
        variance, df = found.t_variance(0, np.inf)
        single = found.coefficients[0], variance**0.5
        tested = (
            fits.f_test(found, *np.zeros((2, 2, 1)), Unevenness())
            if term == "time"
            else t_test(*single, df, 1)
        )
        rows.append(np.hstack([*single, *tested, df]))
    ours = pl.DataFrame(np.array(rows), ["change", "se", "statistic", "p", "df"], orient="row")
    theirs = answers.read("lmertest").filter(term=term)
    exact = ["statistic"] if term == "time" else ["change", "se", "statistic"]
    assert_allclose(ours[exact], theirs[exact], rtol=1e-4)
    # lmerTest takes its df from the observed information and not the expected, and gives a gene whose
    # subjects seem not to vary those of independent samples.
    ours, theirs = (own.filter(~theirs["singular"]) for own in (ours, theirs))
    assert_allclose(ours["p"], theirs["p"], rtol=0.1)
    assert term == "time" or (ours["df"] / theirs["df"] - 1).abs().median() < 0.02


def test_weighted_samples_are_fitted_as_by_the_whole_covariance_matrix():
    regression, random = regression_of("~ dose + C(arm) + (1|subject)"), np.random.default_rng(0)
    levels, weights = matrix_of(answers.read("subjects_levels")), random.lognormal(0, 0.7, (42, 40))
    (fits, found), same = fitted(regression, levels, weights), np.equal.outer(*[regression.subject.codes] * 2)
    for gene, within in enumerate(found.variances.variance[0]):
        seen = ~np.isnan(levels[:, gene])
        between = (within / found.weighing.scale[-1, gene] - within) / fits._sizes[-1]
        covariance = np.diag(within / weights[:, gene]) + same * between
        design = regression.matrix[seen]
        weighted = np.linalg.solve(covariance[seen][:, seen], design)
        inverse = np.linalg.inv(design.T @ weighted)
        se = inverse[-1, -1] ** 0.5
        assert found.t_variance(0, np.inf)[0][gene] ** 0.5 == pytest.approx(se, rel=0.01)
        assert abs(found.coefficients[0, gene] - inverse[-1] @ weighted.T @ levels[seen, gene]) < 0.01 * se


@pytest.mark.parametrize(
    "design",
    ["~ ( 1 | subject ) + dose", "~ dose + (1|factor(subject))", "dose + time + (1|`subject`) - time"],
)
def test_the_random_term_may_stand_anywhere(design):
    regression = regression_of(design)
    assert regression.matrix.shape == (42, 2) and len(regression.subject.levels) == 14


@pytest.mark.parametrize(
    "term",
    [
        "(time|subject)",
        "(1 + time|subject)",
        "(0|subject)",
        "(1||subject)",
        "(1|arm/subject)",
        "(1|arm:subject)",
        "(1|subject) + (1|time)",
        "time * (1|subject)",
        "(1|subject):time",
        "(time + (1|subject) + arm)^2",
        "time - (1|subject)",
        "1|subject",
    ],
)
def test_any_other_random_term_is_refused(term):
    with pytest.raises(fastcal.InputError, match="There can be one, an intercept for one column"):
        regression_of(f"~ dose + {term}")


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("~ C(subject) + dose + (1|subject)", "tell all 14 values of 'subject' apart"),
        ("~ C(arm) + (1|arm)", "tell all 2 values of 'arm' apart"),
        ("~ (1|subject)", "nothing to test"),
        ("~ dose + (1|patient)", "No column 'patient'"),
    ],
)
def test_a_random_term_that_cannot_be_estimated_is_refused(design, message):
    with pytest.raises(fastcal.InputError, match=message):
        regression_of(design)


def test_only_a_test_takes_a_random_term():
    with pytest.raises(fastcal.InputError, match="only a test"):
        formula_matrix("~ dose + (1|subject)", NAMES, VISITS, range(42))


@pytest.fixture(scope="module")
def cohort():
    """The result, and a sheet in which a subject's samples are not neighbours."""
    simulation, sheet, _ = blocks.visits(0, 600, 12)
    order = np.arange(36).reshape(2, 6, 3).swapaxes(1, 2).ravel()
    simulation.change = simulation.change[:, order]
    sheet = sheet[order].with_columns(sample=sheet["sample"], rack=pl.int_range(36) // 3)
    return simulation, blocks.on_two_platforms(simulation), sheet


def test_compare_and_regress_agree_and_chunks_and_threads_change_no_bit(cohort):
    simulation, result, sheet = cohort
    table = result.compare("y", "x", by="group", design="~ time + (1|subject)", samples=sheet, threads=1)
    assert_frame_equal(table, result.regress(MIXED, term="group", samples=sheet))
    in_fives = simulation.calibrate(chunk_size=5)
    again = in_fives.compare("y", "x", by="group", design="~ time + (1|subject)", samples=sheet, threads=3)
    assert_frame_equal(table, again, check_exact=True)


def test_many_comparisons_get_what_each_would_alone(cohort, tmp_path):
    _, result, sheet = cohort
    options = {"by": "time", "design": "~ (1|subject)", "samples": sheet[2:]}
    result.compare_many(against="T0", out=tmp_path / "all.parquet", **options)
    found = pl.read_parquet(tmp_path / "all.parquet").filter(first="T2").drop("first", "second")
    assert_frame_equal(found, result.compare("T2", "T0", **options), check_exact=True)


def test_subjects_of_one_sample_each_are_tested_as_independent(cohort, caplog):
    _, result, sheet = cohort
    once = sheet.filter(time="T0")
    table = result.regress("~ group + (1|subject)", samples=once)
    assert "No two of these samples have the same 'subject'" in caplog.text
    some = once.select("sample", arm=pl.Series(["x"] * 6 + ["y"] * 6))
    assert_frame_equal(table, result.regress("~ arm", samples=some))


def test_a_nested_column_is_named_only_if_its_samples_are_alike_and_the_design_lacks_it(cohort, caplog):
    _, result, sheet = cohort
    caplog.set_level(logging.WARNING)
    result.compare("x", "y", by="group", samples=sheet)
    assert "Samples with the same 'subject' are more alike" in caplog.text and "rack" not in caplog.text
    caplog.clear()
    result.regress(MIXED, term="group", samples=sheet)
    result.regress("~ time", samples=sheet.drop("rack"))
    assert "more alike" not in caplog.text


def test_a_block_of_subjects_is_named_too(caplog):
    simulation, sheet, _ = blocks.visits(0, 600)
    family = np.arange(72) // 9
    sheet = sheet.with_columns(family=family, ward=np.arange(72) // 3 % 3 + np.arange(72) // 36 * 3)
    simulation.change += simulation.random.normal(0, 0.3, (600, 8))[:, family]
    blocks.on_two_platforms(simulation).regress(MIXED, term="group", samples=sheet)
    assert "the same 'family' are more alike" in caplog.text and "ward" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("study", [own for own in blocks.STUDIES if own.targets], ids=lambda own: own.name)
def test_subjects_and_studies_meet_their_targets(request, study):
    data = request.getfixturevalue("shared") / "data" if study.needs_data else None
    assert study.misses(study(data=data)) == {}


def test_terms_within_subjects_do_not_hide_that_a_small_group_of_subjects_varies_more():
    cohort, sheet, _ = blocks.visits(0, 2000)
    is_few = np.arange(72) < 9
    cohort.change[:, is_few] *= 2
    table = blocks.on_two_platforms(cohort).regress(
        "~ time * few + (1|subject)", term="few", samples=sheet.with_columns(few=is_few)
    )
    assert (table["p_value"] < 0.05).mean() in blocks.NOMINAL
