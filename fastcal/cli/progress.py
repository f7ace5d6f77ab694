"""Progress on standard error: bars on a terminal, and elsewhere a plain line every few seconds."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from fastcal.cli.terminal import say
from fastcal.core.progress import Stage, shown_by

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

# Often enough to show life, and seldom enough for a job's log.
_SECONDS_BETWEEN_LINES = 5
# Shorter work would only flicker.
_SECONDS_BEFORE_BAR = 0.5


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show every stage that lasts long enough to be waited for."""
    with ExitStack() as stack:
        stack.enter_context(shown_by((_Bars if sys.stderr.isatty() else _Lines)(stack).show))
        # Cached, so that it is said once.
        stack.enter_context(_every_few_seconds(cache(_explain_compiling), only_if=_has_compiled))
        yield


@contextmanager
def _every_few_seconds(
    speak: Callable[[], None], only_if: Callable[[], bool] = lambda: True
) -> Iterator[None]:
    has_ended = threading.Event()

    def tick() -> None:
        while not has_ended.wait(_SECONDS_BETWEEN_LINES):
            if only_if():
                speak()

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield
    finally:
        has_ended.set()
        clock.join()


def _has_compiled() -> bool:
    # Numba loads its library of functions to compile a kernel, and not to fetch one from the cache.
    return "numba.np.linalg" in sys.modules


def _explain_compiling() -> None:
    say("fastcal is compiling its kernels. It keeps them, so later runs start sooner.", sys.stderr)


@dataclass(eq=False)
class _Tally:
    stage: Stage
    done: int = 0
    was_said: bool = False


class _Lines:
    """A line on the innermost stage every few seconds, by the clock, since one step may be the long one."""

    def __init__(self, stack: ExitStack) -> None:
        self._open = [_Tally(Stage("Working", None, ""))]
        self._start = time.monotonic()
        stack.enter_context(_every_few_seconds(lambda: self._say(self._open[-1])))

    @contextmanager
    def show(self, stage: Stage) -> Iterator[Callable[[int], None]]:
        tally = _Tally(stage)

        def reached(done: int) -> None:
            tally.done = done
            # A log always shows that a calibration got through its samples, however quickly.
            if done == stage.total and (tally.was_said or stage.doing == "Calibrating"):
                self._say(tally)

        self._open.append(tally)
        try:
            yield reached
        finally:
            self._open.remove(tally)

    def _say(self, tally: _Tally) -> None:
        stage, tally.was_said = tally.stage, True
        if stage.total is None:
            state = f"{time.monotonic() - self._start:,.0f} seconds so far"
        else:
            state = f"{tally.done:,} of {stage.total:,} {stage.unit} done"
        say(f"{stage.doing}: {state}", sys.stderr)


class _Bars:
    """A bar for each stage under way. `stack` gives the terminal back, should an error leave one open."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._lock = stack, threading.Lock()
        self._bars: Progress | None = None

    @contextmanager
    def show(self, stage: Stage) -> Iterator[Callable[[int], None]]:
        task: TaskID | None = None
        so_far = 0

        def appear() -> None:
            nonlocal task
            with self._lock:
                task = self._started().add_task(stage.doing, total=stage.total, completed=so_far)

        def reached(done: int) -> None:
            nonlocal so_far
            so_far = done
            if task is not None and self._bars is not None:
                self._bars.update(task, completed=done)

        # By the clock, since the first step may be the long one, as when kernels are compiled.
        timer = threading.Timer(_SECONDS_BEFORE_BAR, appear)
        timer.start()
        self._stack.callback(timer.cancel)
        try:
            yield reached
        finally:
            timer.cancel()
            timer.join()
            with self._lock:
                if task is not None and self._bars is not None:
                    self._bars.remove_task(task)
                    if not self._bars.tasks:
                        self._bars.stop()

    def _started(self) -> "Progress":
        if self._bars is None:
            from rich.console import Console
            from rich.progress import MofNCompleteColumn, Progress

            columns = (*Progress.get_default_columns(), MofNCompleteColumn())
            self._bars = Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._stack.callback(self._bars.stop)
        self._bars.start()
        return self._bars
