import logging

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastcal
from fastcal.dataset.labels import names_labels
from fastcal.differential.groups.formula import formula_matrix
from tests.cohorts import frames, measure, nested

TISSUES = np.array(["Non-Small Cell Lung", "colon", "skin"])[np.arange(24) % 3]
DOSES = np.arange(24) // 6
SHEET = pl.DataFrame(
    {
        "sample": [f"s{place}" for place in range(24)],
        "tissue": TISSUES,
        "dose (mg)": DOSES,
        "tumor.size": np.arange(24) ** 2 % 11 + 1,
        "tumor_percent": np.arange(24) * 7 % 24,
        "class": ["a", "b"] * 12,
        "batch": np.arange(24) // 3 % 4,
        "organ": np.arange(24) % 3 == 0,
        "species": "human",
    }
).with_columns(column="sample")


@pytest.fixture(scope="module")
def result():
    """Genes 0 to 49 are higher by 2 in the colon, and 50 to 99 rise by 0.5 a milligram."""
    random = np.random.default_rng(0)
    truth = random.normal(0, 5, 1000) + random.normal(0, 0.2, (24, 1000))
    truth[TISSUES == "colon", :50] += 2
    truth[:, 50:100] += 0.5 * DOSES[:, None]
    return fastcal.calibrate(frames(nested(measure(random, truth, shared=0.9), 400, 700)), samples=SHEET)


def test_a_number_gets_its_change_per_unit(result):
    table = result.regress("~ tissue + dose (mg)", term="`dose (mg)`")
    assert table["log2_fold_change"][50:100].mean() == pytest.approx(0.5, abs=0.03)
    assert table["significant"][50:100].all() and table["significant"].sum() < 58


def test_a_factor_gets_an_f_test_without_a_fold_change(result):
    table = result.regress("~ `dose (mg)` + tissue", term="tissue")
    assert table["significant"][:50].all() and table["significant"].sum() < 58
    assert table["log2_fold_change"].null_count() == table["se"].null_count() == 1000


def test_a_contrast_may_name_any_level(result):
    table = result.regress(
        "~ tissue", contrast="(tissue[Non-Small Cell Lung] + tissue[skin]) / 2 - tissue[colon]"
    )
    assert table["log2_fold_change"][:50].mean() == pytest.approx(-2, abs=0.1)


@pytest.mark.parametrize(
    ("design", "same"),
    [
        ("~ log(tumor.size)", "~ I(log2(`tumor.size`) * 3 + 1)"),
        ("~ tumor.size", "scale(Tumor.Size)"),
        ("~ C(class)", "~ 0 + class"),
        ("~ batch", "~ factor(batch)"),
        ("~ tumor.size + I(tumor.size^2)", "~ center(tumor.size) + I(tumor.size * tumor.size)"),
        ("~ ns(tumor_percent, 3)", "~ ns(tumor_percent, df=3)"),
    ],
)
def test_formulas_that_mean_the_same_give_the_same_p_values(result, design, same):
    first, second = (result.regress(formula)["p_value"].to_numpy() for formula in (design, same))
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_a_comparison_of_groups_is_a_regression(result):
    plain = result.compare("b", "a", by="class", adjust=["batch", "tumor.size"])
    assert_frame_equal(plain, result.compare("b", "a", by="class", design="~ batch + tumor.size"))
    assert_frame_equal(plain, result.compare("b", "a", by="class", design="~ 0 + class + batch + tumor.size"))
    assert_frame_equal(plain, result.regress("~ class + batch + tumor.size", term="class"))


@pytest.mark.parametrize(("against", "firsts"), [("skin", 2), (None, 3)])
def test_many_groups_in_one_pass_get_what_each_would_alone(result, tmp_path, against, firsts):
    counts = result.compare_many(by="tissue", against=against, adjust=["batch"], out=tmp_path / "all.parquet")
    assert counts.height == firsts
    for first, second, _, n_significant in counts.rows():
        alone = result.compare(first, second, by="tissue", adjust=["batch"])
        rows = pl.read_parquet(tmp_path / "all.parquet").filter(first=first, second=against or "rest")
        assert_frame_equal(rows.drop("first", "second"), alone)
        assert n_significant == alone["significant"].sum()


