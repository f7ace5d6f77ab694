"""Cohorts that were run in batches: against ComBat, against no batches, and as they grow."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from bench.speed.peers import check_levels
from bench.speed.setting import GENES, Setting, as_text, calibrate, clear, run_baseline, run_fastcal
from bench.speed.timing import Race, seconds
from fastcal.store.wide import write_wide

_CONTROLS = ("C1", "C2")
# In log2: between samples, between plates, and between runs of one sample.
_BIOLOGICAL_SD, _PLATE_SD, _NOISE_SD = 1.0, 0.5, 0.3


def combat_plates(setting: Setting) -> Iterator[Race]:
    inputs, samples, work = _fifty_plates(setting)
    as_text(inputs / "array.parquet")
    ours, theirs = partial(_by_plate, inputs, suffix="tsv"), partial(run_baseline, "combat.R", inputs)
    times = setting.time_commands(partial(ours, setting.out), partial(theirs, setting.out, "plates"))
    ours(result := setting.work / "result")
    genes = pl.read_parquet(inputs / "array.parquet", columns=["gene"])
    check_levels(result, genes, np.fromfile(setting.out / "level.bin").reshape(-1, GENES)[:samples].T)
    yield Race(f"{work}, from TSV", "ComBat in sva", *times)


def inmoose_plates(setting: Setting) -> Iterator[Race]:
    inputs, samples, work = _fifty_plates(setting)
    _by_plate(inputs, result := setting.work / "result")
    times = setting.time_commands(
        partial(_by_plate, inputs, setting.out),
        partial(run_baseline, "pycombat.py", inputs, setting.out, "plates"),
    )
    theirs = pl.read_parquet(setting.out / "level.parquet")
    check_levels(result, theirs.select("gene"), theirs.drop("gene").to_numpy()[:, :samples])
    yield Race(f"{work}, from Parquet", "ComBat in inmoose", *times)


def hundred_batches(setting: Setting) -> Iterator[Race]:
    """The usual three platforms, with RNA-Seq's samples dealt to plates. Each command runs once."""
    samples, result = setting.samples(10_000), setting.out / "result"
    inputs, n_plates = setting.inputs(samples), min(100, samples // 4)
    sheet = pl.read_csv(inputs / "samples.tsv", separator="\t")
    plate = pl.format("P{}", pl.int_range(pl.len()) * n_plates // pl.len())
    plates = {"qpcr": pl.lit("Q"), "microarray": pl.lit("M"), "rnaseq": plate}
    pl.concat(sheet.with_columns(file=pl.lit(f"{name}.parquet"), plate=own) for name, own in plates.items()).write_csv(
        plated := setting.work / "plates.tsv", separator="\t"
    )

    def calibrate_and_test(*options: object) -> tuple[float, str]:
        peaks = []
        test = ("compare", result, "treated", "control", "--by", "group", "--out", setting.out / "genes.tsv")
        clear(setting.out)
        time = seconds(lambda: peaks.extend([calibrate(inputs, result, *options), run_fastcal(*test)]))
        return time, f"{max(peaks):,} MiB"

    ours, peak = calibrate_and_test("--batch", "plate", "--samples", plated)
    plain, plain_peak = calibrate_and_test("--model", "cohort")
    work = f"`calibrate --batch` and `compare --by`, {samples:,} samples with RNA-Seq on {n_plates} plates"
    yield Race(f"{work} ({peak})", f"the cohort model without batches ({plain_peak})", ours, plain)


def growth(setting: Setting) -> Iterator[Race]:
    size = {"samples": setting.samples(500), "genes": GENES, "plates": min(10, setting.samples(500) // 10)}

    def timed(setting: Setting, **own: int) -> float:
        (time,) = setting.time_commands(partial(_by_plate, inputs := _plates(setting, **own), setting.out))
        clear(inputs)
        return time

    first, base = timed(setting, **size), "{samples:,} samples of {genes:,} genes on {plates} plates"
    for name, count in size.items():
        time = timed(replace(setting, rounds=1), **size | {name: 10 * count})
        yield Race(f"`calibrate --batch`, ten times the {name}", base.format(**size), time, first)


def _fifty_plates(setting: Setting) -> tuple[Path, int, str]:
    samples = setting.samples(2000)
    n_plates = min(50, samples // 4)
    work = f"`calibrate --batch`, {samples:,} samples on one platform in {n_plates} batches"
    return _plates(setting, samples, GENES, n_plates), samples, work


def _by_plate(inputs: Path, out: Path, suffix: str = "parquet") -> None:
    run_fastcal(
        "calibrate",
        *("--platform", f"array={inputs / f'array.{suffix}'}", "--samples", inputs / "samples.tsv"),
        *("--batch", "plate", "--out", out),
    )


def _plates(setting: Setting, samples: int, genes: int, plates: int) -> Path:
    """A complete table and its sheet. The samples come first, and then the controls of each plate."""
    (inputs := setting.work / "plates").mkdir()
    runs = [(f"S{sample + 1}", sample * plates // samples) for sample in range(samples)]
    runs += [(control, plate) for plate in range(plates) for control in _CONTROLS]
    columns = [f"{name}_P{plate}" for name, plate in runs]
    sheet = [(column, name, f"P{plate}") for column, (name, plate) in zip(columns, runs, strict=True)]
    pl.DataFrame(sheet, ["column", "sample", "plate"], orient="row").write_csv(
        inputs / "samples.tsv", separator="\t"
    )
    random = np.random.default_rng(0)
    on_plate = random.normal(8, 2, genes) + random.normal(0, _PLATE_SD, (plates, genes))
    controls = {name: random.normal(0, _BIOLOGICAL_SD, genes) for name in _CONTROLS}

    def values(name: str, plate: int) -> np.ndarray:
        own = controls[name] if name in controls else random.normal(0, _BIOLOGICAL_SD, genes)
        return on_plate[plate] + own + random.normal(0, _NOISE_SD, genes)

    names = pa.array([f"G{gene}" for gene in range(genes)])
    write_wide(names, columns, (values(*run) for run in runs), inputs / "array.parquet")
    return inputs
