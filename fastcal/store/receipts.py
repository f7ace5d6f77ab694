"""The proof of finished work, kept until the result is complete.

Each receipt has the key of the work that it belongs to, and is void under any other.
"""

import io
import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcal.core.calibration import Moments
from fastcal.core.chunk import Fit, Integers, Term
from fastcal.core.files import atomic, checksum_of


@dataclass(frozen=True)
class Receipt:
    """A finished chunk.

    n_genes, digests: (samples,), the count and a hash of each one's levels.
    tallies: what each platform dropped.
    values: the names of the numbers that each cell has.
    checksum: that of its part, once there is a file.
    """

    fit: Fit
    n_genes: Integers
    digests: NDArray[np.uint64]
    tallies: dict[str, Counter[str]]
    values: list[str]
    checksum: str = ""


@dataclass(frozen=True)
class Surveyed:
    """The sum of the moments of the first `n_blocks` blocks."""

    n_blocks: int
    moments: Moments


@dataclass(frozen=True)
class Receipts:
    """Reading gives None for a receipt that is absent, damaged, or of other work."""

    folder: Path
    key: str

    def write_chunk(self, chunk: int, receipt: Receipt) -> None:
        arrays = receipt.fit.arrays() | {"n_genes": receipt.n_genes, "digests": receipt.digests}
        rest = {name: arrays.pop(name).tolist() for name in ("model", "status")}
        rest |= {name: getattr(receipt, name) for name in ("tallies", "values", "checksum")}
        self._write(str(chunk), arrays, rest | {"terms": receipt.fit.terms})

    def read_chunk(self, chunk: int) -> Receipt | None:
        if (found := self._read(str(chunk))) is None:
            return None
        n_genes, digests = found.pop("n_genes"), found.pop("digests")
        values, checksum = found.pop("values"), found.pop("checksum")
        tallies = {platform: Counter(tally) for platform, tally in found.pop("tallies").items()}
        terms = tuple(Term(*term) for term in found.pop("terms"))
        fit = Fit(terms, **found | {name: np.array(found[name], object) for name in ("model", "status")})
        return Receipt(fit, n_genes, digests, tallies, values, checksum)

    def write_survey(self, number: int, surveyed: Surveyed) -> None:
        self._write(f"survey-{number}", surveyed.moments, {"n_blocks": surveyed.n_blocks})

    def read_survey(self, number: int) -> Surveyed | None:
        found = self._read(f"survey-{number}")
        return None if found is None else Surveyed(found.pop("n_blocks"), found)

    def _write(self, name: str, arrays: Mapping[str, NDArray[Any]], rest: dict[str, Any]) -> None:
        """A line with the checksum of what follows, a line of JSON, and then the arrays' bytes."""
        shapes = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
        head = json.dumps({"key": self.key, "shapes": shapes, "rest": rest}).encode()
        # A survey's moments can be most of a run's memory, so they are not copied.
        content: list[Any] = [head, b"\n", *(array.ravel().view(np.uint8).data for array in arrays.values())]
        # No wait for the disk: damage is noticed, and lost work is only done again.
        with atomic(self.folder / f"{name}.receipt", sync=False) as draft, draft.open("wb") as file:
            file.writelines([checksum_of(*content).encode(), b"\n", *content])

    def _read(self, name: str) -> dict[str, Any] | None:
        try:
            checksum, _, content = (self.folder / f"{name}.receipt").read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != checksum_of(content).encode():
            return None
        stream = io.BytesIO(content)
        head = json.loads(stream.readline())
        arrays = {name: np.empty(shape, kind) for name, (kind, shape) in head["shapes"].items()}
        for array in arrays.values():
            stream.readinto(array.reshape(-1).data)
        return arrays | head["rest"] if head["key"] == self.key else None
