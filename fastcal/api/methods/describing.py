"""Saying how a result was made."""

from fastcal.api.methods.base import ResultBase
from fastcal.core.errors import InputError
from fastcal.core.forking import fork_safe
from fastcal.differential.saved import open_comparison
from fastcal.readers.kinds import Source
from fastcal.report.methods import methods_paragraph


class Describing(ResultBase):
    @fork_safe
    def methods(self, comparison: Source | None = None) -> str:
        """A paragraph for a paper: the model, normalisation, batches, test, version and citations.

        Args:
            comparison: A table from this result's `compare` or `regress`, or its file, to describe as well.

        Returns:
            The paragraph, which the report has too.

        Raises:
            InputError: The comparison is of another result, or does not say how it was made.
            ResultError: The result is damaged.
        """
        origin = None if comparison is None else open_comparison(self._analysis, comparison).origin
        if comparison is not None and origin is None:
            raise InputError(
                "The comparison does not say how it was made. Give the whole table as it was written, with "
                "its .origin.json file beside it, or run the comparison again."
            )
        return methods_paragraph(self._analysis, origin)
