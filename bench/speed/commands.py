"""Whole commands, each in a fresh interpreter, against scripts and against each other."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import polars as pl
import pyarrow.parquet as pq
from polars.testing import assert_frame_equal

import fastcal
from bench.speed.setting import Setting, calibrate, clear, run_baseline, run_fastcal
from bench.speed.timing import Race, in_turn, seconds


def whole_command(setting: Setting) -> Iterator[Race]:
    samples = setting.samples(5000)
    inputs, result, out = setting.inputs(samples), setting.result(samples), setting.out
    ours, only_files = setting.time_commands(
        partial(calibrate, inputs, out), partial(run_baseline, "read_and_write.py", inputs, result, out)
    )
    (script,) = setting.time_commands(partial(run_baseline, "pandas_script.py", inputs, out))
    # The script ran last, so its files are still there.
    stored, some = fastcal.load(result), ["S1", f"S{samples}"]
    for name, table in ("level", stored.levels(some)), ("se", stored.standard_errors(some)):
        theirs = pl.read_parquet(out / f"{name}.parquet", columns=table.columns)
        assert_frame_equal(table.sort("gene"), theirs.sort("gene"), abs_tol=1e-9, rel_tol=0)
    work = f"`calibrate`, Parquet to Parquet, {samples:,} samples"
    yield Race(work, "a pandas script that writes two uncompressed wide files", ours, script)
    yield Race("The same", "only reading and writing, with pyarrow", ours, only_files)


def compressed(setting: Setting) -> Iterator[Race]:
    samples = setting.samples(2000)
    inputs, packed = setting.inputs(samples), setting.work / "packed"
    packed.mkdir()
    shutil.copy(inputs / "samples.tsv", packed)
    for table in inputs.glob("*.parquet"):
        pq.write_table(pq.read_table(table), packed / table.name)
    times = setting.time_commands(*(partial(calibrate, own, setting.out) for own in (packed, inputs)))
    work = f"`calibrate` from Parquet as pandas compresses it, {samples:,} samples"
    yield Race(work, "uncompressed Parquet", *times)


def precision(setting: Setting) -> Iterator[Race]:
    samples, out, sizes = setting.samples(5000), setting.disk / "out", {}
    inputs = setting.inputs(samples)

    def side(precision: str) -> None:
        calibrate(inputs, out, "--precision", precision)
        sizes[precision] = _megabytes(out)

    single, double = in_turn(
        partial(side, "single"), partial(side, "double"), rounds=setting.rounds, before=partial(clear, out)
    )
    clear(out)
    saved = f"{sizes['single']:,.0f} MB, {1 - sizes['single'] / sizes['double']:.0%} fewer bytes"
    work = f"`calibrate --precision single` to a disk, {samples:,} samples ({saved})"
    yield Race(work, f"double precision ({sizes['double']:,.0f} MB)", single, double)


def start(setting: Setting) -> Iterator[Race]:
    ours = partial(calibrate, setting.inputs(4), setting.out)
    least = partial(run_baseline, "one_kernel.py")
    least()
    warm, imports = in_turn(ours, least, rounds=2 * setting.rounds + 1, before=partial(clear, setting.out))
    yield Race(
        "`calibrate`, 4 samples", "importing Numba, polars and pyarrow, and calling one kernel", warm, imports
    )
    first = seconds(partial(ours, environment={"NUMBA_CACHE_DIR": str(setting.work / "empty")}))
    yield Race("The same for the first time, when it compiles", "later runs", first, warm)


def first_runs(setting: Setting) -> Iterator[Race]:
    samples = setting.samples(200)
    inputs = setting.inputs(samples, bridge_samples=max(samples // 5, 8))
    (inputs / "qpcr.parquet").unlink()
    commands = {
        "`demo`": partial(run_fastcal, "demo", "--out", setting.out),
        f"`calibrate --model cohort`, {samples:,} samples on two platforms,": partial(
            calibrate, inputs, setting.out, "--model", "cohort", "--reference", "rnaseq"
        ),
    }
    cache = setting.work / "cache"
    for name, command in commands.items():
        # The same command twice in each round: the first fills the cache that the second finds.
        own, rounds = partial(command, environment={"NUMBA_CACHE_DIR": str(cache)}), []
        for _ in range(setting.rounds):
            clear(cache)
            rounds.append(replace(setting, rounds=1).time_commands(own, own))
        yield Race(f"{name} for the first time", "later runs", *map(median, zip(*rounds, strict=True)))


def analyses(setting: Setting) -> Iterator[Race]:
    samples = setting.samples(2000)
    result, table = setting.result(samples), ("--out", setting.out / "table.parquet")
    commands = {
        "`compare --by`": ("compare", result, "treated", "control", "--by", "group", *table),
        "`outliers`": ("outliers", result, *table),
        "`identify`": ("identify", result, *table),
        "`report`": ("report", result, "--out", setting.out / "report.html"),
    }
    calibrating, *times = setting.time_commands(
        partial(calibrate, setting.inputs(samples), setting.out),
        *(partial(run_fastcal, *words) for words in commands.values()),
    )
    for name, time in zip(commands, times, strict=True):
        yield Race(f"{name}, {samples:,} samples", "calibrating them", time, calibrating)


def designs(setting: Setting) -> Iterator[Race]:
    samples = setting.samples(1000)
    result, sheet = setting.result(samples), setting.sheet(samples)
    regress = partial(
        run_fastcal, "regress", result, "--samples", sheet, "--out", setting.out / "table.parquet"
    )
    others = {
        "`regress` with an F test over 100 groups": ("--design", "~ tissue"),
        "`regress` with subjects": ("--design", "~ group + (1|subject)"),
        "`regress --meta` over 4 studies": ("--design", "~ group", "--meta", "study"),
    }
    plain, *times = setting.time_commands(
        partial(regress, "--design", "~ group"), *(partial(regress, *words) for words in others.values())
    )
    for name, time in zip(others, times, strict=True):
        yield Race(f"{name}, {samples:,} samples", "a test of two groups", time, plain)


def cohort(setting: Setting) -> Iterator[Race]:
    samples = setting.samples(2000)
    linear = partial(calibrate, setting.inputs(samples), setting.out)
    yield Race(
        f"`calibrate --model cohort` with its check of identities, {samples:,} samples",
        "the linear model",
        *setting.time_commands(partial(linear, "--model", "cohort"), linear),
    )


def _megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6
