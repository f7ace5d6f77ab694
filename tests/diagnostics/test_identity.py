import logging

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import fastcal
from bench.studies.identity import as_published, mismatches, nci60_tables, replicates_as_samples
from bench.studies.public_data import tcga_tables
from fastcal.diagnostics.identity.profiles import Readings
from tests.cohorts import PLATFORMS, frames, matrix_of, measure, nested

QUIET = ([0, 9, 5], [1, 0.75, 1], [0.1, 0.1, 0.1])


def cohort(departures=None, seed=0):
    """(platforms, samples, genes), where each sample has `departures` from a common profile."""
    random = np.random.default_rng(seed)
    departures = random.normal(0, 0.7, (12, 600)) if departures is None else departures
    truth = random.normal(0, 3, departures.shape[1]) + departures
    return nested(measure(random, truth, QUIET), 200, 500)


def marked(tables):
    return mismatches(tables).select("sample", "platform", "best_match").rows()


def test_right_labels_give_a_row_for_each_column_and_no_mismatch():
    table = fastcal.calibrate(frames(cohort())).identify()
    assert table.columns == ["sample", "platform", "best_match", "correlation", "own_correlation", "mismatch"]
    assert table.select("sample", "platform").rows() == [
        (f"s{n}", name) for n in range(12) for name in PLATFORMS
    ]
    assert table["best_match"].equals(table["sample"]) and not table["mismatch"].any()
    assert table["correlation"].equals(table["own_correlation"]) and table["correlation"].min() > 0.7


@pytest.mark.parametrize("platform", range(3))
def test_a_cycle_marks_only_the_outvoted_platform_with_the_true_samples(platform):
    values = cohort()
    values[platform, [1, 4, 6]] = values[platform, [4, 6, 1]]
    name = PLATFORMS[platform]
    assert marked(frames(values)) == [("s1", name, "s4"), ("s4", name, "s6"), ("s6", name, "s1")]


def test_a_table_whose_labels_all_slipped_by_one_is_found():
    values = cohort()
    values[2] = np.roll(values[2], -1, axis=0)
    assert marked(frames(values)) == [(f"s{n}", "rnaseq", f"s{(n + 1) % 12}") for n in range(12)]


def test_a_swap_between_two_platforms_marks_both():
    values = cohort()
    values[2, [1, 4]] = values[2, [4, 1]]
    tables = frames(values[1:], PLATFORMS[1:])
    assert [row[::2] for row in marked(tables)] == [("s1", "s4")] * 2 + [("s4", "s1")] * 2


@pytest.mark.parametrize("first", [0, 1])
def test_a_sample_given_twice_marks_the_copy_even_between_two_platforms(first):
    values = cohort()
    values[2, 3] = values[2, 8]
    assert marked(frames(values[first:], PLATFORMS[first:])) == [("s3", "rnaseq", "s8")]


@pytest.mark.parametrize("fault", ["stranger", "shuffled"])
def test_a_column_that_matches_nothing_is_marked(fault):
    values = cohort()
    values[2, 3] = (
        values[2, 11] if fault == "stranger" else np.random.default_rng(1).permutation(values[2, 3])
    )
    findings = fastcal.calibrate(frames(values[:, :11])).findings().filter(kind="swapped_samples")
    assert findings.select("platform", "samples").rows() == [("rnaseq", ["s3"])]
    assert "'s3' matches nothing" in findings["message"].item()


