import anndata
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastcal
from fastcal import InputError
from fastcal.models.linear.model import LinearModel
from fastcal.store.stored import Stored
from tests.cohorts import frames, matrix_of, small


def layers_of(data):
    """From anndata 0.13 on, X is a layer too, named None."""
    return sorted(filter(None, data.layers))


def test_anndata_has_the_levels_their_errors_and_the_sheet_in_memory_and_in_a_file(stored, tmp_path):
    stored.export(path := tmp_path / "levels.h5ad")
    for data in stored.to_anndata(), anndata.read_h5ad(path):
        np.testing.assert_array_equal(data.X, matrix_of(stored.levels()))
        np.testing.assert_array_equal(data.layers["se"], matrix_of(stored.standard_errors()))
        assert layers_of(data) == ["se"]
        assert list(data.var_names) == stored.levels()["gene"].to_list()
        assert list(data.obs["group"].items()) == stored.samples.select("sample", "group").rows()
    assert_frame_equal(fastcal.convert(path), stored.levels(), check_exact=True)
    assert_frame_equal(fastcal.convert(fastcal.Platform(path, measure="se")), stored.standard_errors())


def test_an_h5ad_file_has_the_chosen_value_in_x(stored, tmp_path):
    stored.export(path := tmp_path / "se.h5ad", value="se")
    assert_frame_equal(fastcal.convert(path), stored.standard_errors())
    assert layers_of(anndata.read_h5ad(path)) == ["level"]


def test_columns_of_the_sheet_that_hdf5_cannot_name_are_kept_with_a_warning(tmp_path, caplog):
    names = ["s0", "s1", "s2"]
    columns = {"mg/kg": ["1", None, "2"], "_index": list("xyz"), ".": list("uvw")}
    result = fastcal.calibrate(
        frames(small()), samples=pl.DataFrame({"column": names, "sample": names} | columns)
    )
    result.export(path := tmp_path / "levels.h5ad")
    obs = anndata.read_h5ad(path).obs
    assert list(obs.columns[-3:]) == ["mg-kg", "-index", "-"]
    assert obs["mg-kg"].isna().tolist() == [False, True, False]
    assert "'mg/kg' is 'mg-kg' in obs" in caplog.text


def test_the_linear_model_is_unshrunken_and_has_no_relative_errors(stored, tmp_path):
    stored.export(path := tmp_path / "levels.parquet", value="unshrunken")
    assert_frame_equal(pl.read_parquet(path), stored.levels(), check_exact=True)
    for name in "relative.tsv", "relative.h5ad":
        with pytest.raises(InputError, match="no relative standard errors"):
            stored.export(tmp_path / name, value="relative_se")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["levels.tsv", "levels.parquet", "levels.h5ad"])
def test_an_export_never_asks_for_the_whole_matrix(stored, tmp_path, monkeypatch, name):
    monkeypatch.delattr(Stored, "matrices")
    stored.export(tmp_path / name)
    assert fastcal.convert(tmp_path / name).shape == (1000, 13)


def test_an_export_warns_of_samples_without_levels_and_of_mixed_platforms(tmp_path, caplog):
    def warnings_of(values, **options):
        result = fastcal.calibrate(frames(values), **options)
        caplog.clear()
        result.export(tmp_path / "levels.tsv", overwrite=True)
        return caplog.text

    values = small(samples=4)
    assert warnings_of(values) == ""
    values[0, 3] = np.nan
    said = warnings_of(values)
    assert "1 of 4 samples has no levels (too_few_genes)" in said and "'s3'" in said and "differ" not in said
    said = warnings_of(values, pool=True)
    assert "(3 on qpcr+microarray+rnaseq, 1 on microarray+rnaseq)" in said and "`result.compare()`" in said
    values[0, :, 5:] = np.nan
    assert "4 of 4 samples have no levels" in warnings_of(values)


def test_a_bridged_cohort_exports_every_value_and_points_to_the_tests_that_allow_for_it(tmp_path, caplog):
    data = fastcal.simulate(genes=300, samples=20, bridge_samples=10, gene_effects=0.7, biological_sd=0.6)
    result = fastcal.calibrate(data.platforms, model="cohort", batch_size=7, out=tmp_path / "result")
    result.export(tmp_path / "all.h5ad")
    assert "10 on qpcr+microarray+rnaseq" in caplog.text and "`result.regress()`" in caplog.text
    written = anndata.read_h5ad(tmp_path / "all.h5ad")
    assert layers_of(written) == ["relative_se", "se", "unshrunken"]
    assert layers_of(result.to_anndata()) == ["relative_se", "se"]
    np.testing.assert_array_equal(
        written.layers["relative_se"], matrix_of(result.standard_errors(relative=True))
    )
    for value in "relative_se", "unshrunken":
        result.export(path := tmp_path / f"{value}.tsv", value=value)
        np.testing.assert_array_equal(matrix_of(fastcal.convert(path)), written.layers[value])

    for value, is_advised in ("level", True), ("unshrunken", False), ("se", False):
        caplog.clear()
        result.export(tmp_path / f"{value}.parquet", value=value)
        assert "differ in their platforms" in caplog.text
        assert ("`value='unshrunken'`" in caplog.text) == is_advised

    def spread(values):
        return np.nanstd(values, axis=0)

    assert (np.isnan(written.X) == np.isnan(written.layers["unshrunken"])).all()
    assert (spread(written.layers["unshrunken"]) > spread(written.X)).mean() > 0.95


def test_shrunken_levels_are_never_passed_off_as_unshrunken(stored, tmp_path, monkeypatch):
    monkeypatch.setattr(LinearModel, "shrinks", True)
    with pytest.raises(InputError, match="no unshrunken form"):
        stored.export(tmp_path / "levels.tsv", value="unshrunken")


@pytest.mark.parametrize("name", ["samples", "parameters", "gene_parameters"])
def test_a_table_of_the_result_is_written_as_text_or_as_it_is(cli, files, tmp_path, name):
    result = fastcal.calibrate(
        files.platforms, samples=files.samples, model="cohort", out=tmp_path / "result"
    )
    for suffix in "csv", "parquet":
        cli("export", result.path, "--table", name, "--out", tmp_path / f"table.{suffix}")
    table = getattr(result, name)
    assert_frame_equal(pl.read_parquet(tmp_path / "table.parquet"), table)
    flat = table.with_columns(pl.col(pl.List(pl.String)).list.join(";"))
    assert_frame_equal(pl.read_csv(tmp_path / "table.csv", null_values="NA", schema=flat.schema), flat)


def test_a_table_takes_no_value_and_must_be_the_models(stored, tmp_path):
    with pytest.raises(InputError, match="cannot be combined"):
        stored.export(tmp_path / "table.csv", table="samples", value="se")
    with pytest.raises(InputError, match="cohort"):
        stored.export(tmp_path / "table.csv", table="gene_parameters")
