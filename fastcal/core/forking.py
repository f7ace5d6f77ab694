"""Keeping the API alive in a process that was forked from one that had used polars.

polars' threads do not survive a fork, and its next call in the child would wait for them forever. There,
each call of the API is handed to a fresh interpreter. The array layer uses no polars and needs none of this.
"""

import functools
import io
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from fastcal.core.errors import InputError, ResultError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# Linux's mark of a process that was forked, and has started no other program since.
_FORKED_NOT_EXECUTED = 0x40


def _was_forked_with_polars() -> bool:
    """Of a fork that came before this module was imported. Only Linux tells, and only there is it usual."""
    if "polars" not in sys.modules:
        return False
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        return (
            bool(flags & _FORKED_NOT_EXECUTED)
            and b"polars" in Path(f"/proc/{os.getppid()}/maps").read_bytes()
        )
    except OSError:
        return False


_polars_was_inherited = _was_forked_with_polars()


def _after_fork() -> None:
    global _polars_was_inherited
    _polars_was_inherited = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def fork_safe(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        if not _polars_was_inherited:
            return function(*args, **kwargs)
        # A callback cannot reach across processes.
        request = (call, args, {name: value for name, value in kwargs.items() if name != "progress"})
        command = [
            sys.executable,
            "-c",
            f"import sys; sys.path[:] = {sys.path!r}; import fastcal.core.forking as f; f.serve()",
        ]
        try:
            child = subprocess.run(command, input=_pickled(request), capture_output=True, check=True)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise InputError(
                f"In a forked process, arguments must be picklable ({error}). Use the spawn start method."
            ) from None
        except subprocess.CalledProcessError as error:
            raise ResultError(
                f"The helper of this forked process failed: {error.stderr.decode()[-500:]}"
            ) from None
        returned: Returned
        returned, raised, messages = pickle.loads(child.stdout)
        for level, message in messages:
            logging.getLogger("fastcal").log(level, message)
        if raised is not None:
            raise raised
        return returned

    return call


def serve() -> None:
    """The fresh interpreter's side."""
    messages: list[tuple[int, str]] = []
    logger, returned, raised = logging.getLogger("fastcal"), None, None
    logger.setLevel(logging.INFO)
    logger.addFilter(lambda record: bool(messages.append((record.levelno, record.getMessage()))))  # type: ignore[func-returns-value]
    try:
        function, args, kwargs = pickle.load(sys.stdin.buffer)
        returned = function(*args, **kwargs)
    except Exception as error:
        raised = error
    sys.stdout.buffer.write(_pickled((returned, raised, messages)))


def _pickled(content: object) -> bytes:
    class ThroughArrow(pickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if type(value).__name__ == "DataFrame" and type(value).__module__.startswith("polars"):
                return _frame, ({column.name: column.to_arrow() for column in value},)
            return NotImplemented

    ThroughArrow(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(content)
    return buffer.getvalue()


def _frame(columns: dict[str, Any]) -> Any:
    import polars as pl

    return pl.DataFrame([pl.Series(name, column) for name, column in columns.items()])
