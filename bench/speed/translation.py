"""The time and memory of translating, beside those of calibrating. Each command runs once."""

import resource
import time
from collections.abc import Callable, Iterator
from functools import partial

from bench.speed.setting import Setting, calibrate, clear, run_fastcal
from bench.speed.timing import spell_seconds

SAMPLES, BRIDGES = 10_000, (500, 5000)
HEADER = ["Bridge", "Command", "Time", "Processor time", "Peak memory"]


def translating(setting: Setting) -> Iterator[list[str]]:
    """Beside the bridge, half of the samples are on the array alone, and half on RNA-Seq alone."""
    for n_bridge in map(setting.samples, BRIDGES):
        inputs = setting.inputs(setting.samples(SAMPLES), bridge_samples=n_bridge)
        (inputs / "qpcr.parquet").unlink()
        result, table = setting.out / "result", setting.out / "translated.parquet"
        commands = {
            "`calibrate`": partial(calibrate, inputs, result, "--model", "cohort", "--reference", "rnaseq"),
            "`translate`": partial(run_fastcal, "translate", result, "--to", "rnaseq", "--out", table),
        }
        for name, command in commands.items():
            yield [f"{n_bridge:,}", name, *_measured(command)]
        clear(setting.out)
        clear(inputs)


def _measured(command: Callable[[], int]) -> list[str]:
    def processor_time() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, used = time.perf_counter(), processor_time()
    peak = command()
    times = time.perf_counter() - start, processor_time() - used
    return [*map(spell_seconds, times), f"{peak:,} MiB"]