@pytest.mark.parametrize("n_rnas", [1, 2, 6])
def test_replicates_of_unequal_quality_raise_no_alarm(n_rnas):
    random = np.random.default_rng(n_rnas)
    values = cohort(np.repeat(random.normal(0, 1, (n_rnas, 600)), 12 // n_rnas, axis=0))
    values += random.normal(size=values.shape) * random.uniform(0, 1, (3, 12, 1))
    assert marked(frames(values)) == []


def test_a_sample_at_the_cohorts_mean_raises_no_alarm():
    departures = np.random.default_rng(1).normal(0, 1, (12, 600))
    departures[5] = np.delete(departures, 5, axis=0).mean(axis=0)
    assert marked(frames(cohort(departures))) == []


def bridged(values):
    """Six samples on all platforms, then three on the array alone and three on RNA-Seq alone."""
    tables, absent = frames(values), {"qpcr": range(6, 12), "microarray": range(9, 12), "rnaseq": range(6, 9)}
    return {name: table.drop(f"s{n}" for n in absent[name]) for name, table in tables.items()}


def test_samples_on_one_platform_raise_no_alarm_even_as_copies_or_of_another_population():
    random = np.random.default_rng(1)
    departures = random.normal(0, 0.7, (12, 600))
    departures[9:] += random.normal(0, 2, 600)
    departures[6] = departures[0]
    table = fastcal.calibrate(bridged(cohort(departures))).identify()
    assert table.height == 24 and not table["mismatch"].any()
    assert table.filter(sample="s6").select("best_match", "own_correlation").rows() == [("s0", None)]


def test_a_swap_with_a_sample_on_one_platform_marks_both_columns():
    values = cohort()
    values[1, [2, 7]] = values[1, [7, 2]]
    assert [row[:2] for row in marked(bridged(values))] == [("s2", "microarray"), ("s7", "microarray")]


def test_the_order_of_platforms_and_samples_changes_nothing():
    values = cohort()
    values[1, [2, 7]] = values[1, [7, 2]]
    tables = frames(values)
    turned = {name: table.select("gene", *table.columns[:0:-1]) for name, table in reversed(tables.items())}
    first, second = (fastcal.calibrate(own).identify().sort("sample", "platform") for own in (tables, turned))
    assert_frame_equal(first, second, check_exact=True)


def test_one_sample_has_no_match():
    table = fastcal.calibrate(frames(cohort()[:, :1])).identify()
    assert table.select("best_match", "correlation", "mismatch").rows() == [(None, None, False)] * 3


@pytest.mark.parametrize("first", [0, 1])
def test_the_corrected_sheet_restores_the_levels_and_sets_a_stranger_aside(tmp_path, first, caplog):
    values, names = cohort()[first:], PLATFORMS[first:]
    options = {"reference": names[0], **({"variance_ratio": 1.0} if first else {})}
    sheet = pl.DataFrame({"column": [f"s{n}" for n in range(11)], "arm": list("abababababa")})
    sheet = sheet.with_columns(sample="column")
    right = fastcal.calibrate(frames(values[:, :11], names), samples=sheet, **options)
    values[-1, [1, 4, 6, 10]] = values[-1, [4, 6, 1, 11]]
    tables, path = frames(values[:, :11], names), tmp_path / "corrected.tsv"
    with caplog.at_level(logging.INFO, "fastcal"):
        fastcal.calibrate(tables, samples=sheet, **options).identify(corrected_sheet=path)
    assert "A vote is not proof" in caplog.text

    changed = pl.read_csv(path, separator="\t", null_values="NA").drop_nulls("former_sample")
    assert changed.select("file", "column", "sample", "arm").rows() == [
        ("rnaseq", "s6", "s1", "b"),
        ("rnaseq", "s1", "s4", "a"),
        ("rnaseq", "s4", "s6", "a"),
        ("rnaseq", "s10", "s10_unknown", None),
    ]
    again = fastcal.calibrate(tables, samples=path, **options)
    assert not again.identify()["mismatch"].any()
    assert np.array_equal(matrix_of(again.levels())[:10], matrix_of(right.levels())[:10])


def test_the_two_outputs_cannot_be_one_file(stored, tmp_path):
    with pytest.raises(fastcal.InputError, match="same file"):
        stored.identify(out=tmp_path / "a.tsv", corrected_sheet=tmp_path / "a.tsv")


def test_the_published_mix_up_of_nci60_is_found_and_the_corrected_tables_are_clean(shared):
    tables = nci60_tables(shared / "data")
    published, wrong = as_published(shared / "data", tables)
    found = set(mismatches(published)["sample"])
    assert len(wrong) == 44 and len(found & wrong) >= 42
    assert mismatches(tables).height + mismatches(tcga_tables(shared / "data")).height <= 2


def test_a_cycle_of_three_tumours_gives_exactly_those_rows(shared):
    tables = tcga_tables(shared / "data")
    a, b, c = tables["huex"].columns[2:20:6]
    tables["huex"] = tables["huex"].rename({a: b, b: c, c: a})
    assert set(marked(tables)) == {(b, "huex", a), (c, "huex", b), (a, "huex", c)}


def test_runs_of_one_real_rna_raise_no_alarm(maqc):
    assert replicates_as_samples(maqc, "A", ("affymetrix", "agilent", "rnaseq_abrf")).is_empty()


@pytest.mark.parametrize("labs", [False, True])
def test_the_cohort_models_check_rides_on_its_run_and_equals_a_later_one(tmp_path, monkeypatch, caplog, labs):
    values = cohort()
    values[1, [2, 4]] = values[1, [4, 2]]
    tables = bridged(values)
    sheet = pl.DataFrame(
        {"file": name, "column": column, "sample": column, "site": "a"}
        for name, table in tables.items()
        for column in table.columns[1:]
    )
    if labs:
        again = frames(cohort(seed=1) / 10 + values)["rnaseq"].select(tables["rnaseq"].columns[1:])
        tables["rnaseq"] = tables["rnaseq"].hstack(again.rename(lambda name: f"{name}b"))
        rows = (
            {"file": "rnaseq", "column": f"{name}b", "sample": name, "site": "b"} for name in again.columns
        )
        sheet = pl.concat([sheet, pl.DataFrame(rows)])
    read, read_the_rest = [], Readings.read_the_rest

    def counted(readings, *arguments, **options):
        read.append(readings.platform)
        read_the_rest(readings, *arguments, **options)

    monkeypatch.setattr(Readings, "read_the_rest", counted)
    out = tmp_path / "out"
    during = fastcal.calibrate(tables, samples=sheet, model="cohort", labs=labs, batch_size=5, out=out)
    assert "'s2' and 's4' look swapped on microarray" in caplog.text
    # A pilot of each platform chooses its markers. Only one that is split by site is read again.
    assert read[3:] == ["rnaseq"] * labs
    assert_frame_equal(during.identify(), fastcal.load(out).identify(), check_exact=True)


@pytest.mark.parametrize("model", ["linear", "cohort"])
def test_strict_identity_fails_a_swap_that_strict_passes_and_keeps_the_result(cli, write, tmp_path, model):
    def run(values, out, *options, status=0):
        tables = [f"--{name}={write(table.write_csv(), name)}" for name, table in frames(values).items()]
        return cli("calibrate", *tables, "--model", model, "--out", tmp_path / out, *options, status=status)

    values = cohort()
    run(values, "right", "--strict-identity")
    values[2, [1, 4]] = values[2, [4, 1]]
    run(values, "strict", "--strict")
    printed = " ".join(run(values, "swapped", "--strict-identity", status=2).err.split())
    assert "2 of 12 samples have a mismatched column: 's1', 's4'. With --strict-identity" in printed
    assert fastcal.load(tmp_path / "swapped").identify()["mismatch"].sum() == 2


def test_strict_identity_warns_where_most_labels_cannot_be_confirmed(caplog):
    fastcal.calibrate(frames(cohort(np.zeros((12, 600)))), strict_identity=True)
    warned = [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]
    assert any("too like other samples to tell" in message for message in warned)
