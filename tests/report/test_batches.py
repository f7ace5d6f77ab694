"""What the summary, the page and an export say of batches and of normalisation."""

import html
import re

import numpy as np
import polars as pl
import pytest

import fastcal
from bench.studies.simulation import Simulation
from tests.models.cohort.test_batches import calibrate, inputs, on_plates


def rows_of(page, heading):
    body = page.partition(heading)[2].partition("<tbody>")[2].partition("</tbody>")[0]
    return [html.unescape(row).strip().split("<td>")[1:] for row in body.split("<tr>")[1:]]


def detectable(result):
    """Now, with twice the repeats, and with any number of samples."""
    (row,) = rows_of(result.report(), "What the repeats can detect")
    return [float(cell) for cell in row[2:]]


def bridged(n_shared, **options):
    """The groups x and y are each on one platform."""
    cohort = Simulation(0, 600, x=40, y=40, both=n_shared)
    cohort.measure("rnaseq", cohort.members("x", "both"), noise=0.4)
    cohort.measure("array", cohort.members("y", "both"), noise=0.4, slope=0.8)
    return cohort.calibrate(**options)


def plates(n_controls):
    return calibrate(on_plates((40, 40), n_controls))


@pytest.fixture(scope="module")
def result():
    return calibrate(on_plates())


@pytest.fixture(scope="module")
def page(result):
    return result.report()


@pytest.fixture(scope="module")
def studies():
    return calibrate(on_plates(controls=0), alike="~ 1")


def test_the_page_shows_the_batches_share_of_the_variance_fall_towards_chance(page):
    shares = re.search(r"batches make up (\d+)% .* and (\d+)% .*\nChance alone gives about (\d+)%", page)
    before, after, by_chance = map(int, shares.groups())
    assert before > 2 * by_chance and after < 1.5 * by_chance
    assert "between the platforms" not in page


def test_the_batches_have_one_figure_of_their_own(result):
    figures = result.figures()
    legend = [text.get_text() for text in figures["batches"].axes[-1].get_legend().get_texts()]
    assert legend == ["P0", "P1", "P2", "P3", "(several)"] and "components/batch" not in figures
    assert calibrate(on_plates((2,) * 30, 2, 100)).figures()["batches"].axes[-1].get_legend() is None


def test_the_page_has_each_batchs_offset_and_error(result, page):
    own = result.batch_parameters.filter(batch="P2").select((pl.col("offset", "se") ** 2).mean().sqrt())
    assert rows_of(page, "<h2>Batches")[2] == ["P2 (array)", "15", "3", *(f"{x:.2f}" for x in own.row(0))]


@pytest.mark.parametrize(("design", "n_repeats"), [(plates, 2), (bridged, 8)])
def test_the_detectable_change_is_that_of_the_test_now_and_with_twice_the_repeats(design, n_repeats):
    few, many = design(n_repeats), design(2 * n_repeats)
    now, doubled, limit = detectable(few)
    tested = [2.8 * own.compare("x", "y", by="group")["se"].median() for own in (few, many)]
    assert [now, doubled] == pytest.approx(tested, rel=0.1) and 0.5 * now < limit < now


def test_batches_that_are_only_taken_to_be_alike_can_detect_nothing(studies):
    assert rows_of(studies.report(), "can detect")[0][2:] == ["none: no repeat joins them", "", ""]


def test_the_summary_has_no_column_that_the_design_cannot_fill(result, studies):
    assert "shared" not in result.summary().lower() and "Reliability" in result.summary()
    assert "reliability" not in studies.summary().lower()


def test_one_batch_is_said_to_be_joined_to_nothing(caplog):
    calibrate(on_plates(controls=0), batch=None, alike="~ 1")
    assert "nothing was joined" in caplog.text


def test_labels_that_nothing_checks_are_not_vouched_for(result, caplog):
    caplog.set_level("INFO", "fastcal")
    result.identify()
    assert "No label could be checked" in caplog.text


def test_an_export_says_what_a_test_elsewhere_would_get_wrong(result, studies, tmp_path, caplog):
    caplog.clear()
    result.export(tmp_path / "plates.tsv")
    assert "will call too many genes" in caplog.text and "alike" not in caplog.text
    studies.export(tmp_path / "studies.tsv")
    assert "take that assumption for a finding" in caplog.text


def removed_and_kept(text):
    return np.array(re.findall(r"deviation of (\S+) log2 were removed, and of (\S+) kept", text), float)


@pytest.mark.parametrize("model", ["linear", "cohort"])
def test_the_page_says_what_normalisation_removed_and_kept_under_any_model(model):
    cohort = Simulation(0, 400, x=24, y=24)
    cohort.change += np.random.default_rng(1).normal(0, 0.6, 48)
    for name in "abc":
        cohort.measure(name, loading=0.3)
    result = cohort.calibrate(model=model)
    assert removed_and_kept(result.report()) == pytest.approx(np.tile([0.3, 0.6], (3, 1)), abs=0.12)
    assert ("to group tests, and not to the levels" in result.summary()) == (model == "linear")


def test_a_new_batch_is_flagged_or_joined_and_its_normalisation_is_told(cli, write, tmp_path):
    cohort = on_plates((24, 24, 24))
    is_new = pl.col("batch") == "P2"
    calibrate(cohort, ~is_new, out=tmp_path / "old")
    tables, sheet = inputs(cohort, is_new)
    files = write(tables["array"].write_csv(), "new.csv"), write(sheet.write_csv(), "sheet.csv")
    command = "calibrate", f"--platform=array={files[0]}", "--samples", files[1], "--using", tmp_path / "old"
    assert "the new samples differ from the stored cohort" in cli(*command, "--out", tmp_path / "a").err

    joined = cli(*command, "--batch", "batch", "--out", tmp_path / "b")
    assert "Warning" not in joined.err and "1 batch was joined to the stored cohort" in joined.out
    loadings = tables["array"].drop("gene").to_numpy().mean(axis=0)
    assert removed_and_kept(joined.out)[0] == pytest.approx([loadings.std(ddof=1), 0], abs=0.03)
    assert rows_of(fastcal.load(tmp_path / "b").report(), "<h2>Batches")[0][:3] == ["P2 (array)", "27", "3"]


def test_a_corrected_sheet_keeps_each_columns_batch(tmp_path):
    cohort = Simulation(0, 600, x=12, y=12)
    cohort.measure("rnaseq", batches=list("ab") * 12, batch_sd=0.3)
    cohort.measure("array", batches=list("uuvv") * 6, batch_sd=0.3)
    tables, right = cohort.tables(), cohort.calibrate(batch="batch")
    swap = {"array_0000": "array_0001", "array_0001": "array_0000"}
    tables["array"] = tables["array"].rename(swap)
    cohort.calibrate(tables, batch="batch").identify(corrected_sheet=(path := tmp_path / "corrected.tsv"))
    again = fastcal.calibrate(tables, samples=path, reference="rnaseq", batch="batch")
    assert np.allclose(cohort.matrix(again.levels()), cohort.matrix(right.levels()))
