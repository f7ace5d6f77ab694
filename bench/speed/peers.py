"""fastcal against the field's own tools: ComBat, limma and lavaan."""

import subprocess
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from numpy.testing import assert_allclose

import fastcal
from bench.speed.arrays import make_arrays
from bench.speed.setting import GENES, Setting, as_text, calibrate, run_baseline, run_fastcal
from bench.speed.timing import Race

# These peers are other methods, or weigh the samples otherwise, so their answers are only alike.
_LEAST_CORRELATION = 0.9
# Enough to span several batches.
_CHECKED_SAMPLES = 500


def combat(setting: Setting) -> Iterator[Race]:
    samples, inputs = _two_platforms(setting)
    for name in "microarray", "rnaseq":
        as_text(inputs / f"{name}.parquet")
    result = setting.work / "result"
    ours = partial(_cohort_model, inputs, suffix="tsv")
    ours(result)
    times = setting.time_commands(
        partial(ours, setting.out), partial(run_baseline, "combat.R", inputs, setting.out)
    )
    genes = pl.read_parquet(inputs / "rnaseq.parquet", columns=["gene"])
    check_levels(result, genes, np.fromfile(setting.out / "level.bin").reshape(samples, GENES).T)
    yield Race(f"The cohort model from TSV, {samples:,} samples on two platforms", "ComBat in sva", *times)


def inmoose(setting: Setting) -> Iterator[Race]:
    samples, inputs = _two_platforms(setting)
    _cohort_model(inputs, result := setting.work / "result")
    times = setting.time_commands(
        partial(_cohort_model, inputs, setting.out), partial(run_baseline, "pycombat.py", inputs, setting.out)
    )
    theirs = pl.read_parquet(setting.out / "level.parquet")
    check_levels(result, theirs.select("gene"), theirs.drop("gene").to_numpy())
    work = f"The cohort model from Parquet, {samples:,} samples on two platforms"
    yield Race(work, "ComBat in inmoose", *times)


def limma(setting: Setting) -> Iterator[Race]:
    for samples in map(setting.samples, (1000, 5000)):
        times = _against_limma(setting, samples, "~ age + group")
        yield Race(f"`regress` from file to file, {samples:,} samples", "limma, given the levels", *times)


def limma_subjects(setting: Setting) -> Iterator[Race]:
    """limma's time grows with the cube of the samples here, so there are few, and it runs once."""
    samples = setting.samples(120)
    times = _against_limma(replace(setting, rounds=1), samples, "~ age + group + (1|subject)", "subjects")
    yield Race(f"`regress` with subjects, {samples:,} samples", "limma with `duplicateCorrelation`", *times)


def _against_limma(setting: Setting, samples: int, design: str, *words: str) -> list[float]:
    result, matrix = setting.result(samples), setting.work / "levels.bin"
    sheet, levels = setting.sheet(samples), fastcal.load(result).levels()
    levels.drop("gene").to_numpy().T.tofile(matrix)
    ours, theirs = setting.work / "ours.tsv", setting.out / "theirs.tsv"
    test = ("--design", design, "--term", "group", "--samples", sheet)
    regress = partial(run_fastcal, "regress", result, *test, "--out", ours, "--overwrite")
    regress()
    times = setting.time_commands(regress, partial(run_baseline, "limma.R", matrix, sheet, theirs, *words))
    read = partial(pl.read_csv, separator="\t", null_values="NA")
    statistic = levels.select("gene").join(read(ours), "gene", maintain_order="left")["statistic"]
    _check_alike(statistic.to_numpy(), read(theirs)["t"].to_numpy())
    return times


def lavaan(setting: Setting) -> Iterator[Race]:
    """lavaan is timed inside R, once its data is in memory."""
    samples, fitted_in_r = setting.samples(1000), setting.samples(30)
    data = make_arrays(samples, n_platforms=5)
    data.aligned(data.genes[0])[:fitted_in_r].tofile(setting.work / "anchors.bin")
    command = ["Rscript", Path(__file__).parent / "baselines/lavaan.R", setting.work, str(fitted_in_r)]
    theirs = float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    ours = partial(fastcal.fit_arrays, data.values, genes=data.genes, threads=1)
    assert_allclose(
        ours().slope[:fitted_in_r, 1:].ravel(), np.fromfile(setting.work / "answers.bin"), atol=1e-3
    )
    (time,) = setting.time_calls(ours)
    yield Race("`fit_arrays` on five platforms, a sample on one thread", "lavaan", time / samples, theirs)


def _two_platforms(setting: Setting) -> tuple[int, Path]:
    """With every gene on both and no value missing, which inmoose needs and which is sva's fast path."""
    samples = setting.samples(1000)
    inputs = setting.inputs(samples, microarray_genes=GENES, missing=0)
    (inputs / "qpcr.parquet").unlink(missing_ok=True)
    return samples, inputs


def _cohort_model(inputs: Path, out: Path, suffix: str = "parquet") -> None:
    calibrate(inputs, out, "--model", "cohort", "--reference", "rnaseq", suffix=suffix)


def check_levels(result: Path, genes: pl.DataFrame, theirs: np.ndarray) -> None:
    """Within genes, since their means would agree whatever either side did."""
    theirs = theirs[:, :_CHECKED_SAMPLES]
    levels = fastcal.load(result).levels([f"S{sample + 1}" for sample in range(theirs.shape[1])])
    ours = genes.join(levels, "gene", maintain_order="left").drop("gene").to_numpy()
    _check_alike(*((levels - levels.mean(axis=1, keepdims=True)).ravel() for levels in (ours, theirs)))


def _check_alike(ours: np.ndarray, theirs: np.ndarray) -> None:
    correlation = np.corrcoef(ours, theirs)[0, 1]
    assert correlation > _LEAST_CORRELATION, f"The two sides' answers correlate at only {correlation:.3f}."
