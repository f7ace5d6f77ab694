"""Whole commands, each in a fresh interpreter, and the text reader."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl
from numpy.testing import assert_array_equal
from polars.testing import assert_frame_equal

import fastcal
from bench.speed.cohorts import calibrate, clear, inputs_of, result_of, run_fastcal, text_inputs_of
from bench.speed.timing import Race, in_turn, run_python, seconds
from fastcal.readers.read import read_table


def whole_command(folder: Path) -> Iterator[Race]:
    inputs, result, out = inputs_of(folder, 5000), result_of(folder, 5000), folder / "out"
    script = partial(run_python, "-m", "bench.speed.pandas_script", inputs, out)
    clear(out)
    script()
    assert_frame_equal(_some_samples(out), _some_samples(result / "calibrated"), abs_tol=1e-9, rel_tol=0)
    only_files = partial(run_python, "-m", "bench.speed.read_and_write", inputs, result, out)
    ours, scripted, bare = in_turn(
        partial(calibrate, inputs, out), script, only_files, rounds=5, before=partial(clear, out)
    )
    yield Race("The whole command, Parquet to Parquet, 5,000 samples", "pandas script", ours, scripted, 4)
    yield Race("The same", "only reading and writing", ours, bare, 1 / 1.5)


def scaling(folder: Path) -> Iterator[Race]:
    out, result = folder / "out", result_of(folder, 10_000)
    large, small = (partial(calibrate, inputs_of(folder, samples), out) for samples in (10_000, 1000))
    report = partial(run_fastcal, "report", result, "--out", folder / "report.html", "--overwrite")
    large_time, small_time, report_time = in_turn(large, small, report, rounds=3, before=partial(clear, out))
    yield Race("The whole command, 10,000 samples", "1,000 samples", large_time, small_time, 1 / 11)
    megabytes = (folder / "report.html").stat().st_size / 1e6
    yield Race(
        f"The report of 10,000 samples ({megabytes:.1f} MB)", "their calibration", report_time, large_time, 1
    )


def text(folder: Path) -> Iterator[Race]:
    path = text_inputs_of(folder, 1000) / "rnaseq.tsv"
    ours, theirs = partial(read_table, path), partial(pl.read_csv, path, separator="\t", null_values="NA")
    assert_array_equal(ours().matrix.read(range(1000)).T, theirs().drop("gene").to_numpy())
    yield Race(
        "Reading a TSV, 20,000 genes by 1,000 samples", "`polars.read_csv`", *in_turn(ours, theirs), 1 / 1.5
    )


def first_run(folder: Path) -> Iterator[Race]:
    clear(cache := folder / "compiled")
    data = fastcal.simulate(genes=2000, samples=4, out=folder / "tiny", overwrite=True)
    tables = [f"--{name}={path}" for name, path in data.platforms.items()]
    run = partial(
        run_fastcal,
        "calibrate",
        *tables,
        "--out",
        folder / "tiny-result",
        "--overwrite",
        environment={"NUMBA_CACHE_DIR": str(cache)},
    )
    compiling = seconds(run)
    yield Race(
        "The first `calibrate` of 4 samples, which compiles", "later runs", compiling, *in_turn(run, rounds=3)
    )
    yield Race(
        "`fastcal --help`",
        "an empty Python",
        *in_turn(partial(run_fastcal, "--help"), partial(run_python, "-c", "")),
    )


def _some_samples(parts: Path) -> pl.DataFrame:
    table = pl.scan_parquet(parts / "*.parquet").with_columns(
        pl.col("sample", "gene", "platforms").cast(pl.String)
    )
    return table.filter(pl.col("sample").str.ends_with("00")).sort("sample", "gene").collect()
