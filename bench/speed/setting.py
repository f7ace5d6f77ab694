"""Where and at what size the benchmark runs, its cohorts on disk, and the commands that run on them."""

import os
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

import fastcal
from bench.speed.timing import Work, in_turn, run

GENES = 20_000
# Genes differ in offset, slope and noise on each platform, so that the cohort model has real work.
_GENE_BIASES = {
    "offset_sd": 1.0,
    "slope_spread": 0.2,
    "noise_spread": 0.3,
    "biological_sd": 1.0,
    "biological_spread": 0.4,
}
# The cohort model and the group test need about this many.
_FEWEST_SAMPLES = 12
_BASELINES = Path(__file__).with_name("baselines")


@dataclass(frozen=True)
class Setting:
    """`folder` is backed by memory, and `disk` is not. `share` scales every number of samples."""

    folder: Path
    disk: Path
    share: float
    rounds: int

    @property
    def work(self) -> Path:
        """For a row's own files, and removed after it."""
        return self.folder / "work"

    @property
    def out(self) -> Path:
        """For what a timed command writes, and removed before each."""
        return self.work / "out"

    def samples(self, in_full: int) -> int:
        return max(round(in_full * self.share), _FEWEST_SAMPLES)

    def inputs(self, samples: int, **options: float) -> Path:
        """A folder of Parquet tables and a sheet, made once. The `options` are those of `simulate`."""
        inputs = self.folder / "-".join(["inputs", str(samples), *options])
        if not inputs.exists():
            fastcal.simulate(genes=GENES, samples=samples, out=inputs, **_GENE_BIASES, **options)
            (inputs / "truth.parquet").unlink()
        return inputs

    def result(self, samples: int, model: str = "linear") -> Path:
        """The result of those inputs."""
        calibrate(self.inputs(samples), result := self.work / f"result-{samples}", "--model", model)
        return result

    def sheet(self, samples: int) -> Path:
        """For that result: ages, 100 tissues, 4 studies, and subjects of three in a group."""
        random, path = np.random.default_rng(0), self.work / f"sheet-{samples}.tsv"
        known = fastcal.load(self.work / f"result-{samples}").samples.select("sample", "group")
        place = pl.int_range(pl.len()).shuffle(0).over("group")
        known.with_columns(
            age=random.uniform(30, 80, samples),
            tissue=pl.format("T{}", pl.int_range(samples).shuffle(1) % min(100, samples // 3)),
            study=pl.format("S{}", place // 3 % 4),
            subject=pl.format("{}{}", "group", place // 3),
        ).write_csv(path, separator="\t")
        return path

    def time_commands(self, *sides: Work) -> list[float]:
        return in_turn(*sides, rounds=self.rounds, before=lambda: clear(self.out))

    def time_calls(self, *sides: Work) -> list[float]:
        """Calls in this process are short, so they get more rounds."""
        return in_turn(*sides, rounds=2 * self.rounds + 1)


def run_fastcal(*arguments: object, environment: Mapping[str, str] = {}) -> int:
    """Run a command in a fresh interpreter, and return its peak memory in MiB."""
    return run(sys.executable, "-m", "fastcal", *arguments, environment=environment)


def run_baseline(script: str, *arguments: object) -> int:
    """The same for a script in `baselines/`."""
    if script.endswith(".R"):
        return run("Rscript", _BASELINES / script, *arguments)
    return run(sys.executable, "-m", f"bench.speed.baselines.{Path(script).stem}", *arguments)


def calibrate(
    inputs: Path, out: Path, *options: object, suffix: str = "parquet", environment: Mapping[str, str] = {}
) -> int:
    tables = (f"--{path.stem}={path}" for path in inputs.glob(f"*.{suffix}") if path.stem != "samples")
    sheet = inputs / "samples.tsv"
    return run_fastcal(
        "calibrate", *sorted(tables), "--samples", sheet, "--out", out, *options, environment=environment
    )


def as_text(table: Path) -> Path:
    """The same table as TSV with six decimals, written beside it once."""
    if not (text := table.with_suffix(".tsv")).exists():
        pl.read_parquet(table).write_csv(text, separator="\t", null_value="NA", float_precision=6)
    return text


def clear(folder: Path) -> None:
    """Remove an output, and let the disk settle so that no side pays for another's writes."""
    shutil.rmtree(folder, ignore_errors=True)
    os.sync()
