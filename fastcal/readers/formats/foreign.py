"""Text files that people give in place of a table, refused by name before they can be misread."""

import re

from fastcal.core.errors import InputError
from fastcal.readers.wide import Reading

# How each starts, what it is, and what to do.
_KINDS = (
    (r"<!doctype html|<html", "a web page", "Download the file itself, and not the page that shows it"),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch the file with `git lfs pull`"),
    (r"%%MatrixMarket", "a Matrix Market file", "Save it with its genes and samples as h5ad"),
    (r"\[CEL\]", "an Affymetrix CEL file of raw probes", "Summarise it first, for example with RMA"),
    (r'\[?\{\s*(?:"|$)', "a JSON file", "Save its values as CSV"),
    (r"chr\w+ \d+ \d+$", "a BED file without a header", "Add a row that names its columns"),
)


def refuse(reading: Reading) -> None:
    start = " ".join(reading.text.head[0].cells[:3])
    for pattern, kind, advice in _KINDS:
        if re.match(pattern, start, re.IGNORECASE):
            raise InputError(f"{reading.text.origin} is {kind}, not a table of expression. {advice}.")
