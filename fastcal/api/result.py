"""`fastcal.Result` and `fastcal.load`."""

from collections.abc import Mapping
from pathlib import Path

from fastcal.api.methods.comparing import Comparing
from fastcal.api.methods.describing import Describing
from fastcal.api.methods.diagnosing import Diagnosing
from fastcal.api.methods.exporting import Exporting
from fastcal.api.methods.reporting import Reporting
from fastcal.api.methods.translating import Translating
from fastcal.api.methods.validating import Validating
from fastcal.core.arguments import checked, checked_class
from fastcal.core.files import StrPath
from fastcal.engine.analysis import Analysis
from fastcal.report.notebook import as_html
from fastcal.store.stored import Stored


@checked_class
class Result(Exporting, Comparing, Translating, Diagnosing, Validating, Reporting, Describing):
    """A calibration, in memory or on disk. `calibrate` and `load` make one."""

    def __repr__(self) -> str:
        stored = self._analysis.stored
        return (
            f"<fastcal.Result: {len(stored.samples):,} samples, {len(stored.genes):,} genes, in "
            f"{stored.folder or 'memory'}>"
        )

    def _repr_html_(self) -> str:
        return as_html(self._analysis)


@checked
def load(path: StrPath, *, inputs: Mapping[str, StrPath] | None = None) -> Result:
    """Open a stored result.

    Args:
        path: The folder that `calibrate` wrote.
        inputs: The new location of a platform's Parquet or Arrow files, if they have moved.

    Returns:
        The result. Its levels stay on disk until they are asked for.

    Raises:
        InputError: `inputs` names a platform that the result lacks.
        ResultError: It is missing, incomplete, damaged or of a newer format.
    """
    analysis = Analysis(Stored.open(Path(path)), dict(inputs or {}))
    for platform in analysis.moved:
        analysis.channels_of(platform)
    return Result(analysis)


def analysis_of(result: Result | StrPath) -> Analysis:
    return (result if isinstance(result, Result) else load(result))._analysis
