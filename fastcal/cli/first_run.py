"""The commands for a new installation: demo and compile."""

from itertools import count
from pathlib import Path
from typing import Annotated

import typer

import fastcal
from fastcal.cli import options as shared
from fastcal.cli.compare import say_comparison
from fastcal.cli.options import option
from fastcal.cli.terminal import say, say_message


def demo(
    out: Annotated[Path | None, option("By default, a new folder named fastcal-demo.", "DIR")] = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Try everything on simulated data."""
    shared.serial_blas()
    names = (Path("fastcal-demo" + f"-{number}" * (number > 1)) for number in count(1))
    out = out or next(name for name in names if overwrite or not name.exists())
    say("This demo uses simulated data: 3,000 genes in 12 treated and 12 control samples.")
    say("As in real data, each gene has its own bias and noise on each of the three platforms.")
    say("The first run also compiles fastcal's kernels, which takes some seconds.\n")
    from fastcal.core.threads import thread_count
    from fastcal.kernels.ahead import OF_THE_DEMO, compiling_ahead

    with compiling_ahead(OF_THE_DEMO, thread_count(None)):
        _demonstrate(out, overwrite)


def _demonstrate(out: Path, overwrite: bool) -> None:
    data = fastcal.simulate(
        genes=3000,
        samples=24,
        seed=2014,
        gene_effects=0.9,
        biological_sd=0.6,
        slope_spread=0.3,
        noise_spread=0.4,
        biological_spread=0.4,
        out=out / "data",
        overwrite=overwrite,
    )
    result = fastcal.calibrate(
        data.platforms, samples=data.samples, model="auto", out=out / "result", overwrite=overwrite
    )
    say_message(result.summary() + "\n")
    table = result.compare("treated", "control", by="group", out=out / "comparison.tsv", overwrite=overwrite)
    say_comparison(table, "treated", "control", 0.05)
    result.report(out / "report.html", comparison=table, overwrite=overwrite)
    say(f"\nOpen {out / 'report.html'} in a browser. The data, the result and the comparison are beside it.")


def compile(
    platforms: Annotated[
        int,
        typer.Option(min=3, max=24, metavar="N", help="Compile for designs of up to this many platforms."),
    ] = 6,
) -> None:
    """Compile every kernel now, as for a container image, and not on first use."""
    from fastcal.api.rehearsal import compile_kernels

    say(f"The kernels for up to {platforms} platforms are compiled, in {compile_kernels(platforms)}.")
