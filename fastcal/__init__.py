"""Calibrated gene expression from qRT-PCR, microarrays and RNA-Seq, after Sun, Kuczek and Zhu (2014)."""

import lazy_loader as _lazy_loader

from fastcal.core import forking as _forking  # noqa: F401  (It must see a fork that comes before the first call.)

# The public names are listed in __init__.pyi. Each is imported on first use, so that the command's help waits
# for neither Numba nor polars.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
