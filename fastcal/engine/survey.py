"""The first passes over a cohort, for a model that needs all of it before it can calibrate one sample."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import count

from fastcal.core.calibration import Moments
from fastcal.core.memory import release_freed_memory
from fastcal.core.progress import stage
from fastcal.core.threads import lending_threads
from fastcal.engine.job import Job
from fastcal.engine.plan import Plan
from fastcal.engine.workers import Workers
from fastcal.store.receipts import Receipts, Surveyed

# About a fifth of a block's values. Moments that take more are saved less often than every block.
_BLOCK_BYTES = 1 << 23


def survey(
    plan: Plan,
    workers: Workers,
    threads: int,
    receipts_of: Callable[[Plan], Receipts] | None,
    progress: Callable[[int], None],
) -> Plan:
    """The plan with a calibration that waits for no more samples."""
    most = 0

    def rise(done: int) -> None:
        nonlocal most
        progress(most := max(most, done))

    numbers = count()
    while plan.needs_survey:
        job = plan.job
        moments = _gathered(job, workers, receipts_of(plan) if receipts_of else None, next(numbers), rise)
        release_freed_memory()
        with stage("Fitting the cohort"), lending_threads(threads):
            plan = replace(plan, calibration=job.model.conclude(moments))
        del job, moments
        release_freed_memory()
    return plan


def _gathered(
    job: Job, workers: Workers, receipts: Receipts | None, number: int, progress: Callable[[int], None]
) -> Moments:
    """Blocks are added up in their order, so one receipt of the sum so far is enough to resume from."""
    so_far = (receipts and receipts.read_survey(number)) or Surveyed(0, {})
    waiting, total = job.blocks[so_far.n_blocks :], so_far.moments
    with stage("Surveying", len(job.surveyed)) as reached, closing(workers.gather(job, waiting)) as sums:
        for block, moments in zip(waiting, sums, strict=True):
            for name, own in moments.items():
                if name in total:
                    total[name] += own
                else:
                    total[name] = own.copy()
            every = 1 + sum(own.nbytes for own in total.values()) // _BLOCK_BYTES
            if receipts and (block + 1) % every == 0:
                receipts.write_survey(number, Surveyed(block + 1, total))
            done = block * len(job.samples_of_block(0)) + len(job.samples_of_block(block))
            reached(done)
            progress(done)
    return total
