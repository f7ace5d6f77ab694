"""A result together with its model and, when they are needed, its measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fastcal.core.calibration import Calibration
from fastcal.core.chunk import Booleans, Chunk, Fit
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.files import StrPath
from fastcal.dataset.dataset import Dataset
from fastcal.dataset.saved import open_dataset, open_tmm
from fastcal.dataset.tmm import TmmReference
from fastcal.models.design import Design
from fastcal.models.interface import Model
from fastcal.models.registry import make_model
from fastcal.readers.arrow import ArrowFile
from fastcal.store.calibration import read_calibration
from fastcal.store.stored import Stored


@dataclass(frozen=True)
class Analysis:
    """`held` is the cohort of a result in memory. `moved` gives new locations of a stored one's inputs.

    The run that made a result hands on the files that it `opened` and the calibration that it `fitted`.
    """

    stored: Stored
    moved: Mapping[str, StrPath]
    held: Dataset | None = None
    held_tmm: dict[str, TmmReference] = field(default_factory=dict)
    opened: Sequence[ArrowFile] = ()
    fitted: Calibration | None = None

    @cached_property
    def design(self) -> Design:
        return Design.from_json(self.stored.manifest["design"])

    @cached_property
    def model(self) -> Model:
        return make_model(self.design, self.calibration)

    @cached_property
    def dataset(self) -> Dataset:
        stored = self.stored
        if stored.files is None:
            assert self.held is not None
            return self.held
        genes = stored.genes.to_pylist()
        return open_dataset(
            stored.files,
            stored.manifest["inputs"],
            self.design.channels,
            genes,
            stored.samples,
            self.moved,
            self.opened,
        )

    @property
    def platforms(self) -> list[str]:
        return [entry["platform"] for entry in self.stored.manifest["inputs"]]

    @property
    def reference(self) -> str:
        """The first platform, unless a stored calibration was applied without it."""
        return str(self.stored.manifest["reference"])

    @property
    def has_reference(self) -> bool:
        """Whether channel 0 is the reference's."""
        return self.reference == self.platforms[0]

    @cached_property
    def calibration(self) -> Calibration:
        stored, design = self.stored, self.design
        return read_calibration(
            stored.manifest,
            stored.pieces,
            stored.genes,
            design.channels,
            design.batches,
            design.linear_terms,
            self.fitted,
        )

    def tmm_references(self) -> dict[str, TmmReference]:
        if self.stored.files is None:
            return self.held_tmm
        return open_tmm(self.stored.files, self.stored.manifest["inputs"])

    def fit(self, samples: Sequence[int]) -> Fit:
        # A model that knows each gene's own errors has no use for those of a sample's line.
        return self.stored.fit(samples, self.model.terms, with_covariance=not self.model.gene_terms)

    def measured(self, samples: Sequence[int]) -> tuple[Chunk, Fit]:
        return self.dataset.chunk(samples), self.fit(samples)

    def channels_of(self, platform: str) -> Booleans:
        if platform not in self.platforms:
            raise InputError(
                f"The result has no platform {quote(platform)}. It has {examples(self.platforms, 10)}."
            )
        return np.array([channel.platform == platform for channel in self.design.channels])


def on_channels(chunk: Chunk, channels: Booleans) -> Chunk:
    """The chunk with every other channel missing."""
    return chunk.only(np.broadcast_to(channels[:, None], (len(channels), chunk.layout.n_genes)))
