"""`fastcal.panel`."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fastcal.api.checks import checked_range
from fastcal.api.request import as_platform
from fastcal.api.result import Result, analysis_of
from fastcal.core.arguments import checked
from fastcal.core.errors import InputError, require_choice
from fastcal.core.files import StrPath
from fastcal.core.forking import fork_safe
from fastcal.core.notes import announce, listed
from fastcal.dataset.assemble import Inputs, assemble
from fastcal.dataset.gene_tables import read_gene_list
from fastcal.dataset.platform import Platform
from fastcal.engine.analysis import Analysis
from fastcal.engine.sources import protect
from fastcal.experiments.panel_design import Assumptions, Panel, design_panel
from fastcal.experiments.simulation import PLATFORMS, SETTINGS
from fastcal.readers.kinds import PlatformSource
from fastcal.readers.matrices import Scratch
from fastcal.store.export import check_target, write_tables


@fork_safe
@checked
def panel(
    pilot: PlatformSource | Platform,
    *,
    size: int,
    include: Sequence[str] | StrPath = (),
    exclude: Sequence[str] | StrPath = (),
    value_range: tuple[float, float] | None = None,
    platform: str = "rnaseq",
    using: Result | StrPath | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
) -> Panel:
    """Choose `size` genes to measure by qPCR: reliably detected, and spread over the range of expression.

    Args:
        pilot: An RNA-Seq or array table, or a `Platform`.
        size: How many genes to choose.
        include: Genes that must be chosen: a list, or a file with one a line.
        exclude: Genes that must not be chosen, given in the same way.
        value_range: Choose among genes whose mean log2 value in the pilot lies in it.
        platform: Which platform the pilot is.
        using: A result whose slopes and variances the forecast assumes, and not the paper's.
        out: Also write the genes to this file.
        overwrite: Replace `out` if it exists.

    Returns:
        The genes, and the standard errors to expect from panels of this and other sizes.

    Raises:
        InputError: The pilot cannot be read or has too few usable genes, `using` is not a plain linear
            result, or `out` exists or is one of the inputs.
        ResultError: `using` cannot be read, or `out` cannot be written.
    """
    table, source = as_platform(pilot), None if using is None else analysis_of(using)
    assumed = _assumptions(platform, source)
    if out is not None:
        files = [genes for genes in (include, exclude) if isinstance(genes, str | os.PathLike)]
        protect(Path(out), table, *files, source)
        check_target(Path(out), overwrite=overwrite)
    scratch = Scratch(None if out is None else Path(out).parent)
    assembly = assemble(Inputs({platform: table}, platforms_needed=1), scratch)
    wanted = read_gene_list(include, "the genes to include")
    unwanted = read_gene_list(exclude, "the genes to exclude")
    unknown = listed(
        "unknown_genes",
        sorted(set(unwanted) - set(assembly.dataset.genes)),
        "genes to exclude that the pilot lacks",
        warning=True,
    )
    announce(assembly.notes + unknown)
    chosen = design_panel(
        assembly.dataset, size, wanted, unwanted, checked_range("value_range", value_range), assumed
    )
    if out is not None:
        write_tables([chosen.genes.to_arrow()], Path(out))
    return chosen


def _assumptions(platform: str, analysis: Analysis | None) -> Assumptions:
    names = list(PLATFORMS)
    slopes, variances = np.array(SETTINGS[1].slopes), np.array(SETTINGS[1].variances)
    if analysis is not None:
        pool = analysis.calibration.pool
        is_plain = len(analysis.platforms) >= 3 and analysis.design.options <= {"fit_range"}
        if pool is None or not is_plain or np.isnan(pool.fit.working).any():
            raise InputError(
                "`using=` needs a result of the linear model on three platforms or more, with no labs, "
                "shared errors or covariates."
            )
        names, slopes, variances = analysis.platforms, pool.fit.slope[0], pool.fit.variance[0]
    require_choice("platform", platform, names)
    return Assumptions(names, slopes, variances, names.index(platform))
