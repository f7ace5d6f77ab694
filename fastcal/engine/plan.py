"""What a run will do, as the head of its manifest, and whether two runs are the same."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fastcal.core.calibration import Calibration
from fastcal.core.errors import InputError
from fastcal.core.files import checksum_of
from fastcal.dataset.assemble import Assembly
from fastcal.engine.job import Job, Observer
from fastcal.models.design import Design
from fastcal.models.registry import make_model
from fastcal.store.manifest import Manifest
from fastcal.store.schemas import FORMAT, FORMAT_VERSION, Precision
from fastcal.version import __version__


@dataclass(frozen=True)
class Plan:
    """`calibration` is the pilot's until the model has surveyed the cohort, if it does.

    `choice` is why `model='auto'` took the design's model.
    """

    assembly: Assembly
    design: Design
    reference: str
    options: dict[str, Any]
    calibration: Calibration
    chunk_size: int
    precision: Precision = "double"
    choice: Manifest | None = None
    observer: Observer | None = None

    @property
    def job(self) -> Job:
        model = make_model(self.design, self.calibration)
        return Job(self.assembly.dataset, model, self.chunk_size, self.precision, self.observer)

    @property
    def needs_survey(self) -> bool:
        return bool(self.calibration.waiting)

    def manifest(self, inputs: list[Manifest], other_inputs: list[Manifest]) -> Manifest:
        dataset = self.assembly.dataset
        head = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "fastcal_version": __version__,
            "options": self.options,
            "reference": self.reference,
            "design": self.design.to_json(),
            "choice": self.choice,
            **describe_calibration(self.calibration),
            "n_samples": len(dataset.samples),
            "n_genes": len(dataset.genes),
            "n_shared_genes": int((dataset.layout.candidate_rows >= 0).all(axis=0).sum()),
            "batch_size": self.chunk_size,
            "precision": self.precision,
            "inputs": inputs,
            "other_inputs": other_inputs,
            "notes": [asdict(note) for note in (*self.assembly.notes, *self.calibration.notes)],
            "files": {},
            "checksums": {},
        }
        return dict(json.loads(json.dumps(head)))

    def key(self, head: Manifest) -> str:
        """A hash of all that decides the numbers of the next pass. Its receipts hold for no other."""
        calibration = self.calibration
        essentials = json.dumps(_essentials(head | describe_calibration(calibration)))
        arrays = [
            *calibration.pilot.values(),
            *(calibration.genes.columns.values() if calibration.genes else ()),
            *(calibration.batches.columns.values() if calibration.batches else ()),
        ]
        return checksum_of(essentials.encode(), *(np.ravel(array).view(np.uint8).data for array in arrays))


def describe_calibration(calibration: Calibration) -> Manifest:
    pool = calibration.pool
    return {
        "pooling": calibration.pooling,
        "pool": pool and {"n_donors": pool.n_donors, "fingerprint": checksum_of(pool.fit.working.tobytes())},
        "gene_parameters": calibration.genes is not None,
        "batch_parameters": calibration.batches is not None,
    }


def require_same(earlier: Manifest, now: Manifest, out: object, *, is_surveyed: bool) -> None:
    """Refuse to continue a run with anything that would change its numbers.

    If the earlier one `is_surveyed`, its calibration follows from the rest, and is not known yet of this one.
    """
    if is_surveyed:
        now = now | {"pool": earlier["pool"], "pooling": earlier["pooling"]}
    before, after = _essentials(earlier), _essentials(now)
    if changed := [name for name in {**before, **after} if before.get(name) != after.get(name)]:
        raise InputError(
            f"{out} cannot be resumed, because {changed[0]} has changed since it was started. "
            "Restore that, or start again with `overwrite=True`."
        )


def _essentials(manifest: Manifest) -> dict[str, object]:
    """By the names that a message gives them."""
    # Through a design, for the options that format 1 did not have. `counts` and `batches` follow from the
    # inputs.
    design = Design.from_json(manifest["design"]).to_json()
    options = {
        f"the option {name}": value for name, value in design.items() if name not in ("counts", "batches")
    }
    inputs = {
        f"the input {entry['platform']} (its values, sample sheet, lengths or mapping)": entry
        | {"files": None}
        for entry in manifest["inputs"]
    }
    return {
        "fastcal's version": manifest["fastcal_version"],
        **options,
        **inputs,
        "`pool=True` or `using=`": manifest["pooling"],
        "`chunk_size=`": manifest["batch_size"],
        "`precision=`": manifest.get("precision", "double"),
        "the pooled calibration": manifest["pool"],
    }
