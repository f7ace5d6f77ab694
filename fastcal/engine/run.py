"""A whole calibration, in memory or into a directory."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fastcal.core.arrow import from_texts
from fastcal.core.calibration import Calibration
from fastcal.core.errors import InputError, ResultError
from fastcal.core.files import fingerprint, flush
from fastcal.core.folder import Folder
from fastcal.core.memory import release_freed_memory
from fastcal.core.progress import stage
from fastcal.core.threads import ordered_map, side_by_side
from fastcal.dataset.dataset import Dataset
from fastcal.dataset.saved import describe_inputs, opened_files, save_dataset
from fastcal.engine.analysis import Analysis
from fastcal.engine.cluster import Cluster, Scheduler, connect
from fastcal.engine.job import Observer
from fastcal.engine.plan import Plan, require_same
from fastcal.engine.planning import make_plan, read_inputs
from fastcal.engine.request import Request
from fastcal.engine.sources import other_inputs, paths_of, protect_from_run
from fastcal.engine.summaries import Summaries
from fastcal.engine.survey import survey
from fastcal.engine.workers import Threads, Workers
from fastcal.models.design import Design
from fastcal.readers.matrices import Scratch
from fastcal.store.calibration import calibration_pieces
from fastcal.store.directory import Workplace, claim
from fastcal.store.manifest import NAME, Manifest
from fastcal.store.parts import part_name
from fastcal.store.receipts import Receipt, Receipts
from fastcal.store.stored import Stored

Progress = Callable[[int, int], None]
# Is told what the run will calibrate, and may ask to see its chunks.
Observe = Callable[[Dataset, Design], Observer | None]


@dataclass(frozen=True, kw_only=True)
class Output:
    """Where a result goes. See `fastcal.calibrate`."""

    folder: Path
    keep_inputs: bool
    resume: bool
    overwrite: bool


@dataclass(frozen=True)
class _Count:
    """One count for the caller, which rises to the number of samples through however many passes."""

    progress: Progress
    total: int
    n_passes: int

    @classmethod
    def of(cls, plan: Plan, progress: Progress) -> "_Count":
        return cls(progress, len(plan.assembly.dataset.samples), 2 if plan.needs_survey else 1)

    def surveyed(self, done: int) -> None:
        self.progress(done // self.n_passes, self.total)

    def calibrated(self, done: int) -> None:
        self.progress(self.total - -(-(self.total - done) // self.n_passes), self.total)


def run_in_memory(request: Request, threads: int, progress: Progress, observe: Observe) -> Analysis:
    plan, inputs = _planned(request, Scratch(), threads, observe, None, keep=False)
    count = _Count.of(plan, progress)
    plan = survey(plan, Threads(threads), threads, None, count.surveyed)
    job, receipts, parts = plan.job, [], []
    with stage("Calibrating", count.total) as reached:
        for chunk, (receipt, part) in enumerate(ordered_map(job.compute, job.chunks, threads)):
            receipts.append(receipt)
            parts.append(part.rounded(plan.precision))
            reached(job.samples_of(chunk).stop)
            count.calibrated(job.samples_of(chunk).stop)
    summaries = Summaries(plan)
    groups = list(summaries.tables(receipts))
    tables = {name: pa.concat_tables(group[name] for group in groups) for name in groups[0]}
    tables |= {name: pa.concat_tables(pieces) for name, pieces in _calibration_pieces(plan).items()}
    tables["genes"] = _genes_table(plan)
    manifest = summaries.completed(plan.manifest(inputs, other_inputs(request.sources, inputs, None)))
    return Analysis(Stored(manifest, None, tables, parts), {}, plan.assembly.dataset, plan.assembly.tmm)


def run_to_disk(
    request: Request,
    output: Output,
    threads: int,
    scheduler: Scheduler | None,
    progress: Progress,
    observe: Observe,
) -> Analysis:
    protect_from_run(output.folder, paths_of(*request.sources))
    with (
        connect(scheduler) as client,
        claim(output.folder, overwrite=output.overwrite, resume=output.resume) as place,
    ):
        scratch = Scratch(place.work)
        plan, inputs = _planned(request, scratch, threads, observe, place.out, keep=output.keep_inputs)
        head = plan.manifest(inputs, other_inputs(request.sources, inputs, place.out))
        earlier = place.earlier_plan() if output.resume else None
        if output.resume and earlier is None and (place.out / NAME).exists():
            finished = Stored.open(place.out)
            require_same(finished.manifest, head, place.out, is_surveyed=plan.needs_survey)
            return Analysis(finished, {})
        if earlier:
            require_same(earlier, head, place.out, is_surveyed=False)
        files = place.start(head, keep_chunks=earlier is not None)
        workers: Workers = Threads(threads) if client is None else Cluster(client, head, files, place)
        try:
            fitted = _Run(head, place, files, workers, threads, _Count.of(plan, progress)).fill(plan)
        except InputError:
            # The input must change, so this run could never be resumed.
            if earlier is None:
                place.abandon()
            raise
        return Analysis(Stored.open(place.out), {}, opened=opened_files(plan.assembly), fitted=fitted)


@dataclass(frozen=True)
class _Run:
    """The passes of a run that has begun in `place`. `head` is its manifest as it was planned."""

    head: Manifest
    place: Workplace
    files: Folder
    workers: Workers
    threads: int
    count: _Count

    def fill(self, plan: Plan) -> Calibration:
        """Returns the parameters of the genes and batches."""
        save_dataset(plan.assembly, self.head["inputs"], self.files, self.threads)
        self.files.write("genes.parquet", _genes_table(plan))
        plan = survey(plan, self.workers, self.threads, self._receipts, self.count.surveyed)
        receipts = self._receipts(plan)
        write_parts, write_calibration = (
            partial(self._write_parts, plan, receipts),
            partial(self._write_calibration, plan),
        )
        if isinstance(self.workers, Threads) and self.threads > 1:
            side_by_side(write_parts, write_calibration, self.threads)
        else:
            # A cluster's workers read the calibration from its files.
            write_calibration()
            write_parts()
        release_freed_memory()
        summaries = Summaries(plan)
        self._write_summaries(summaries.tables(self._read_back(plan, receipts)))
        manifest = plan.manifest(self.head["inputs"], self.head["other_inputs"])
        self.place.finish(summaries.completed(manifest), self.files)
        genes, batches = (
            own and own.as_stored() for own in (plan.calibration.genes, plan.calibration.batches)
        )
        return Calibration(genes=genes, batches=batches)

    def _receipts(self, plan: Plan) -> Receipts:
        return Receipts(self.place.receipts, plan.key(self.head))

    def _write_calibration(self, plan: Plan) -> None:
        for name, pieces in _calibration_pieces(plan).items():
            self.files.write_pieces(f"{name}.parquet", pieces)

    def _write_parts(self, plan: Plan, receipts: Receipts) -> None:
        """Workers only write drafts. A part enters the result here, under the lock, with its receipt last."""

        def is_finished(chunk: int) -> bool:
            receipt, path = receipts.read_chunk(chunk), self.files.path / part_name(chunk)
            return receipt is not None and path.is_file() and fingerprint(path) == receipt.checksum

        job = plan.job
        finished = ordered_map(is_finished, job.chunks, self.threads)
        waiting = [chunk for chunk, is_done in zip(job.chunks, finished, strict=True) if not is_done]
        done = self.count.total - sum(len(job.samples_of(chunk)) for chunk in waiting)
        if done:
            self.count.calibrated(done)
        with (
            stage("Calibrating", self.count.total) as reached,
            self.place.drafts() as drafts,
            closing(self.workers.draft(job, waiting, drafts)) as written,
        ):
            for draft in written:
                flush(drafts / draft.name)
                (drafts / draft.name).replace(self.files.path / part_name(draft.chunk))
                receipts.write_chunk(draft.chunk, draft.receipt)
                done += len(job.samples_of(draft.chunk))
                reached(done)
                self.count.calibrated(done)

    def _read_back(self, plan: Plan, receipts: Receipts) -> Iterator[Receipt]:
        for chunk in plan.job.chunks:
            if (receipt := receipts.read_chunk(chunk)) is None:
                raise ResultError(
                    f"A finished chunk has vanished from {self.place.out}. Run again with `resume=True`."
                )
            self.files.checksums[part_name(chunk)] = receipt.checksum
            yield receipt

    def _write_summaries(self, groups: Iterator[dict[str, pa.Table]]) -> None:
        with ExitStack() as stack:
            writers: dict[str, pq.ParquetWriter] = {}
            for group in groups:
                for name, table in group.items():
                    if name not in writers:
                        file = stack.enter_context(self.files.create(f"{name}.parquet"))
                        writers[name] = stack.enter_context(pq.ParquetWriter(file, table.schema))
                    writers[name].write_table(table)


def _planned(
    request: Request, scratch: Scratch, threads: int, observe: Observe, out: Path | None, *, keep: bool
) -> tuple[Plan, list[Manifest]]:
    """The plan, and the manifest's entries of the inputs, whose files are hashed while the pilot runs."""
    with stage("Reading"):
        assembly = read_inputs(request, scratch, threads)

        def planned() -> Plan:
            plan = make_plan(request, assembly)
            return replace(plan, precision=request.precision, observer=observe(assembly.dataset, plan.design))

        described = partial(describe_inputs, assembly, out, keep=keep, threads=threads)
        return side_by_side(planned, described, threads)


def _genes_table(plan: Plan) -> pa.Table:
    return pa.table({"gene": from_texts(plan.assembly.dataset.genes)})


def _calibration_pieces(plan: Plan) -> dict[str, Iterable[pa.Table]]:
    return calibration_pieces(
        plan.calibration, from_texts(plan.assembly.dataset.genes), plan.design.channels, plan.design.batches
    )
