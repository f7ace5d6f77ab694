"""Passes on a Dask cluster. Workers get the path of a briefing, and read their job from there."""

import logging
import pkgutil
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Protocol, TypeVar

from fastcal.core.calibration import Moments
from fastcal.core.errors import FastcalError, InputError, ResultError
from fastcal.core.folder import Folder
from fastcal.core.notes import log
from fastcal.engine import briefing
from fastcal.engine.job import Draft, Job
from fastcal.store.directory import Workplace
from fastcal.store.manifest import Manifest
from fastcal.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

Outcome = TypeVar("Outcome")

# Enough to keep a large cluster busy, and few enough for its scheduler.
_CHUNKS_IN_FLIGHT = 2000
# Their moments wait in the workers' memory until it is their turn.
_BLOCKS_IN_FLIGHT = 128
_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_CHECKS = 2
# A queue such as SLURM's may take hours to give a worker, so the wait is only mentioned.
_SECONDS_BETWEEN_WARNINGS = 300


class DaskClient(Protocol):
    """A Dask client."""

    def scheduler_info(self) -> object: ...


class DaskCluster(Protocol):
    """A Dask cluster."""

    @property
    def scheduler_address(self) -> str: ...


# Dask is optional, so its own classes cannot be named here.
Scheduler = str | DaskClient | DaskCluster


@contextmanager
def connect(scheduler: Scheduler | None) -> Iterator["Client | None"]:
    """A client for an address or a cluster. A client, or None, is passed through."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("`scheduler=` needs Dask: pip install distributed.") from None
    with ExitStack() as stack:
        client = scheduler if isinstance(scheduler, Client) else stack.enter_context(_new_client(scheduler))
        _require_fastcal(client)
        yield client


@dataclass(frozen=True)
class Cluster:
    """`head` is the run's manifest as it was planned, and `files` has the cohort."""

    client: "Client"
    head: Manifest
    files: Folder
    place: Workplace

    def gather(self, job: Job, blocks: Sequence[int]) -> Generator[Moments]:
        with self.place.drafts() as folder:
            briefing.write_briefing(job, self.head, self.files, folder)
            yield from _Pass(self.client, folder).run(briefing.gather, blocks, in_order=True)

    def draft(self, job: Job, chunks: Sequence[int], drafts: Path) -> Generator[Draft]:
        briefing.write_briefing(job, self.head, self.files, drafts)
        yield from _Pass(self.client, drafts).run(briefing.draft, chunks, in_order=False)


class _Pass:
    def __init__(self, client: "Client", folder: Path) -> None:
        self._client, self._folder = client, folder.absolute()
        self._pending: dict[str, Future] = {}
        self._ready: SimpleQueue[Future] = SimpleQueue()
        self._next_warning = time.monotonic()

    def run(
        self, work: Callable[[str, int], Outcome], items: Sequence[int], *, in_order: bool
    ) -> Generator[Outcome]:
        waiting = iter(items)
        try:
            for item in islice(waiting, _BLOCKS_IN_FLIGHT if in_order else _CHUNKS_IN_FLIGHT):
                self._submit(work, item, in_order=in_order)
            while self._pending:
                future = self._patiently(self._ready.get)
                outcome = self._patiently(future.result)
                del self._pending[future.key]
                for item in islice(waiting, 1):
                    self._submit(work, item, in_order=in_order)
                yield outcome
        finally:
            for future in self._pending.values():
                # Unlike cancelling, this does not wait for a scheduler that may be gone.
                future.release()

    def _submit(self, work: Callable[[str, int], object], item: int, *, in_order: bool) -> None:
        with _explained(self._client):
            key = f"fastcal-{self._folder.name}-{item}"
            future = self._client.submit(
                _task(work.__name__), str(self._folder), item, key=key, priority=-item
            )
            self._pending[key] = future
            if in_order:
                self._ready.put(future)
            else:
                future.add_done_callback(self._ready.put)

    def _patiently(self, wait: Callable[..., Outcome]) -> Outcome:
        """Wait for as long as there is a scheduler, and say so if it has no workers."""
        with _explained(self._client):
            while True:
                with suppress(Empty, TimeoutError):
                    return wait(timeout=_SECONDS_BETWEEN_CHECKS)
                if self._client.status != "running":
                    raise ConnectionError
                if not self._client.nthreads() and time.monotonic() >= self._next_warning:
                    self._next_warning = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
                    log.warning(
                        "The Dask scheduler has no workers, so fastcal is waiting. Start some with "
                        "`dask worker ADDRESS`, or interrupt this run and continue it later with "
                        "`resume=True`."
                    )


def _task(name: str) -> Callable[[str, int], object]:
    # A local function travels whole, so a worker without fastcal can answer with the reason.
    def task(folder: str, item: int) -> object:
        from fastcal.engine import briefing

        return getattr(briefing, name)(folder, item)

    return task


@contextmanager
def _explained(client: "Client") -> Iterator[None]:
    """Dask has many exceptions for a cluster that fails, and they differ between its versions."""
    from distributed import KilledWorker

    try:
        yield
    except FastcalError:
        raise
    except Exception as error:
        if isinstance(error, ImportError):
            problem = (
                f"A Dask worker cannot import fastcal ({error}). Install fastcal {__version__} on every one"
            )
        elif isinstance(error, KilledWorker):
            problem = "Dask workers keep dying on one chunk. Give them more memory"
        elif client.status != "running" or isinstance(error, OSError):
            problem = "The connection to the Dask scheduler was lost. Start it again"
        else:
            problem = f"The Dask cluster failed ({type(error).__name__}: {error}). Mend it"
        raise ResultError(f"{problem}, then run again with `resume=True`. Finished work is kept.") from error


@contextmanager
def _new_client(scheduler: Scheduler) -> Iterator["Client"]:
    from distributed import Client

    if not isinstance(scheduler, str) and not hasattr(scheduler, "scheduler_address"):
        raise InputError(
            f"`scheduler=` takes a Dask client, a cluster or an address, not {type(scheduler).__name__}."
        )
    try:
        client = Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one, or check the address."
        ) from None

    def is_news(record: logging.LogRecord) -> bool:
        return client.status == "running" and not (
            record.exc_info and isinstance(record.exc_info[1], OSError)
        )

    with ExitStack() as stack:
        # Dask logs tracebacks for a lost scheduler, which would bury our message.
        for logger in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            logger.addFilter(is_news)
            stack.callback(logger.removeFilter, is_news)
        yield stack.enter_context(client)


def _require_fastcal(client: "Client") -> None:
    """The scheduler needs fastcal too, since it unpacks what passes through it."""
    with _explained(client):
        try:
            client.run_on_scheduler(pkgutil.resolve_name, "fastcal.version:__version__")
        except ImportError as error:
            raise InputError(
                f"The Dask scheduler cannot import fastcal ({error}). Install fastcal {__version__} where "
                "the scheduler and the workers run, start them again, and run again, with `resume=True` if "
                "this run had begun."
            ) from None
