"""Results stored by earlier releases open whole, and today's follow the published schemas."""

import json
from pathlib import Path

import jsonschema
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import fastcal

SCHEMAS, FORMATS = Path(__file__).parents[2] / "data_schemas", Path(__file__).with_name("formats")


def type_name(kind):
    if pa.types.is_list(kind) or pa.types.is_dictionary(kind):
        return f"{'list' if pa.types.is_list(kind) else 'dictionary'}<{type_name(kind.value_type)}>"
    return {"double": "float64"}.get(str(kind), str(kind))


def assert_follows(path, name, extra=()):
    table, fields = pq.read_table(path), json.loads((SCHEMAS / f"{name}.json").read_text())["fields"]
    fields = [field for field in fields if field["name"] in table.column_names or not field.get("optional")]
    assert [(field.name, type_name(field.type)) for field in table.schema] == [
        *((field["name"], field["type"]) for field in fields),
        *extra,
    ]
    assert not any(table[field["name"]].null_count for field in fields if not field["nullable"])


def test_real_output_follows_the_schemas(stored, tmp_path):
    for folder in stored.path, FORMATS / "v1/linear":
        jsonschema.validate(
            json.loads((folder / "manifest.json").read_text()),
            json.loads((SCHEMAS / "manifest.json").read_text()),
        )
        for name in "parameters", "terms", "pooled", "genes":
            assert_follows(folder / f"{name}.parquet", name)
        assert_follows(folder / "samples.parquet", "samples", [("group", "string")])
        assert_follows(folder / "calibrated", "calibrated")
    stored.compare("S1", "S2", out=tmp_path / "comparison.parquet")
    assert_follows(tmp_path / "comparison.parquet", "comparison")


@pytest.mark.parametrize("name", ["v2/cohort", "v3/cohort", "v3/batches"])
def test_a_cohort_result_follows_the_schemas(name):
    folder = FORMATS / name
    jsonschema.validate(
        json.loads((folder / "manifest.json").read_text()),
        json.loads((SCHEMAS / "manifest.json").read_text()),
    )
    assert_follows(folder / "calibrated", "calibrated")
    shown = fastcal.load(folder).gene_parameters.columns
    further = pq.read_schema(folder / "gene_parameters.parquet")
    extra = [(field.name, type_name(field.type)) for field in further if field.name not in shown]
    assert_follows(folder / "gene_parameters.parquet", "gene_parameters", extra)
    if name == "v3/batches":
        assert_follows(folder / "batch_parameters.parquet", "batch_parameters")


@pytest.mark.parametrize(
    "folder", sorted(FORMATS.glob("v*/*")), ids=lambda one: f"{one.parent.name}/{one.name}"
)
def test_a_result_of_every_format_opens_whole(folder):
    result, model = fastcal.load(folder), folder.name.replace("batches", "cohort")
    for name in "samples", "parameters", "terms":
        written = pl.read_parquet(folder / f"{name}.parquet")
        assert_frame_equal(getattr(result, name)[written.columns], written)
    written = pl.read_parquet(folder / "calibrated/*.parquet")
    assert_frame_equal(result.scan().collect()[written.columns], written)
    assert result.samples.select("status", "model").unique().rows() == [("ok", model)]
    for sample in result.samples["sample"]:
        own = written.filter(sample=sample).select("gene", "level", "se")
        assert result.levels()[sample].drop_nulls().to_list() == own["level"].to_list()
        # Levels computed anew show that the fit and the kept measurements still mean the same.
        assert_frame_equal(result.diagnostics(sample).levels[own.columns], own, abs_tol=1e-9)
    assert result.compare("treated", "control", by="group")["p_value"].count() > 100


def test_a_cohort_of_format_2_treats_new_samples_as_it_did():
    """It took all of a wide platform's line for loading."""
    stored = fastcal.load(FORMATS / "v2/cohort")
    table = fastcal.simulate(
        genes=120, samples=12, qpcr_genes=60, microarray_genes=100, gene_effects=0.9, seed=1
    ).platforms["rnaseq"]
    plain, loaded = (
        fastcal.calibrate({"rnaseq": table.with_columns(pl.col(pl.Float64) + shift)}, using=stored).levels()
        for shift in (0, 2)
    )
    assert_frame_equal(plain, loaded, abs_tol=1e-6)
