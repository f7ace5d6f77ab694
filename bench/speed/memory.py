"""The commands' peak memory as the cohort grows."""

from collections.abc import Iterator
from pathlib import Path

from bench.speed.cohorts import calibrate, clear, inputs_of, result_of, run_fastcal, text_inputs_of

SIZES = (1000, 5000, 10_000)


def peaks(folder: Path) -> Iterator[list[object]]:
    out = folder / "out"
    table = ("--out", out / "table.parquet")
    commands = {
        "`calibrate`, Parquet": lambda size: calibrate(inputs_of(folder, size), out),
        "`calibrate`, TSV": lambda size: calibrate(text_inputs_of(folder, size), out, "tsv"),
        "`compare`, two samples": lambda size: run_fastcal(
            "compare", result_of(folder, size), "S1", "S2", *table
        ),
        "`compare --against`": lambda size: run_fastcal(
            "compare", result_of(folder, size), "--against", "S1", *table
        ),
        "`compare --by`": lambda size: run_fastcal(
            "compare", result_of(folder, size), "treated", "control", "--by", "group", *table
        ),
        "`simulate`": lambda size: run_fastcal(
            "simulate", "--genes", 20_000, "--samples", size, "--out", out
        ),
        "`export`": lambda size: run_fastcal("export", result_of(folder, size), *table),
    }
    for name, command in commands.items():
        # The first run is left out, since it may compile.
        yield [name, *[(clear(out), command(size))[1] for size in (SIZES[0], *SIZES)][1:]]
    yield ["The matrix that `export` writes", *(size * 20_000 * 8 >> 20 for size in SIZES)]
