"""A job as a folder, from which a worker on another machine makes it again."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from fastcal.core.arrow import from_texts
from fastcal.core.calibration import Moments
from fastcal.core.errors import ResultError
from fastcal.core.folder import Folder
from fastcal.dataset.saved import open_dataset
from fastcal.engine.job import Draft, Job
from fastcal.engine.plan import describe_calibration
from fastcal.models.design import Design
from fastcal.models.registry import make_model
from fastcal.store.calibration import calibration_pieces, read_calibration
from fastcal.store.manifest import Manifest, read_manifest, write_manifest
from fastcal.version import __version__

_PLAN, _SAMPLES, _PILOT = "job.json", "samples.parquet", "pilot.npz"


def write_briefing(job: Job, head: Manifest, result: Folder, path: Path) -> None:
    """`result` holds the cohort already. `path` is a folder of this one pass."""
    own, calibration = Folder(path), job.model.calibration
    own.write(_SAMPLES, pa.table({"sample": from_texts(job.dataset.samples)}))
    for name, pieces in calibration_pieces(
        calibration, from_texts(job.dataset.genes), job.model.design.channels, job.model.design.batches
    ).items():
        own.write_pieces(f"{name}.parquet", pieces)
    np.savez(path / _PILOT, allow_pickle=False, **calibration.pilot)
    places = {"result": str(result.path.absolute()), "checksums": result.checksums, "own": own.checksums}
    write_manifest(head | describe_calibration(calibration) | places, path / _PLAN)


def gather(briefing: str, block: int) -> Moments:
    return _open_job(Path(briefing)).gather(block)


def draft(briefing: str, chunk: int) -> Draft:
    """The draft lies beside the briefing, so a worker that outlives its pass has nowhere to write."""
    try:
        return _open_job(Path(briefing)).draft(chunk, Path(briefing), sync=True)
    except OSError as error:
        raise ResultError(
            f"A worker could not write to {briefing}: {error.strerror}. Free some space or mend its "
            "permissions, then run again with `resume=True`."
        ) from None


@lru_cache(maxsize=1)
def _open_job(path: Path) -> Job:
    if not (path / _PLAN).exists():
        raise ResultError(
            f"A worker cannot see {path}. Put the result and the inputs on a file system that all share, "
            "then run again with `resume=True`."
        )
    plan = read_manifest(path / _PLAN)
    if plan["fastcal_version"] != __version__:
        raise ResultError(
            f"A worker has fastcal {__version__}, not {plan['fastcal_version']}. Install the same "
            "everywhere, then run again with `resume=True`."
        )
    own, result = Folder(path, plan["own"]), Folder(Path(plan["result"]), plan["checksums"])
    design, genes = Design.from_json(plan["design"]), result.read("genes.parquet")["gene"].combine_chunks()
    samples = own.read(_SAMPLES)["sample"].to_pylist()
    dataset = open_dataset(result, plan["inputs"], design.channels, genes.to_pylist(), samples, {})
    calibration = read_calibration(
        plan,
        lambda name: own.read_pieces(f"{name}.parquet"),
        genes,
        design.channels,
        design.batches,
        design.linear_terms,
    )
    with np.load(path / _PILOT) as pilot:
        calibration = replace(calibration, pilot=dict(pilot))
    return Job(dataset, make_model(design, calibration), plan["batch_size"], plan["precision"])
