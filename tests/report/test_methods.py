from pathlib import Path

import polars as pl
import pytest

import fastcal
from fastcal import InputError


@pytest.fixture(scope="module")
def cohort(files):
    return fastcal.calibrate(files.platforms, samples=files.samples, model="cohort")


def test_the_paper_is_cited_for_its_own_model_and_no_other(stored, cohort, tmp_path):
    assert "(Sun, Kuczek and Zhu 2014)" in stored.methods() and "8:1022-1044" in stored.methods()
    assert "cohort model" in cohort.methods() and f"fastcal {fastcal.__version__}" in cohort.methods()
    cohort.report(page := tmp_path / "report.html")
    assert "1,000 genes in 12 samples" in page.read_text() and "Kuczek" not in page.read_text()


def test_it_says_what_was_done_to_each_platform_and_that_a_calibration_was_reused(files, cohort):
    counts = pl.read_parquet(files.platforms["rnaseq"]).with_columns(pl.col(pl.Float64).exp().round())
    platforms = files.platforms | {"rnaseq": fastcal.Platform(counts, scale="counts", tmm=True)}
    assert "TMM (Robinson and Oshlack 2010)" in fastcal.calibrate(platforms).methods()
    reused = fastcal.calibrate(files.platforms, using=cohort).methods()
    assert "without refitting" in reused and "as those of the earlier samples" in reused
    assert "TMM" not in cohort.methods() and "refitting" not in cohort.methods()


def test_it_says_how_samples_were_normalised_and_batches_joined(files, cohort):
    one = {"rnaseq": files.platforms["rnaseq"]}
    sheet = pl.read_csv(files.samples, separator="\t").with_columns(plate=pl.int_range(pl.len()) % 3)
    gene = pl.read_parquet(one["rnaseq"])["gene"][0]

    def said(**options):
        return fastcal.calibrate(one, samples=sheet, batch="plate", alike="~ group", **options).methods()

    for words in "batch, as given by 'plate'", "alike apart from '~ group'", "nothing was removed":
        assert words in said() and words not in cohort.methods()
    assert "as far as there was evidence" in cohort.methods()
    assert "typical gene to be unchanged" in said(normalise="typical")
    assert f"housekeeping genes {gene} and" in said(normalise="housekeeping", housekeeping=[gene])


def test_it_describes_the_test_that_was_run(cohort):
    groups = cohort.methods(cohort.compare("treated", "control", by="group", fdr=0.1, min_fold_change=1.5))
    for said in "'treated' and 'control' of 'group'", "Smyth 2004, Stat", "rate of 0.1", "fold change of 1.5":
        assert said in groups
    two_samples = cohort.methods(cohort.compare("S1", "S2"))
    assert "z-test" in two_samples and "Smyth" not in two_samples
    assert "'~ group'" in cohort.methods(cohort.regress("~ group", term="group"))
    assert "false discovery" not in cohort.methods()


def test_it_describes_subjects_and_meta_analyses(cli, files, tmp_path):
    samples = pl.read_csv(files.samples, separator="\t")
    place = pl.int_range(pl.len()).over("group")
    sheet = samples.with_columns(
        subject=pl.format("{}{}", "group", place // 2), study=pl.format("s{}", place % 2)
    )
    result = fastcal.calibrate(files.platforms, samples=sheet, model="cohort", out=tmp_path / "result")
    said = {}
    for name, flag, value in ("subjects", "--design", "~ (1|subject)"), ("studies", "--meta", "study"):
        table = tmp_path / f"{name}.tsv"
        cli("compare", result.path, "treated", "control", "--by", "group", flag, value, "--out", table)
        said[name] = cli("methods", result.path, "--comparison", table).out
    assert "random intercept" in said["subjects"] and "DerSimonian" not in said["subjects"]
    assert "level of 'study'" in said["studies"] and "Controlled Clinical Trials" in said["studies"]
    assert "random intercept" not in said["studies"]


def test_a_comparison_of_another_result_or_of_unknown_origin_is_refused(stored, cohort):
    table = stored.compare("treated", "control", by="group")
    with pytest.raises(InputError, match="another result"):
        cohort.methods(table)
    with pytest.raises(InputError, match="does not say how it was made"):
        stored.methods(table[:500])


def test_an_old_result_is_described_as_it_was_made(cli):
    folder = Path(__file__).parents[1] / "store/formats/v2/cohort"
    printed = cli("methods", folder).out
    assert "taking the typical gene to be unchanged" in printed
    assert f"fastcal {fastcal.load(folder).manifest['fastcal_version']}" in printed
