import csv
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import fastcal
from fastcal import InputError
from fastcal.store import h5ad, wide
from fastcal.store.export import gene_by_sample, write_tables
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


@pytest.mark.parametrize("suffix", ["tsv", "csv", "parquet", "arrow"])
def test_a_table_streamed_in_small_pieces_equals_one_written_whole(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(wide, "_CELLS_AT_ONCE", 15)
    genes = pa.array(["=1+1", "a,b", 'say "x"', "two\nlines", "tab\there", "NA", "é"])
    values = np.random.default_rng(0).normal(size=(5, 7)) * 10.0 ** np.arange(-18, 24, 6)
    values[1], values[3, -1] = np.nan, np.nan
    samples, streamed, whole = list("+bcde"), tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}"
    wide.write_wide(genes, samples, iter(values), streamed)
    write_tables([gene_by_sample(genes, samples, values)], whole)
    read = {"parquet": pl.read_parquet, "arrow": pl.read_ipc}.get(suffix)
    assert read(streamed).equals(read(whole)) if read else streamed.read_bytes() == whole.read_bytes()


def test_convert_and_panel_replace_none_of_their_inputs(files, stored, write):
    plate = write("Well\tCT\nA1\t20\nA2\t21\n", "plate.txt")
    layout = write("well\tgene\tsample\nA1\tTP53\ts\nA2\tMYC\ts\n", "layout.tsv")
    side, pilot = write("G000001\t1000\n", "side.tsv"), files.platforms["rnaseq"]
    calls = [
        (plate, partial(fastcal.convert, plate)),
        (layout, partial(fastcal.convert, fastcal.Platform(plate, plate_layout=layout))),
        (pilot, partial(fastcal.panel, pilot, size=20)),
        (side, partial(fastcal.panel, pilot, size=20, include=side)),
        (side, partial(fastcal.panel, pilot, size=20, exclude=str(side))),
        (side, partial(fastcal.panel, fastcal.Platform(pilot, mapping=side), size=20)),
        (side, partial(fastcal.panel, fastcal.Platform(pilot, lengths=side), size=20)),
        (files.samples, partial(fastcal.panel, pilot, size=20, using=stored)),
        (stored.path / "genes.parquet", partial(fastcal.panel, pilot, size=20, using=stored.path)),
        (files.samples, stored.export),
    ]
    for target, call in calls:
        before = target.read_bytes()
        with pytest.raises(InputError, match=r"one of the inputs|part of the result"):
            call(out=target, overwrite=True)
        assert target.read_bytes() == before


def test_anndata_s_layers_are_never_replaced_whole_since_x_is_among_them_from_0_13_on(stored, monkeypatch):
    import anndata

    made, original = [], h5ad._without_values

    class Watched(anndata.AnnData):
        def __setattr__(self, name, value):
            assert not (made and name == "layers")
            super().__setattr__(name, value)

    def watched(*arguments):
        made.append(Watched(original(*arguments)))
        return made[0]

    monkeypatch.setattr(h5ad, "_without_values", watched)
    data = stored.to_anndata()
    assert data is made[0] and data.X.shape == data.layers["se"].shape
