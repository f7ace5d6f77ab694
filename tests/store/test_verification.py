"""Damage to a stored result never changes an answer in silence."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import fastcal
from fastcal import ResultError
from fastcal.models.registry import MODELS
from tests.cohorts import frames, small

FORMATS = Path(__file__).with_name("formats")
QUESTIONS = {
    "samples": lambda result: result.samples,
    "parameters": lambda result: result.parameters,
    "terms": lambda result: result.terms,
    "notes": lambda result: result.notes,
    "levels": lambda result: result.levels(),
    "scan": lambda result: result.scan().collect(),
    "measurements": lambda result: result.diagnostics("S1").levels,
}


@pytest.fixture
def copy(stored, tmp_path):
    return shutil.copytree(stored.path, tmp_path / "result")


def flip(path, bit):
    content = bytearray(path.read_bytes())
    content[bit // 8] ^= 1 << bit % 8
    path.write_bytes(content)


@pytest.fixture(scope="module", params=MODELS)
def example(request, tmp_path_factory):
    """A result of each model, with every kind of file that it may store, and what to ask of it."""
    model, folder = request.param, tmp_path_factory.mktemp("flipped")
    data = fastcal.simulate(genes=120, samples=12, qpcr_genes=90, microarray_genes=100, seed=1)
    counts = data.platforms["rnaseq"].with_columns(((pl.col(pl.Float64) + 8) * np.log(2)).exp().round())
    rnaseq = {"rnaseq": fastcal.Platform(counts, scale="counts", tmm=True)}
    platforms, options, questions = data.platforms | rnaseq, {}, dict(QUESTIONS)
    if model == "linear":
        options = {"covariates": counts.select("gene", gc=np.random.default_rng(1).random(120)), "pool": True}
    if model == "cohort":
        questions["gene parameters"] = lambda result: result.gene_parameters
    if model != "flexible":
        new = {"platforms": rnaseq, "covariates": options.get("covariates")}
        questions["using"] = lambda result: fastcal.calibrate(**new, using=result).levels()
    fastcal.calibrate(platforms, samples=data.samples, model=model, batch_size=8, out=folder, **options)
    return folder, questions


def test_after_a_flipped_bit_every_answer_is_the_same_or_an_error_that_names_the_file(example):
    (folder, questions), random = example, np.random.default_rng(0)
    answers = {question: ask(fastcal.load(folder)) for question, ask in questions.items()}
    for path in sorted(path for path in folder.rglob("*.*") if path.stat().st_size):
        name = path.relative_to(folder).as_posix()
        flip(path, bit := random.integers(8 * path.stat().st_size))
        with pytest.raises(ResultError, match=name):
            fastcal.load(folder).verify()
        refusals = []
        for question, ask in questions.items():
            try:
                assert ask(fastcal.load(folder)).equals(answers[question]), (name, question)
            except ResultError as error:
                refusals.append(str(error))
        assert all(name in refusal for refusal in refusals)
        # A file that no question reads would pass for nothing. Only `using=` reads the reference of TMM.
        assert refusals or (name.endswith("tmm.parquet") and "using" not in questions), name
        flip(path, bit)


def test_no_bit_of_the_manifest_can_flip_unnoticed(copy):
    path = copy / "manifest.json"
    for bit in np.random.default_rng(0).integers(8 * path.stat().st_size, size=300):
        flip(path, bit)
        with pytest.raises(ResultError, match=r"manifest\.json"):
            fastcal.load(copy)
        flip(path, bit)


def test_damage_after_a_first_reading_is_found_at_the_next(tmp_path):
    result = fastcal.calibrate(frames(small(), samples=["S1", "S2", "S3"]), out=tmp_path)
    for name, question in [
        ("inputs/1/values-00000.parquet", "measurements"),
        ("calibrated/part-000000.parquet", "scan"),
    ]:
        QUESTIONS[question](result)
        flip(tmp_path / name, 8000)
        with pytest.raises(ResultError, match=name):
            QUESTIONS[question](result)


def test_verify_names_every_damaged_file(cli, copy):
    assert "is intact" in cli("verify", copy).out
    for name in (names := ["terms.parquet", "calibrated/part-000002.parquet"]):
        flip(copy / name, 999)
    assert all(name in cli("verify", copy, status=2).err for name in names)


def test_verify_says_what_it_cannot_check_in_format_1(cli):
    printed = cli("verify", FORMATS / "v1/linear")
    assert "intact" not in printed.out and "format 1, which has no checksums" in printed.err


def test_verify_mentions_an_input_that_has_changed(files, tmp_path):
    path = shutil.copy(files.platforms["rnaseq"], tmp_path)
    result = fastcal.calibrate(files.platforms | {"rnaseq": path}, out=tmp_path / "result")
    assert result.verify().remarks == result.verify().unchecked == ()
    flip(Path(path), 9999)
    assert "rnaseq.parquet has changed" in result.verify().remarks[0]


@pytest.mark.parametrize("version", [1, 2])
def test_a_replaced_result_gives_its_own_numbers_or_raises(version, tmp_path):
    folder = shutil.copytree(FORMATS / f"v{version}/linear", tmp_path / "result")
    old, unread = fastcal.load(folder), fastcal.load(folder)
    samples, query, _ = old.samples, old.scan(), old.levels()
    fastcal.calibrate(
        fastcal.simulate(genes=120, samples=4).platforms, batch_size=3, out=folder, overwrite=True
    )
    assert old.samples.equals(samples)
    for ask in old.levels, query.collect, old.verify, lambda: old.diagnostics("S1"), lambda: unread.terms:
        with pytest.raises(ResultError, match="has been replaced"):
            ask()


@pytest.mark.parametrize(
    "change",
    [{"batch_size": 0}, {"n_samples": 9}, {"inputs": [{}]}, {"notes": None}, {"files": ["x"]}, {"values": 3}],
    ids=str,
)
def test_a_manifest_of_format_1_that_makes_no_sense_is_refused(change, tmp_path):
    path = shutil.copytree(FORMATS / "v1/linear", tmp_path / "result") / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ResultError, match=r"manifest\.json is damaged"):
        fastcal.load(path.parent)


def test_a_result_s_identity_goes_by_its_numbers_and_names_alone(files, stored):
    def identity(platforms, samples):
        return fastcal.calibrate(platforms, samples=samples).manifest["identity"]

    assert identity(files.platforms, files.samples) == stored.manifest["identity"]
    assert identity(files.platforms, None) != stored.manifest["identity"]
    # A gene on one platform alone changes no fit.
    rnaseq, array = (pl.read_parquet(files.platforms[name]) for name in ("rnaseq", "microarray"))
    alone = pl.col("gene") == rnaseq.join(array, "gene", how="anti")["gene"][0]
    changed = files.platforms | {"rnaseq": rnaseq.with_columns(pl.col("S12").fill_null(0) + alone)}
    unchanged = files.platforms | {"rnaseq": rnaseq.with_columns(pl.col("S12").fill_null(0))}
    assert identity(changed, None) != identity(unchanged, None)


def test_a_stray_file_among_the_parts_is_named(copy):
    (copy / "report.html").touch()
    (copy / "calibrated/.DS_Store").touch()
    assert not fastcal.load(copy).verify().remarks
    shutil.copy(copy / "calibrated/part-000000.parquet", copy / "calibrated/part-000000 (1).parquet")
    (remark,) = fastcal.load(copy).verify().remarks
    assert "'calibrated/part-000000 (1).parquet'" in remark
