"""`meta=`: a test within each study, pooled."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import fastcal
from bench.studies import blocks
from fastcal.statistics.random_effects import Studies, pool


@pytest.fixture(scope="module")
def cohort():
    simulation, sheet = blocks.four_studies(0, 600, 30, 30)
    return blocks.on_two_platforms(simulation), sheet.with_columns(arm=simulation.groups)


def meta(cohort, sheet=None, **options):
    return cohort[0].compare(
        "x", "y", by="arm", meta="study", samples=cohort[1] if sheet is None else sheet, **options
    )


def test_each_study_gets_its_own_test_and_the_pooled_columns_follow_from_those(cohort):
    result, sheet = cohort
    table, alone = meta(cohort), result.compare("x", "y", by="arm", samples=sheet.filter(study="B"))
    own = [f"{start}_{study}" for study in "ABCD" for start in ("log2_fold_change", "se")]
    assert table.columns == [*alone.columns, "i_squared", "heterogeneity_p", *own]
    assert_allclose(table["log2_fold_change_B", "se_B"], alone["log2_fold_change", "se"], atol=1e-9)
    change, se = (table[own[start::2]].to_numpy().T for start in (0, 1))
    usual = pool(Studies(change, se, se, se, np.eye(4)))
    assert_allclose(
        table["log2_fold_change", "i_squared", "heterogeneity_p"], np.transpose([*vars(usual).values()])
    )


def test_regress_pools_a_slope_though_each_study_has_its_own_range(cohort):
    result, sheet = cohort
    dose = (pl.col("arm") == "x") * 2 + pl.col("study").rank("dense") * 10
    table = result.regress("~ dose", meta="study", samples=sheet.with_columns(dose=dose))
    assert_allclose(2 * table["log2_fold_change"], meta(cohort)["log2_fold_change"], atol=0.02)


def test_a_study_that_lacks_a_group_and_a_sample_that_lacks_a_study_are_left_out_aloud(cohort, caplog):
    sheet = cohort[1].filter((pl.col("study") != "D") | (pl.col("arm") == "x"))
    table = meta(cohort, sheet.with_columns(study=pl.when(pl.col("sample") != "S0000").then("study")))
    assert "too small: 1 ('D')" in caplog.text
    assert "'study' has no single value for them: 1 ('S0000')" in caplog.text
    assert table["se_D"].null_count() == 600 and table["significant"][:30].mean() > 0.5


def test_what_cannot_be_pooled_is_refused(cohort):
    result, sheet = cohort
    with pytest.raises(fastcal.InputError, match=r"needs two or more studies .* 'x', 'y' cannot"):
        meta(cohort, sheet.with_columns(study="arm"))
    with pytest.raises(fastcal.InputError, match="An F test"):
        result.regress("~ study", meta="arm", samples=sheet)
    with pytest.raises(fastcal.InputError, match="are for groups"):
        result.compare("S0000", "S0001", meta="study")
    with pytest.raises(fastcal.InputError, match="in more than one 'study'"):
        meta(cohort, sheet.with_columns(subject=pl.int_range(160) // 2), design="~ (1|subject)")


def test_many_comparisons_share_their_columns_though_their_studies_differ(cohort, tmp_path):
    is_third = (pl.int_range(160) < 20) & (pl.col("study") != "A")
    sheet = cohort[1].with_columns(arm=pl.when(is_third).then(pl.lit("z")).otherwise("arm"))
    cohort[0].compare_many(against="y", by="arm", meta="study", samples=sheet, out=tmp_path / "all.parquet")
    found = pl.read_parquet(tmp_path / "all.parquet")
    assert_frame_equal(found.filter(first="x").drop("first", "second"), meta(cohort, sheet), check_exact=True)
    assert found.filter(first="z")["se_A"].null_count() == 600


def test_the_report_has_a_forest_for_the_top_genes_and_for_those_named(cohort, tmp_path):
    result, out = cohort[0], tmp_path / "meta.tsv"
    table = meta(cohort, out=out)
    figures = result.figures(comparison=out, genes=["G00040"])
    assert figures["forest"].axes[0].get_title("left") == table.sort("p_value")["gene"][0]
    (axes,), row = figures["forest/named"].axes, table.filter(gene="G00040").row(0, named=True)
    assert [label.get_text() for label in axes.get_yticklabels()] == [*"ABCD", "pooled"]
    assert_allclose(
        axes.lines[0].get_xdata().astype(float), [row[f"log2_fold_change_{own}"] for own in "ABCD"]
    )
    page = result.report(comparison=out, genes=["G00040"])
    assert "within each &#39;study&#39;" in page and "the genes that you named" in page
    assert "forest" not in result.figures(comparison=result.compare("x", "y", by="group"))
