"""`fastcal methods`."""

from pathlib import Path
from typing import Annotated

from fastcal.cli import options as shared
from fastcal.cli.options import option
from fastcal.cli.terminal import say


def methods(
    folder: shared.Folder,
    comparison: Annotated[
        Path | None, option("A table from compare or regress, to describe too.", "FILE")
    ] = None,
) -> None:
    """Print a paragraph for a paper's methods, true to this result."""
    say(shared.load(folder, None).methods(comparison=comparison))
