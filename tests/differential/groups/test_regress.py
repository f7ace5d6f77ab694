import logging
import re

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
        ("~ I(tumor.size * 1e200)", {}, "not a finite number for 24"),
        ("~ I(tumor.size * 1e90):I(batch * 1e90)", {}, "too large or small"),
        ("~ ns(tumor.size, 1)", {}, "A curve needs 2 to 30"),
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


def sheet_of(**columns):
    return pl.DataFrame({"sample": SHEET["sample"], **columns})


def said(caplog, call, *arguments, **options):
    caplog.clear()
    with caplog.at_level(logging.INFO, "fastcal"):
        call(*arguments, **options)
    return caplog.text


@pytest.mark.parametrize(
    "word", ["Unknown", "[Not Evaluated]", "not collected", "--", "?", "missing: lost", "N/D"]
)
def test_a_word_for_missing_is_no_group_unless_it_is_asked_for(result, caplog, word):
    sheet = sheet_of(arm=["a", "b", word] * 8)
    text = said(caplog, result.compare, "a", "rest", by="arm", samples=sheet)
    assert "8 samples of 'a' against 8 of" in text and "taken as missing: 8" in text
    assert "in 16 samples, with a moderated t" in said(caplog, result.regress, "~ arm", samples=sheet)
    assert "against 8 of" in said(caplog, result.compare, "a", word, by="arm", samples=sheet)
    assert "in 24 samples" in said(
        caplog, result.regress, "~ arm", contrast=f"arm[{word}] - arm[a]", samples=sheet
    )


def test_a_mark_is_missing_among_numbers_and_a_group_among_words(result, caplog):
    sheet = sheet_of(diet=["ND", "HFD"] * 12, level=["ND", "1.5", "2", "4"] * 6)
    assert "in 24 samples" in said(caplog, result.regress, "~ diet", samples=sheet)
    assert "in 18 samples" in said(caplog, result.regress, "~ level", samples=sheet)


@pytest.mark.parametrize("mark", ["ND", "-", "-99"])
def test_a_third_group_that_may_mean_missing_gets_a_warning(result, caplog, mark):
    sheet = sheet_of(arm=["a", "b", mark] * 8)
    assert "taken as groups" in said(caplog, result.compare, "a", "rest", by="arm", samples=sheet)
    assert "taken as groups" not in said(caplog, result.compare, "a", mark, by="arm", samples=sheet)


@pytest.mark.parametrize(
    "slip", ["Wild type", "wild type.", "wild-type", "wildtype", "(wild type)", "'wild type"]
)
def test_a_slip_in_a_label_is_named_where_it_matters(result, slip):
    sheet = sheet_of(arm=[slip, *["wild type", "x", "y"] * 7, "x", "y"])
    for call in (
        lambda: result.regress("~ arm", samples=sheet),
        lambda: result.compare("x", "wild type", by="arm", samples=sheet),
        lambda: result.compare("a", "b", by="class", adjust=["arm"], samples=sheet),
    ):
        with pytest.raises(fastcal.InputError, match=f"{re.escape(slip)}.*differ only in"):
            call()
    assert result.compare("x", "rest", by="arm", samples=sheet)["p_value"].count() == 1000


@pytest.mark.parametrize("labels", ["0.5 0.50 2", "0.25 0.250 1", "P1 P01 P2"])
def test_zeros_make_no_further_group(result, labels):
    with pytest.raises(fastcal.InputError, match="differ only in letter case, punctuation or zeros"):
        result.regress("~ C(arm)", samples=sheet_of(arm=labels.split() * 8))


def test_a_misspelt_label_of_one_sample_gets_a_warning(result, caplog):
    sheet = sheet_of(arm=["contorl", "drug", *["control", "drug"] * 11])
    assert "(check the spelling): 1 ('contorl')" in said(caplog, result.regress, "~ arm", samples=sheet)


@pytest.mark.parametrize(
    "labels",
    ["AA Aa aa", "B/B B/b b/b", "ER+ ER- ER", "v1.5 v15 v1_5", "d-1 d1 d+1", "x0.05 x0.5 x50", "P1 P10 P100"],
)
def test_genotypes_and_signs_stay_apart(result, caplog, labels):
    assert "3 categories" in said(caplog, result.regress, "~ arm", samples=sheet_of(arm=labels.split() * 8))


@pytest.mark.parametrize(
    "values", [(0, 1, -9), (31, 58, 999), (1, 2, 9), (-1.5, 2, -99), (40, 90, -9), (0, 1, -7)]
)
def test_a_code_for_missing_is_no_amount_until_the_user_says_so(result, caplog, values):
    sheet = sheet_of(x=list(map(str, values)) * 8)
    with pytest.raises(fastcal.InputError, match=rf"holds {values[2]}, which may be a code.*I\(x\)"):
        result.regress("~ x", samples=sheet)
    assert "It is taken as an amount" in said(caplog, result.regress, "~ I(x)", samples=sheet)


def test_a_negative_code_does_not_join_the_rest(result):
    with pytest.raises(fastcal.InputError, match="holds -9"):
        result.compare("1", "rest", by="x", samples=sheet_of(x=[0, 1, -9] * 8))


