import polars as pl
import pytest

import fastcal
from fastcal.differential.saved import open_comparison
from tests.cohorts import frames, small


@pytest.fixture(scope="module")
def results():
    """Two with the same genes and samples, and one with fewer genes."""
    values = small(0), small(1), small(0, genes=350)
    return [fastcal.calibrate(frames(own)) for own in values]


@pytest.mark.parametrize("name", [None, "table.tsv", "table.csv.gz", "table.parquet"])
def test_a_comparison_knows_its_origin_and_is_refused_by_another_result(results, tmp_path, name):
    out = name and tmp_path / name
    frame = results[0].compare("s0", "s1", fdr=0.1, out=out)
    origin = open_comparison(results[0]._analysis, out or frame).origin
    assert (origin.first, origin.second, origin.test, origin.fdr) == ("s0", "s1", "z", 0.1)
    with pytest.raises(fastcal.InputError, match="made from another result"):
        open_comparison(results[1]._analysis, out or frame)


def test_a_table_without_an_origin_is_accepted_where_its_genes_fit(results, tmp_path):
    results[0].compare("s0", "s1").write_csv(tmp_path / "old.tsv", separator="\t", null_value="NA")
    assert open_comparison(results[1]._analysis, tmp_path / "old.tsv").origin is None
    with pytest.raises(fastcal.InputError, match="lacks 50 of its genes"):
        open_comparison(results[2]._analysis, tmp_path / "old.tsv")


def test_an_origin_does_not_speak_for_a_table_that_replaced_its_own(results, tmp_path):
    results[0].compare("s0", "s1", out=tmp_path / "table.csv")
    results[1].compare("s0", "s1").write_csv(tmp_path / "table.csv")
    assert open_comparison(results[1]._analysis, tmp_path / "table.csv").origin is None


def test_a_damaged_origin_is_an_error_that_names_it(results, tmp_path):
    results[0].compare("s0", "s1", out=tmp_path / "table.csv")
    (tmp_path / "table.csv.origin.json").write_text("[]")
    with pytest.raises(fastcal.InputError, match=r"origin\.json.*is damaged"):
        open_comparison(results[0]._analysis, tmp_path / "table.csv")


def test_a_ranked_list_runs_from_up_to_down_without_a_header(results, tmp_path):
    table = results[0].compare("s0", "s1", out=tmp_path / "genes.rnk").drop_nulls("p_value")
    ranked = pl.read_csv(tmp_path / "genes.rnk", separator="\t", has_header=False)
    expected = table.sort("statistic", descending=True)
    assert ranked.to_series(0).to_list() == expected["gene"].to_list()
    assert ranked.to_series(1).to_numpy() == pytest.approx(expected["statistic"].to_numpy())
    with pytest.raises(fastcal.InputError, match="only one comparison"):
        results[0].compare_many(against="s0", out=tmp_path / "all.rnk")


def test_an_output_never_replaces_the_pairs_or_a_further_sheet(results, write):
    pairs = write("first,second\ns0,s1\n", "pairs.csv")
    sheet = write("sample,arm\ns0,a\ns1,a\ns2,b\n", "sheet.csv")
    for call in (
        lambda: results[0].compare_many(pairs, out=pairs, overwrite=True),
        lambda: results[0].compare("a", "b", by="arm", samples=sheet, out=sheet, overwrite=True),
        lambda: results[0].regress("~ arm", samples=sheet, out=sheet, overwrite=True),
    ):
        with pytest.raises(fastcal.InputError, match="one of the inputs"):
            call()
