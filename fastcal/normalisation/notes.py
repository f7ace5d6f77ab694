"""What normalisation removes from the samples and what it keeps, in words."""

from collections.abc import Sequence

import numpy as np

from fastcal.core.chunk import Channel, Chunk
from fastcal.core.notes import Note
from fastcal.normalisation.lines import NOTABLE, SHIFT, Normaliser
from fastcal.statistics.summaries import column_moments

# Each completes "It removes the samples' overall shifts ...".
RULES = {
    "auto": "as far as there is evidence that they are technical",
    "typical": "so that the typical gene does not change",
    "housekeeping": "so that the housekeeping genes do not change",
    "none": "only to match the reference",
}


def normalisation_notes(channels: Sequence[Channel], normaliser: Normaliser, pilot: Chunk) -> list[Note]:
    lines, notes = normaliser.lines(pilot), []
    removed, kept = (
        np.sqrt(np.nan_to_num(column_moments(own[:, :, SHIFT])[2]))
        for own in (lines.removed, lines.whole - lines.removed)
    )
    for place, channel in enumerate(channels):
        text = (
            f"shifts with a standard deviation of {removed[place]:.2f} log2 were removed, "
            f"and of {kept[place]:.2f} kept"
        )
        is_unchecked = normaliser.choice == "auto" and not normaliser.profile.variation.technical[place].any()
        if is_unchecked:
            text = (
                f"samples' overall shifts have a standard deviation of {kept[place]:.2f} log2, and were "
                "kept, as nothing shows whether they are technical. If the values are not normalised yet, "
                "give `normalise='typical'`"
            )
        notes.append(
            Note("normalisation", 1, text, channel.label, bool(is_unchecked and kept[place] > NOTABLE))
        )
    return notes
