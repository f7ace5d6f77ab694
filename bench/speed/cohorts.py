"""The benchmarks' cohorts on disk, and the commands that run on them."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

import polars as pl

import fastcal
from bench.speed.timing import run_python
from fastcal.simulation import PLATFORMS


def run_fastcal(*arguments: object, environment: Mapping[str, str] = {}) -> int:
    """Run a command in a fresh interpreter, and return its peak memory in MiB."""
    return run_python("-m", "fastcal", *arguments, environment=environment)


def inputs_of(folder: Path, samples: int) -> Path:
    """Parquet tables of 20,000 genes, made once."""
    inputs = folder / f"inputs-{samples}"
    if not (inputs / "samples.tsv").exists():
        fastcal.simulate(genes=20_000, samples=samples, out=inputs, overwrite=True)
    return inputs


def text_inputs_of(folder: Path, samples: int) -> Path:
    """The same tables as TSV, with six decimals."""
    inputs = inputs_of(folder, samples)
    for name in PLATFORMS:
        if not (inputs / f"{name}.tsv").exists():
            table = pl.read_parquet(inputs / f"{name}.parquet")
            table.write_csv(inputs / f"{name}.tsv", separator="\t", null_value="NA", float_precision=6)
    return inputs


def calibrate(inputs: Path, out: Path, suffix: str = "parquet") -> int:
    tables = (f"--{name}={inputs / name}.{suffix}" for name in PLATFORMS)
    return run_fastcal("calibrate", *tables, "--samples", inputs / "samples.tsv", "--out", out)


def result_of(folder: Path, samples: int) -> Path:
    result = folder / f"result-{samples}"
    if not result.exists():
        calibrate(inputs_of(folder, samples), result)
    return result


def clear(out: Path) -> None:
    """Remove an output, and let the disk settle so that no side pays for another's writes."""
    shutil.rmtree(out, ignore_errors=True)
    os.sync()
