import csv

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastcal
from fastcal import InputError
from tests.cohorts import frames, small


@pytest.mark.parametrize("suffix", ["tsv", "csv", "tsv.gz", "parquet", "arrow"])
def test_an_export_reads_back_exactly(stored, tmp_path, suffix):
    for value, expected in ("level", stored.levels()), ("se", stored.standard_errors()):
        stored.export(path := tmp_path / f"{value}.{suffix}", value=value)
        assert_frame_equal(fastcal.convert(path), expected, check_exact=True)


def test_names_are_never_formulas_and_come_back_as_they_were(tmp_path):
    table = pl.DataFrame({"gene": ["=1+1", "@SUM(A1)", "-x"], "+s": [-1.5, 2, 3]})
    fastcal.convert(table, out=tmp_path / "table.csv")
    rows = list(csv.reader((tmp_path / "table.csv").read_text().splitlines()))
    assert rows == [["gene", "'+s"], ["'=1+1", "-1.5"], ["'@SUM(A1)", "2.0"], ["'-x", "3.0"]]
    assert_frame_equal(fastcal.convert(tmp_path / "table.csv"), table)


def test_names_are_never_paths_or_patterns(tmp_path):
    names = ["../up", "^s.*$", "*"]
    result = fastcal.calibrate(frames(small(), samples=names), out=tmp_path / "a[1]*" / "result")
    assert result.levels().columns == ["gene", *names]
    assert (
        result.scan().select(pl.col("sample").unique(maintain_order=True)).collect()["sample"].to_list()
        == names
    )
    assert all(result.path in path.parents for path in tmp_path.rglob("*") if path.is_file())


def test_an_output_never_replaces_a_file_unasked_or_an_input_at_all(files, stored, write):
    path = write("mine", "mine.tsv")
    for target, overwrite, message in [
        (path, False, "already exists"),
        (path.with_suffix(".docx"), False, "format of"),
        (files.platforms["qpcr"], True, "one of the inputs"),
        (stored.path / "samples.parquet", True, "part of the result"),
    ]:
        with pytest.raises(InputError, match=message):
            stored.export(target, overwrite=overwrite)
    assert path.read_text() == "mine"