@pytest.mark.parametrize("values", [(0, 1, 3, 9), (-7, 0, 7, 14), (-1, 0, 1, 2), (45, 60, 80, 99)])
def test_ordinary_amounts_are_no_codes(result, caplog, values):
    assert "WARNING" not in said(caplog, result.regress, "~ x", samples=sheet_of(x=values * 6))


def test_numbered_blocks_are_labels_and_an_unknown_count_gets_a_warning(result, caplog):
    blocks = "litter,Cage no,chip,flow_cell,replicate,family,participant,case,pid"
    assert all(map(names_labels, blocks.split(","))) and not names_labels("litter size")
    sheet = sheet_of(hutch=DOSES + 1, day=DOSES + 1)
    assert "If it numbers blocks" in said(caplog, result.regress, "~ hutch", samples=sheet)
    assert "WARNING" not in said(caplog, result.regress, "~ day", samples=sheet)


@pytest.mark.parametrize(
    "labels", [("0.25", "0.5"), ("-2", "-1"), (".25", ".5"), ("0.25 mg", "0.5 mg"), ("1e-3", "0.01")]
)
def test_the_lowest_number_is_the_baseline(result, caplog, labels):
    text = said(caplog, result.regress, "~ C(x)", samples=sheet_of(x=labels * 12))
    assert f"higher in '{labels[1]}' than in '{labels[0]}'" in text


@pytest.mark.parametrize(
    ("design", "contrast", "direction"),
    [
        ("~ 0 + class", None, "higher in 'b' than in 'a'"),
        (
            "~ tissue",
            "2 * Tissue[colon] - tissue[skin]",
            "higher in 'colon' than in 'Non-Small Cell Lung', 'skin'",
        ),
        ("~ log(tumor.size)", None, "a rise for each unit of 'log(tumor.size)'"),
        ("~ tumor.size * class", None, "a greater effect of 'tumor.size' with 'class'"),
    ],
)
def test_a_regression_says_which_way_a_change_runs(result, caplog, design, contrast, direction):
    assert f"A positive change is {direction}" in said(caplog, result.regress, design, contrast=contrast)


def test_one_platform_counts_only_its_own_samples(caplog):
    data = fastcal.simulate(genes=300, samples=16, qpcr_genes=100)
    fewer = data.platforms | {"microarray": data.platforms["microarray"][:, :13]}
    result = fastcal.calibrate(fewer, samples=data.samples, model="cohort")
    on_array = data.samples.filter(pl.col("sample").is_in(fewer["microarray"].columns)).unique("sample")
    treated, control = (on_array.filter(group=group).height for group in ("treated", "control"))
    text = said(caplog, result.compare, "treated", "control", by="group", platform="microarray")
    assert (
        f"{treated} samples of 'treated' against {control} of" in text and "not on this platform: 4" in text
    )


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("~ " + " * ".join(f"x{place}" for place in range(30)), "over 500 terms"),
        ("~ ((" + " + ".join(f"x{place}" for place in range(5)) + ")^5)^5", "over 500 terms"),
        ("~ " + ":".join(f"C(x{place})" for place in range(30)), "too many factors"),
        ("~ " + ":".join(f"C(x{place})" for place in range(8)), "coefficients for 24 samples"),
        ("~ " + "(" * 3000 + "x1" + ")" * 3000, "cannot be read"),
        ("~ " + "x1 + " * 3000 + "x2", "10,000 characters"),
        ("~ poly(x1, 1000000000)", "2 to 30 columns"),
    ],
    ids=range(7),
)
def test_a_huge_formula_is_refused_before_it_is_built(result, design, message):
    with pytest.raises(fastcal.InputError, match=message):
        result.regress(design, samples=sheet_of(**{f"x{place}": np.arange(24) for place in range(30)}))


def test_doubtful_numbers_are_refused_without_naming_an_option_of_tables(result):
    with pytest.raises(fastcal.InputError, match=r"tells which\. Write the numbers with a decimal point"):
        result.regress("~ cells", samples=sheet_of(cells=["1,200", "3,400"] * 12))


@pytest.mark.parametrize(
    ("counts", "knots"), [([2, 4, 4, 1, 1, 1], [0, 1, 2, 16]), ([9, 1, 1, 1, 1, 0], [0, 4 / 3, 10 / 3, 8])]
)
def test_a_spline_s_knots_are_quantiles_of_all_values_unless_those_coincide(caplog, counts, knots):
    doses = np.repeat([0, 1, 2, 4, 8, 16], counts)
    names = [f"s{place}" for place in range(13)]
    with caplog.at_level(logging.INFO, "fastcal"):
        matrix, _ = formula_matrix("~ ns(dose, 3)", names, {"dose": list(map(str, doses))}, range(13))
    assert ("They are at 1.33, 3.33" in caplog.text) == (counts[0] == 9)
    # The natural splines on those knots, from truncated cubes.
    cubes = np.maximum(doses[:, None] - knots, 0) ** 3
    steps = (cubes[:, :3] - cubes[:, 3:]) / (knots[3] - np.array(knots[:3]))
    basis = np.column_stack([np.ones(13), doses, steps[:, :2] - steps[:, 2:]])
    assert np.linalg.matrix_rank(matrix) == 3
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, matrix)[0], matrix, atol=1e-9)
