"""From the chunks' receipts to the tables about samples, and to what completes the manifest."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import islice

import numpy as np
import pyarrow as pa

from fastcal.core.chunk import Fit
from fastcal.core.files import checksum_of
from fastcal.dataset.dataset import Tallies, tally_notes
from fastcal.engine.plan import Plan
from fastcal.store.fits import Naming, parameters_table, samples_table, terms_table
from fastcal.store.manifest import Manifest
from fastcal.store.receipts import Receipt

# Large enough to read well, and small enough that no cohort's fits are all in memory.
_SAMPLES_PER_ROW_GROUP = 1024


class Summaries:
    """`completed` knows of the receipts that have passed through `tables`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._tallies: Tallies = {}
        self._digests = bytearray()
        self._values: list[str] = []

    def tables(self, receipts: Iterable[Receipt]) -> Iterator[dict[str, pa.Table]]:
        """The tables by name, for about a thousand samples at a time."""
        plan, remaining, start = self._plan, iter(receipts), 0
        naming = Naming(plan.design.channels, plan.design.sources)
        while group := list(islice(remaining, _SAMPLES_PER_ROW_GROUP // plan.chunk_size + 1)):
            for receipt in group:
                self._note(receipt)
            fit = Fit.concatenate([receipt.fit for receipt in group])
            n_genes = np.concatenate([receipt.n_genes for receipt in group])
            span, start = slice(start, start + len(fit)), start + len(fit)
            samples = plan.assembly.dataset.samples[span]
            details = {name: values[span] for name, values in plan.assembly.details.items()}
            yield {
                "samples": samples_table(samples, fit, n_genes, details),
                "parameters": parameters_table(samples, fit, naming),
                "terms": terms_table(samples, fit),
            }

    def completed(self, manifest: Manifest) -> Manifest:
        assembly = self._plan.assembly
        sheet = {name: list(values) for name, values in assembly.details.items()}
        names = [list(assembly.dataset.genes), list(assembly.dataset.samples), sheet]
        described = json.dumps([manifest["design"], manifest["precision"], *names])
        return manifest | {
            "notes": [*manifest["notes"], *map(asdict, tally_notes(self._tallies))],
            "values": self._values,
            "identity": checksum_of(described.encode(), self._digests),
            "complete": True,
        }

    def _note(self, receipt: Receipt) -> None:
        for platform, tally in receipt.tallies.items():
            self._tallies.setdefault(platform, Counter()).update(tally)
        self._digests += receipt.digests.tobytes()
        self._values = receipt.values
