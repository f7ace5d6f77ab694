import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastcal import InputError
from fastcal.translation.signatures import Signature, read_signatures
from tests.translation.conftest import coverage, values_of


def test_a_score_is_the_weighted_sum_of_the_translated_genes_or_their_mean(pair, result):
    level = values_of(result.translate("rnaseq"), range(200))
    table = result.score({"sum": {"g00001": 2, "g00002": -0.5}, "mean": pair.genes[:4]})
    score = table.pivot("sample", index="signature", values="score")
    expected = [2 * level[:, 1] - 0.5 * level[:, 2], level[:, :4].mean(axis=1)]
    np.testing.assert_allclose(values_of(score, range(200)), np.transpose(expected))
    assert set(table.select(pl.col("se") > 0, "n_genes", "n_predicted").rows()) == {
        (False, 2, 0),
        (False, 4, 0),
        (True, 2, 2),
        (True, 4, 4),
    }


def test_one_gene_has_the_error_that_translate_gives_it(pair):
    pair.array[100:120, :100] = np.nan
    result = pair.calibrate()
    se = result.score({"one": ["g00003"]}).pivot("sample", index="signature", values="se")
    np.testing.assert_allclose(values_of(se), values_of(result.translate("rnaseq", value="se"))[:, [3]])


def test_intervals_cover_where_adding_the_genes_errors_would_not(pair, result):
    members = np.random.default_rng(0).permutation(150).reshape(3, 50)
    table = result.score({str(at): [pair.genes[gene] for gene in own] for at, own in enumerate(members)})
    score, se = (values_of(table.pivot("sample", index="signature", values=one)) for one in ("score", "se"))
    truth = pair.rnaseq[100:, members].mean(axis=2)
    added = np.sqrt((values_of(result.translate("rnaseq", value="se"))[:, members] ** 2).sum(axis=2)) / 50
    assert coverage(score, added, truth) < 0.7 < 0.9 < coverage(score, se, truth) < 0.99


def test_missing_and_predicted_genes_are_counted_and_named(result, caplog):
    caplog.set_level("INFO", "fastcal")
    table = result.score({"some": ["G00001", "g00001", "g00002", "TP53"], "none": ["MYC"]})
    rows = table.filter(sample="s150").select(pl.col("score").is_null(), "n_genes", "n_missing").rows()
    assert rows == [(False, 2, 1), (True, 0, 1)]
    for said in "G00001 as g00001", "g00001 in some", "TP53 in some", "so no score", "predicted in some":
        assert said in caplog.text


@pytest.mark.parametrize(
    ("signatures", "message"),
    [
        ({"a": ["TP53"]}, "No gene of 'a' is on rnaseq"),
        ({"a": []}, "No gene of 'a'"),
        ({}, "holds no signature"),
        ({"a": {"g00001": np.nan}}, "has no weight"),
        ({"a": {"g00001": np.inf}}, "the weight inf"),
        ({"a": {"g00001": "high"}}, "has no weight"),
        ({"a": {"g00001": 1, "G00001": 2}}, "twice"),
    ],
)
def test_signatures_that_cannot_be_scored_are_refused(result, signatures, message):
    with pytest.raises(InputError, match=message):
        result.score(signatures)


@pytest.mark.parametrize(
    ("name", "content", "weights"),
    [
        ("a.gmt", "# made by hand\nup\tsome, text\tA\tB\t\t\r\n", None),
        ("a.GMT", "up\t\tA\tB\n\n", None),
        ("a.tsv", "gs_name\tgene_symbol\nup\tA\nup\tB\n", None),
        ("a.csv", "Gene,Weight,Signature\nA,1,up\nB,-0.5,up\n", [1, -0.5]),
        ("a.csv", "signature;gene;weight\nup;A;1\nup;B;-0,5\n", [1, -0.5]),
    ],
)
def test_signatures_are_read_as_people_write_them(write, name, content, weights):
    assert read_signatures(write(content, name)) == [Signature("up", ["A", "B"], weights)]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gmt", "up about A B\n", "line 1: a row of a GMT file"),
        ("a.gmt", "up\t\tA\nup\t\tB\n", "two signatures named 'up'"),
        ("a.csv", "signature,gene,logFC\nup,A,2\n", "needs the columns"),
        ("a.csv", "signature,gene,weight\nup,A,2\n,B,1\n", "line 3: the row lacks its signature"),
        ("a.csv", "signature,gene,weight\nup,A,2\nup,B,\n", "'B' of 'up' has no weight"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(write, name, content, message):
    with pytest.raises(InputError, match=message):
        read_signatures(write(content, name))


def test_names_that_may_be_one_signature_are_kept_apart_with_a_warning(write, caplog):
    assert len(read_signatures(write("signature,gene\nup,A\nUP.,B\nup-,C\n"))) == 3
    assert "'up / UP.'" in caplog.text


def test_the_command_scores_on_any_platform_and_keeps_its_input(cli, pair, write, tmp_path):
    result, out = pair.calibrate(out=tmp_path / "result"), tmp_path / "scores.parquet"
    weights = pl.DataFrame({"signature": "a", "gene": pair.genes[:2], "weight": [1.0, -1.0]})
    words = "score", result.path, "--signatures", (path := write(weights.write_csv(), "a.csv"))
    assert "200 scores" in cli(*words, "--on", "array", "--out", out).out
    assert_frame_equal(pl.read_parquet(out), result.score(weights, on="array"))
    cli(*words, "--out", path, "--overwrite", status=2)
    assert path.read_text() == weights.write_csv()


def test_a_name_in_two_unicode_forms_is_one_signature(write):
    table = write("signature,gene\ncaf\u00e9,A\ncafe\u0301,B\n")
    assert [(one.name, one.genes) for one in read_signatures(table)] == [("caf\u00e9", ["A", "B"])]
