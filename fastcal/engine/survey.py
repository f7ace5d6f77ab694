"""The first pass over a cohort, for a model that needs all of it before it can calibrate one sample."""

from collections.abc import Callable
from contextlib import closing

from fastcal.core.calibration import Calibration
from fastcal.core.progress import stage
from fastcal.engine.job import Job
from fastcal.engine.workers import Workers
from fastcal.store.receipts import Receipts, Surveyed


def survey(
    job: Job,
    workers: Workers,
    receipts: Receipts | None = None,
    progress: Callable[[int], None] = lambda done: None,
) -> Calibration:
    """Blocks are added up in their order, so one receipt of the sum so far is enough to resume from."""
    so_far = receipts.read_survey() if receipts else None
    waiting = job.blocks[so_far.n_blocks if so_far else 0 :]
    with (
        stage("Surveying", len(job.dataset.samples)) as reached,
        closing(workers.gather(job, waiting)) as sums,
    ):
        for block, moments in zip(waiting, sums, strict=True):
            so_far = Surveyed(block + 1, so_far.moments + moments if so_far else moments)
            if receipts:
                receipts.write_survey(so_far)
            reached(job.samples_of_block(block).stop)
            progress(job.samples_of_block(block).stop)
    assert so_far is not None
    with stage("Fitting the cohort"):
        return job.model.conclude(so_far.moments)
