"""Who does the work of a pass: this process's threads, or a cluster."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol

from fastcal.core.calibration import Moments
from fastcal.core.threads import ordered_map
from fastcal.engine.job import Draft, Job


class Workers(Protocol):
    def gather(self, job: Job, blocks: Sequence[int]) -> Generator[Moments]:
        """The blocks' moments, in their order."""

    def draft(self, job: Job, chunks: Sequence[int], drafts: Path) -> Generator[Draft]:
        """The chunks' parts, written to the folder `drafts`, in any order."""


@dataclass(frozen=True)
class Threads:
    count: int

    def gather(self, job: Job, blocks: Sequence[int]) -> Generator[Moments]:
        return ordered_map(job.gather, blocks, self.count)

    def draft(self, job: Job, chunks: Sequence[int], drafts: Path) -> Generator[Draft]:
        # The caller waits for the disk, which leaves these threads free for the next chunks.
        return ordered_map(partial(job.draft, drafts=drafts, sync=False), chunks, self.count)
