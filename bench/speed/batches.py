"""Cohorts that were run in batches: against ComBat, against no batches, and as they grow."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from bench.speed.peers import check_levels
from bench.speed.setting import GENES, Setting, as_text, calibrate, clear, run_baseline, run_fastcal
from bench.speed.timing import Race
from fastcal.store.wide import write_wide

_CONTROLS = ("C1", "C2")
# In log2: between samples, between plates, and between runs of one sample.
_BIOLOGICAL_SD, _PLATE_SD, _NOISE_SD = 1.0, 0.5, 0.3


def combat_plates(setting: Setting) -> Iterator[Race]:
    inputs, samples, work = _fifty_plates(setting, 2000)
    as_text(inputs / "array.parquet")
    ours, theirs = partial(_by_plate, inputs, suffix="tsv"), partial(run_baseline, "combat.R", inputs)
    times = setting.time_commands(partial(ours, setting.out), partial(theirs, setting.out, "plates"))
    ours(result := setting.work / "result")
    genes = pl.read_parquet(inputs / "array.parquet", columns=["gene"])
    check_levels(result, genes, np.fromfile(setting.out / "level.bin").reshape(-1, GENES)[:samples].T)
    yield Race(f"{work}, from TSV", "ComBat in sva", *times)


def inmoose_plates(setting: Setting) -> Iterator[Race]:
    for size in 2000, 5000:
        inputs, samples, work = _fifty_plates(setting, size)
        _by_plate(inputs, result := setting.work / "result")
        times = setting.time_commands(
            partial(_by_plate, inputs, setting.out),
            partial(run_baseline, "pycombat.py", inputs, setting.out, "plates"),
        )
        theirs = pl.read_parquet(setting.out / "level.parquet")
        check_levels(result, theirs.select("gene"), theirs.drop("gene").to_numpy()[:, :samples])
        yield Race(f"{work}, from Parquet", "ComBat in inmoose", *times)
        clear(inputs)
        clear(result)


def hundred_plates(setting: Setting) -> Iterator[Race]:
    """Against the same table as one batch, in which the controls' runs are replicates."""
    samples = setting.samples(10_000)
    inputs = _plates(setting, samples, GENES, n_plates := min(100, samples // 4))
    yield _with_and_without(
        setting,
        f"{samples:,} samples on one platform in {n_plates} batches",
        partial(_by_plate, inputs),
        partial(_by_plate, inputs, column="lot"),
    )


def hundred_plates_of_three(setting: Setting) -> Iterator[Race]:
    """The usual three platforms, with RNA-Seq on plates. Every sample is then a repeat that joins batches."""
    samples, plated = setting.samples(10_000), setting.work / "plates.tsv"
    inputs, n_plates = setting.inputs(samples), min(100, samples // 4)
    sheet = pl.read_csv(inputs / "samples.tsv", separator="\t")
    plate = pl.format("P{}", pl.int_range(pl.len()) * n_plates // pl.len())
    plates = {"qpcr.parquet": pl.lit("Q"), "microarray.parquet": pl.lit("M"), "rnaseq.parquet": plate}
    rows = [sheet.with_columns(file=pl.lit(name), plate=own) for name, own in plates.items()]
    pl.concat(rows).write_csv(plated, separator="\t")
    yield _with_and_without(
        setting,
        f"{samples:,} samples on three platforms, RNA-Seq in {n_plates} batches",
        lambda out: calibrate(inputs, out, "--batch", "plate", "--samples", plated),
        lambda out: calibrate(inputs, out, "--model", "cohort"),
    )


def _with_and_without(setting: Setting, cohort: str, *calibrations: Callable[[Path], int]) -> Race:
    """Each calibration runs once, and then a test of its groups."""
    result, times, peaks = setting.out / "result", [], []
    test = ("compare", result, "treated", "control", "--by", "group", "--out", setting.out / "genes.tsv")
    for calibration in calibrations:
        clear(setting.out)
        start = time.perf_counter()
        peaks.append(max(calibration(result), run_fastcal(*test)))
        times.append(time.perf_counter() - start)
    work = f"`calibrate --batch` and `compare --by`, {cohort} ({peaks[0]:,} MiB)"
    return Race(work, f"no batches ({peaks[1]:,} MiB)", *times)


def growth(setting: Setting) -> Iterator[Race]:
    size = {"samples": setting.samples(500), "genes": GENES, "plates": min(10, setting.samples(500) // 10)}

    def timed(setting: Setting, **own: int) -> float:
        (taken,) = setting.time_commands(partial(_by_plate, inputs := _plates(setting, **own), setting.out))
        clear(inputs)
        return taken

    first, base = timed(setting, **size), "{samples:,} samples of {genes:,} genes on {plates} plates"
    for name, count in size.items():
        grown = timed(replace(setting, rounds=1), **size | {name: 10 * count})
        yield Race(f"`calibrate --batch`, ten times the {name}", base.format(**size), grown, first)


def _fifty_plates(setting: Setting, in_full: int) -> tuple[Path, int, str]:
    samples = setting.samples(in_full)
    n_plates = min(50, samples // 4)
    work = f"`calibrate --batch`, {samples:,} samples on one platform in {n_plates} batches"
    return _plates(setting, samples, GENES, n_plates), samples, work


def _by_plate(inputs: Path, out: Path, suffix: str = "parquet", column: str = "plate") -> int:
    return run_fastcal(
        "calibrate",
        *("--platform", f"array={inputs / f'array.{suffix}'}", "--samples", inputs / "samples.tsv"),
        *("--batch", column, "--out", out),
    )


def _plates(setting: Setting, samples: int, genes: int, plates: int) -> Path:
    """A complete table and its sheet. The samples come first, and then the controls of each plate."""
    (inputs := setting.work / "plates").mkdir()
    runs = [(f"S{sample + 1}", sample * plates // samples) for sample in range(samples)]
    runs += [(control, plate) for plate in range(plates) for control in _CONTROLS]
    columns = [f"{name}_P{plate}" for name, plate in runs]
    groups = [("control", "treated")[sample % 2] for sample in range(samples)]
    groups += ["standard"] * (len(runs) - samples)
    sheet = {
        "column": columns,
        "sample": [name for name, _ in runs],
        "plate": [f"P{plate}" for _, plate in runs],
    }
    pl.DataFrame(sheet | {"group": groups, "lot": "L1"}).write_csv(inputs / "samples.tsv", separator="\t")
    random = np.random.default_rng(0)
    on_plate = random.normal(8, 2, genes) + random.normal(0, _PLATE_SD, (plates, genes))
    controls = {name: random.normal(0, _BIOLOGICAL_SD, genes) for name in _CONTROLS}

    def values(name: str, plate: int) -> np.ndarray:
        own = controls[name] if name in controls else random.normal(0, _BIOLOGICAL_SD, genes)
        return on_plate[plate] + own + random.normal(0, _NOISE_SD, genes)

    names = pa.array([f"G{gene}" for gene in range(genes)])
    write_wide(names, columns, (values(*run) for run in runs), inputs / "array.parquet")
    return inputs
