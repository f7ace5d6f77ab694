"""Compiling on a second core, in a first run.

Numba compiles one kernel at a time in a process. So while a run compiles its first kernels, another process
puts later ones into the cache. The run waits only for a kernel that this process is at work on. One that it
has not reached, or has in another form, is compiled when it is called.
"""

import gc
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import IO, Any

import numba
import numpy as np

from fastcal.core.calibration import GeneCalibration
from fastcal.kernels.jit import awaits_caching, compiled_elsewhere

# By kernel, the types that the usual run calls it with. A digit is the number of an array's dimensions, and
# a capital marks one that is read-only.
SIGNATURES = {
    "gene_levels.gene_levels": "f3 genes i1 f2 f3 f1 f2 f2 f2 b2",
    "gene_levels.gene_readings": "f3 genes",
    "gene_levels.weighted_readings": "f3 f2 f2 i1 f2 f3",
    "noise_scales.noise_scales": "f3 f2 f2 i1",
    "pattern_moments.add_pattern_moments": "f3 i1 i1 f2",
    "weights.pattern_weights": "f2 f3 i1 i1",
    "offsets.full_covariance": "f2 f3 f2 f3 i1",
    "closed_form.closed_form_covariance": "f2 i1",
    "factor.factor_information": "f2 i1",
    "significance.step_up": "f2 f2",
    "disagreement.disagreement": "f3 f3 F3 i1",
    "least_squares.factorise": "f2 w2 i1 i1 i1",
    "least_squares.substitute": "f2 w2 i1 i1 i1 f2",
    "least_squares.selected_inverse": "f2 w2 i1 i1 i1 f2",
    "least_squares.add_rows": "i1 f2 f2 f1 f2 f3 i1 w2 f2 f1",
    "long_form.kept_codes": "b2 u1 h1 u1",
    "long_form.kept_values": "f2 b2 f1",
}
_ELEMENTS = {"f": np.float64, "i": np.int64, "w": np.int32, "b": np.int8, "h": np.uint16, "u": np.uint8}
_GENE_FIELDS = ["f1"] * 3 + ["f2"] * 8 + ["f3"] * 3

_OF_A_PART = ("long_form.kept_codes", "long_form.kept_values")
# About half of the demo's work for the compiler, in the order in which it is needed.
OF_THE_DEMO = (
    "gene_levels.gene_readings",
    "pattern_moments.add_pattern_moments",
    "gene_levels.gene_levels",
    *_OF_A_PART,
    "gene_levels.weighted_readings",
    "least_squares.factorise",
    "least_squares.substitute",
    "least_squares.selected_inverse",
    "significance.step_up",
    "disagreement.disagreement",
)

_one_at_a_time = threading.Lock()


def of_a_calibration(n_platforms: int, *, is_cohort: bool) -> list[str]:
    """The kernels that the other process can have ready in time. Every such run needs the first."""
    if not is_cohort:
        estimator = "closed_form.closed_form_covariance" if n_platforms == 3 else "factor.factor_information"
        return [estimator, "offsets.full_covariance", "weights.pattern_weights", *_OF_A_PART]
    # One platform has batches to solve, and no other to judge its noise by.
    then = "noise_scales.noise_scales" if n_platforms > 1 else "least_squares.add_rows"
    return [
        "gene_levels.gene_readings",
        "pattern_moments.add_pattern_moments",
        then,
        "gene_levels.gene_levels",
        *_OF_A_PART,
    ]


@contextmanager
def compiling_ahead(names: Sequence[str], threads: int) -> Iterator[None]:
    """Have these kernels compiled for as long as the block lasts, unless the first is cached already."""
    with ExitStack() as stack:
        # A frozen application's executable is not Python.
        is_possible = threads > 1 and sys.executable and not hasattr(sys, "frozen")
        if is_possible and names and awaits_caching(named(names[0])) and _one_at_a_time.acquire(False):
            stack.callback(_one_at_a_time.release)
            code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as a; a.compile_all({names!r})"
            unused = subprocess.DEVNULL
            with suppress(OSError):
                command = [sys.executable, "-c", code, *map(str, sys.path)]
                compiler = subprocess.Popen(command, stdin=unused, stdout=subprocess.PIPE, stderr=unused)
                stack.enter_context(compiler)
                follower = threading.Thread(target=_follow, args=(compiler.stdout, names))
                follower.start()
                stack.callback(follower.join)
                stack.callback(compiler.kill)
        yield


def _follow(reports: IO[bytes], names: Sequence[str]) -> None:
    for name in names:
        with compiled_elsewhere(name):
            reports.readline()


def compile_all(names: Sequence[str]) -> None:
    """The other process's side. It is too short-lived to gain from collecting garbage."""
    gc.disable()
    for name in names:
        named(name).compile(signature(name))
        print(name, flush=True)


def named(name: str) -> Any:
    module, _, function = name.partition(".")
    found = getattr(import_module(f"fastcal.kernels.{module}"), function)
    return found if hasattr(found, "compile") else found.__wrapped__


def signature(name: str) -> tuple[Any, ...]:
    return tuple(numba.typeof(_example(code)) for code in SIGNATURES[name].split())


def _example(code: str) -> Any:
    if code == "genes":
        return GeneCalibration(*map(_example, _GENE_FIELDS))
    array = np.empty((0,) * int(code[1]), _ELEMENTS[code[0].lower()])
    array.flags.writeable = code.islower()
    return array
