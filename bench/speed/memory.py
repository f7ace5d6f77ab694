"""The commands' peak memory and time as the cohort grows. Each runs once at each size."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from bench.speed.setting import Setting, as_text, calibrate, clear, run_fastcal
from bench.speed.timing import spell_seconds

SIZES = (1000, 10_000)


def memory(setting: Setting) -> Iterator[list[str]]:
    yield _row(setting, "`calibrate`", partial(_calibrate, setting, "linear"))
    yield _row(setting, "`calibrate --model cohort`", partial(_calibrate, setting, "cohort"))
    results = {samples: setting.result(samples) for samples in map(setting.samples, SIZES)}
    sheets = {samples: setting.sheet(samples) for samples in results}
    commands = {
        "`identify`": ("identify", "table.parquet"),
        "`compare --by`": ("compare", "table.parquet", "treated", "control", "--by", "group"),
        "`regress` with subjects": ("regress", "table.parquet", "--design", "~ group + (1|subject)"),
        "`regress` over 100 groups": ("regress", "table.parquet", "--design", "~ tissue"),
        "`report`": ("report", "report.html"),
        "`export`": ("export", "table.parquet"),
    }

    def analyse(command: str, name: str, *words: str, samples: int) -> int:
        sheet = ("--samples", sheets[samples]) * (command == "regress")
        return run_fastcal(command, results[samples], *words, *sheet, "--out", setting.out / name)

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
