"""Showing a result to people."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fastcal.api import tables
from fastcal.api.checks import as_list
from fastcal.api.methods.base import ResultBase
from fastcal.core.files import StrPath, atomic, require_new
from fastcal.core.forking import fork_safe
from fastcal.readers.kinds import Source
from fastcal.report.summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reporting(ResultBase):
    @fork_safe
    def summary(self) -> str:
        """The text that `fastcal calibrate` ends with.

        Returns:
            What was calibrated and how, what was dropped or assumed, what needs a look, and one next step.

        Raises:
            ResultError: The result is damaged.
        """
        return summarise(self._analysis)

    @fork_safe
    def figures(
        self,
        samples: Sequence[str] = (),
        *,
        genes: Sequence[str] = (),
        colour_by: str | None = None,
        comparison: Source | None = None,
    ) -> dict[str, "Figure"]:
        """The report's matplotlib figures.

        Args:
            samples: As in `report`.
            genes: As in `report`.
            colour_by: As in `report`.
            comparison: As in `report`.

        Returns:
            The figures by name, such as `gene_sets`, `components`, `reliability`, `gene/TP53` or `fit/S1`.

        Raises:
            InputError: A sample, gene or column is unknown, or the comparison is of another result.
            ResultError: The result is damaged, or its inputs have moved.
        """
        from fastcal.report.content import Wishes, gather
        from fastcal.report.drawing.figures import draw_all

        wishes = Wishes(as_list(samples), as_list(genes), colour_by, comparison)
        return dict(draw_all(gather(self._analysis, wishes, None)))

    @fork_safe
    def report(
        self,
        out: StrPath | None = None,
        *,
        samples: Sequence[str] = (),
        genes: Sequence[str] = (),
        colour_by: str | None = None,
        comparison: Source | None = None,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> str:
        """Show whether the calibration can be trusted, in one HTML page that needs nothing else.

        Args:
            out: A file to write the page to as well.
            samples: Samples to show in detail, beside those that most need a look.
            genes: Genes for which to plot each platform against the level, across the samples.
            colour_by: The column of the sample sheet that colours the principal components. By default the
                first that has a few groups. With it, a result of any model shows the components.
            comparison: A table from this result's `compare` or `regress`, or its file, to plot.
            overwrite: Replace `out` if it exists.
            threads: By default, the cores that this process may use.

        Returns:
            The page.

        Raises:
            InputError: A sample, gene or column is unknown, the comparison is of another result, or `out`
                exists or is an input.
            ResultError: The result is damaged, or its inputs have moved.
        """
        from fastcal.report.content import Wishes
        from fastcal.report.page import render

        if out is not None:
            tables.require_outside(self._analysis, Path(out), [comparison])
            require_new(Path(out), overwrite=overwrite)
        page = render(
            self._analysis, Wishes(as_list(samples), as_list(genes), colour_by, comparison), threads
        )
        if out is not None:
            with atomic(Path(out)) as draft:
                draft.write_text(page, encoding="utf-8")
        return page
