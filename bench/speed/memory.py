"""The commands' peak memory and time as the cohort grows. Each runs once at each size."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from bench.speed.setting import Setting, as_text, calibrate, clear, run_fastcal
from bench.speed.timing import spell_seconds

SIZES = (1000, 10_000)
# Each command, the name of its output, and its further words.
_ANALYSES = {
    "`identify`": ("identify", "table.parquet"),
    "`compare --by`": ("compare", "table.parquet", "treated", "control", "--by", "group"),
    "`regress` with subjects": ("regress", "table.parquet", "--design", "~ group + (1|subject)"),
    "`regress` over 100 groups": ("regress", "table.parquet", "--design", "~ tissue"),
    "`outliers`": ("outliers", "table.parquet"),
    "`validate`": ("validate",),
    "`verify`": ("verify",),
    "`report`": ("report", "report.html"),
    "`export`": ("export", "table.parquet"),
}


def memory(setting: Setting) -> Iterator[list[str]]:
    yield _row(setting, "`calibrate`", partial(_calibrate, setting, "linear"))
    yield from _analyses(setting, "linear", _ANALYSES)

    def of_a_table(*words: object, samples: int) -> int:
        return run_fastcal(
            *words, setting.inputs(samples) / "rnaseq.parquet", "--out", setting.out / "table.parquet"
        )

    yield _row(setting, "`convert`", partial(of_a_table, "convert"))
    yield _row(setting, "`panel`", partial(of_a_table, "panel", "--size", 50))


def memory_cohort(setting: Setting) -> Iterator[list[str]]:
    """The cohort model, and the commands that hold the most of its result."""
    yield _row(setting, "`calibrate --model cohort`", partial(_calibrate, setting, "cohort"))
    largest = {name: _ANALYSES[name] for name in ("`regress` over 100 groups", "`report`")}
    largest["`export` to h5ad"] = ("export", "levels.h5ad")
    yield from _analyses(setting, "cohort", {f"{name}, cohort model": own for name, own in largest.items()})


def _analyses(setting: Setting, model: str, commands: dict[str, tuple[str, ...]]) -> Iterator[list[str]]:
    clear(setting.out)
    results = {samples: setting.result(samples, model) for samples in map(setting.samples, SIZES)}
    sheets = {samples: setting.sheet(samples) for samples in results}

    def analyse(command: str, name: str = "", *words: str, samples: int) -> int:
        sheet = ("--samples", sheets[samples]) * (command == "regress")
        out = ("--out", setting.out / name) * bool(name)
        return run_fastcal(command, results[samples], *words, *sheet, *out)

    for name, words in commands.items():
        yield _row(setting, name, partial(analyse, *words))


def memory_flexible(setting: Setting) -> Iterator[list[str]]:
    yield _row(setting, "`calibrate --model flexible`", partial(_calibrate, setting, "flexible"))


def memory_text(setting: Setting) -> Iterator[list[str]]:
    for samples in map(setting.samples, SIZES):
        for table in setting.inputs(samples).glob("*.parquet"):
            as_text(table)
    yield _row(setting, "`calibrate` from TSV", partial(_calibrate, setting, "linear", suffix="tsv"))


def _calibrate(setting: Setting, model: str, *, samples: int, suffix: str = "parquet") -> int:
    return calibrate(setting.inputs(samples), setting.out, "--model", model, suffix=suffix)


def _row(setting: Setting, name: str, command: Callable[..., int]) -> list[str]:
    cells = [name]
    for samples in map(setting.samples, SIZES):
        # Made now, so that their time is not counted.
        setting.inputs(samples)
        clear(setting.out)
        start = time.perf_counter()
        peak = command(samples=samples)
        cells += [f"{peak:,} MiB", spell_seconds(time.perf_counter() - start)]
    return cells
