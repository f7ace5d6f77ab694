from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import fastcal
from fastcal import InputError
from fastcal.core.arrow import from_texts
from fastcal.core.folder import Folder
from fastcal.models.linear.model import LinearModel
from fastcal.store.pages import code_type, codes_page, dictionary_page, runs_page
from fastcal.store.parts import Part, part_name, read_part, write_part
from tests.cohorts import assert_identical, frames, matrix_of, small

READERS = {
    "duckdb": lambda path: duckdb.read_parquet(str(path)).fetchnumpy(),
    "polars": pl.read_parquet,
    "pyarrow": pq.read_table,
    "pandas": pd.read_parquet,
}


@pytest.mark.parametrize(
    ("n_samples", "n_genes", "n_labels", "share", "precision"),
    [
        pytest.param(9, 20_001, 7, 0.9, "double", id="several pages"),
        pytest.param(9, 20_001, 7, 0.9, "single", id="single precision"),
        pytest.param(2, 66_000, 300, 0.5, "double", id="wide codes"),
        pytest.param(300, 256, 17, 0.01, "double", id="many samples"),
        pytest.param(3, 13, 16, 1, "double", id="few genes"),
        pytest.param(1, 1, 1, 1, "double", id="one cell"),
        pytest.param(3, 13, 0, 0, "double", id="no cell"),
    ],
)
def test_every_reader_reads_a_part_as_it_was_given(tmp_path, n_samples, n_genes, n_labels, share, precision):
    random, shape = np.random.default_rng(0), (n_samples, n_genes)
    samples, genes, labels = (
        np.array([f"{stem}{place}" for place in range(count)], object)
        for stem, count in [("é ", n_samples), ("g", n_genes), ("a+", n_labels + 1)]
    )
    pattern = (random.integers(1, max(n_labels, 1) + 1, shape) * (random.random(shape) < share)).astype(
        np.int32
    )
    # Enough samples without levels to leave a page empty.
    pattern[3:6] = 0
    level, se, relative_se = np.where(pattern, random.normal(size=(3, *shape)), np.nan)
    part, folder = Part(level, se, pattern, list(labels), relative_se), Folder(tmp_path)
    with folder.create(part_name(0)) as file:
        write_part(part, samples, dictionary_page(genes), precision, file)

    cells, values = np.nonzero(pattern), part.rounded(precision).values
    expected = {"sample": samples[cells[0]], "gene": genes[cells[1]], "platforms": labels[pattern[cells]]}
    expected |= {name: matrix[cells] for name, matrix in values.items()}
    for reader, read in READERS.items():
        table = read(tmp_path / part_name(0))
        assert all(np.array_equal(table[name], expected[name]) for name in expected), reader
        assert np.asarray(table["se"]).dtype == {"double": np.float64, "single": np.float32}[precision]
    again = read_part(folder, 0, from_texts(samples), from_texts(genes))
    assert all(np.array_equal(again.values[name], values[name], equal_nan=True) for name in values)


def test_every_reader_reads_a_whole_result_alike_with_a_part_that_is_empty(tmp_path):
    values = small()
    values[0, 0, 3:] = np.nan
    result = fastcal.calibrate(frames(values), batch_size=1, out=tmp_path)
    expected = result.scan().collect()
    assert result.samples["n_genes"].to_list() == [0, 400, 400] and len(expected) == 800
    for reader, read in READERS.items():
        table = read(tmp_path / ("calibrated/*.parquet" if reader == "duckdb" else "calibrated"))
        assert all(np.array_equal(table[name], expected[name]) for name in expected.columns), reader


def test_single_precision_rounds_the_numbers_and_saves_two_fifths_of_the_bytes(tmp_path):
    data = fastcal.simulate(genes=3000, samples=40).platforms
    double = fastcal.calibrate(data, out=tmp_path / "double")
    single = fastcal.calibrate(data, out=tmp_path / "single", precision="single")
    assert_identical(single, fastcal.calibrate(data, precision="single"))
    assert np.array_equal(
        matrix_of(single.levels()), matrix_of(double.levels()).astype(np.float32), equal_nan=True
    )
    sizes = [result.manifest["files"][part_name(0)] for result in (single, double)]
    assert sizes[0] < 0.6 * sizes[1]
    with pytest.raises(InputError, match="`precision=` has changed"):
        fastcal.calibrate(data, out=tmp_path / "single", resume=True)


def test_a_scan_answers_queries_as_a_plain_one_does(stored):
    plain = pl.scan_parquet(stored.path / "calibrated")
    for query in [
        lambda rows: rows.head(5003).filter(gene=stored.levels()["gene"][7]),
        lambda rows: rows.filter(pl.col("level") > 3).select("se", "gene").head(4000),
        lambda rows: rows.select(pl.len()),
        lambda rows: rows.group_by("platforms").len().sort("len"),
    ]:
        assert_frame_equal(query(stored.scan()).collect(), query(plain).collect())


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_model_s_relative_errors_are_kept(monkeypatch, tmp_path, on_disk):
    calibrate = LinearModel.calibrate

    def with_relative_errors(*arguments):
        levels = calibrate(*arguments)
        return replace(levels, relative_se=levels.se / 2)

    monkeypatch.setattr(LinearModel, "calibrate", with_relative_errors)
    result = fastcal.calibrate(frames(small()), batch_size=2, out=tmp_path if on_disk else None)
    assert_frame_equal(
        result.standard_errors(relative=True).drop("gene") * 2, result.standard_errors().drop("gene")
    )
    long = result.scan().collect()
    assert (long["relative_se"] * 2 == long["se"]).all()


def test_relative_errors_of_a_model_without_them_are_refused(stored):
    with pytest.raises(InputError, match="model='cohort'"):
        stored.standard_errors(relative=True)


def test_codes_of_over_65_536_names_take_three_bytes_since_fastparquet_misreads_four():
    n_texts = (1 << 16) + 1
    codes = codes_page(np.array([1, 1 << 16], code_type(n_texts)), n_texts)
    run = runs_page([1 << 16], [5], n_texts)
    assert b"".join(codes.content) == bytes([24, 3, 1, 0, 0, 0, 0, 1]) + bytes(18)
    assert b"".join(run.content) == bytes([24, 10, 0, 0, 1])


@pytest.mark.slow
def test_the_shared_result_of_many_genes_is_read_with_its_names(shared, python, tmp_path):
    python((shared / "cases/specs/many_genes.py").read_text(), 65537, tmp_path / "many")
    genes = pd.read_parquet(tmp_path / "many" / part_name(0))["gene"]
    assert set(genes) == {f"G{gene}" for gene in range(65537)}
