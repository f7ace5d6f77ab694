from dataclasses import dataclass

import numpy as np
import pytest

from fastcal import Platform
from fastcal.dataset.assemble import Inputs, assemble
from fastcal.dataset.dataset import tally_notes
from fastcal.readers.matrices import Scratch


@dataclass
class Prepared:
    """`values[platform, gene, sample]` has what reaches the fit, and `notes` each kind's note."""

    samples: list
    values: dict
    notes: dict
    details: dict

    def of(self, sample="s1", platform="a"):
        return {
            gene: value
            for (own, gene, name), value in self.values.items()
            if (own, name) == (platform, sample)
        }

    def count(self, kind):
        return self.notes[kind].count


@pytest.fixture
def prepare(write):
    """Texts as the platforms a, b and so on. The options are the first one's; as text, they are files."""

    def run(*texts, sheet=None, **options):
        texts_given = (name for name in ("lengths", "mapping") if isinstance(options.get(name), str))
        options |= {name: write(options[name], name) for name in texts_given}
        platforms = {
            name: Platform(write(text, f"data/{name}.txt"), **(options if name == "a" else {}))
            for name, text in zip("abc", texts, strict=False)
        }
        assembly = assemble(
            Inputs(platforms, sheet and write(sheet, "sheet"), platforms_needed=len(texts)), Scratch()
        )
        cohort, tallies = assembly.dataset, {}
        aligned = cohort.chunk(range(len(cohort.samples)), tallies).aligned()
        values = {
            ("abc"[channel], cohort.genes[gene], cohort.samples[sample]): aligned[sample, channel, gene]
            for sample, channel, gene in np.argwhere(~np.isnan(aligned))
        }
        notes = {note.kind: note for note in assembly.notes + tally_notes(tallies)}
        return Prepared(cohort.samples, values, notes, assembly.details)

    return run