def test_it_says_whether_a_column_is_numbers_or_labels(result, caplog):
    with caplog.at_level(logging.INFO, "fastcal"):
        result.regress("~ batch + tumor_percent")
        result.compare("a", "b", by="class", adjust=["tumor_percent"])
    assert "'batch' is taken as labels: 4 categories" in caplog.text
    assert "'tumor_percent' is taken as a number" in caplog.text
    assert "Adjusted for 'tumor_percent' as a number" in caplog.text


def test_only_whole_words_make_a_column_labels():
    labels = (
        "batch,Batch2,seq_batch,batch.rna,patientID,subjectid,plate number,run_date,center,sample_id,Lane,"
        "batches,pairing,patient_barcode"
    )
    amounts = (
        "tumor_percent,patient_age,mouse weight,repair,platelets,parasite,reads_per_lane,batch_size,lipid"
    )
    assert all(map(names_labels, labels.split(","))) and not any(map(names_labels, amounts.split(",")))


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("~ tissue + organ", {}, "'organ' is confounded with 'tissue'"),
        ("~ C(tumor_percent)", {}, "no residual degrees of freedom"),
        ("~ tissue + age", {}, "No column 'age'"),
        ("~ tissue", {"term": "batch"}, "'batch' is not one term of the design. Its terms are 'tissue'"),
        ("~ tissue", {"contrast": "tissue[colon] - tissue[bone]"}, r"names 'tissue\[bone\]'"),
        ("~ 0 + tissue", {"contrast": "tissue[colon]"}, "a level and not a difference"),
        ("~ class", {"contrast": "class[a] + class[b]"}, "a level and not a difference"),
        ("~ class", {"contrast": "class[a] * class[b]"}, "cannot be read as a contrast"),
        ("~ class", {"contrast": "class[b] - 1"}, "cannot be read as a contrast"),
        ("~ class", {"contrast": "class[b]", "term": "class"}, "cannot be combined"),
        ("~ tissue", {"min_fold_change": 2}, "no single fold change"),
        ("~ species", {}, "'species' is 'human' in all"),
        ("~ log(`dose (mg)`)", {}, "not a finite number for 6"),
        ("~ log(tissue)", {}, "column 'tissue'"),
        ("~ 0 + tumor.size", {}, "no intercept"),
        ("level ~ tissue", {}, "has a left side"),
        ("~ tissue +", {}, "cannot be read as a formula"),
        ("~ (tissue + class + batch)^40", {}, "Use fewer"),
        ("~ 1", {}, "nothing to test"),
    ],
)
def test_a_design_that_cannot_be_tested_gets_an_error_that_says_why(result, design, options, message):
    with pytest.raises(fastcal.InputError, match=message):
        result.regress(design, **options)


@pytest.mark.parametrize(
    "code",
    [
        "open('made', 'w')",
        "I(open('made', 'w'))",
        "{open('made', 'w')}",
        "np.save('made', batch)",
        "I(batch.tofile('made'))",
        "I(batch)(batch)",
        "I(lambda: batch)",
        "C(batch, print(batch))",
    ],
)
def test_a_formula_cannot_run_code(result, tmp_path, monkeypatch, code):
    monkeypatch.chdir(tmp_path)
    for design, options in (f"~ {code}", {}), ("~ class", {"term": code}), ("~ class", {"contrast": code}):
        with pytest.raises(fastcal.InputError):
            result.regress(design, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["~ arm + age", "~ 0 + arm + age"])
def test_a_formula_gives_its_matrix_before_there_is_a_result(text):
    details = {"arm": ["b", "a", None, "b", "c"], "age": ["30", "40", "50", "60", "70"]}
    matrix, names = formula_matrix(text, list("zyxwv"), details, range(4))
    assert names == ["arm[b]", "age"]
    np.testing.assert_array_equal(matrix, [[1, 30], [0, 40], [np.nan] * 2, [1, 60], [np.nan] * 2])
    assert formula_matrix("~ 1", list("zyxwv"), {}, range(4))[0].shape == (5, 0)
