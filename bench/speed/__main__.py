"""Makes its data, checks that both sides of each race agree, times them in turn and prints the ratios."""

import argparse
import platform
import shutil
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from bench.markdown import print_table
from bench.speed import against_r, in_memory, memory, on_disk
from fastcal.threads import thread_count

RACES = (
    in_memory.levels,
    in_memory.fit,
    in_memory.z_tests,
    in_memory.five_platforms,
    in_memory.flexible,
    against_r.limma,
    against_r.lavaan,
    on_disk.text,
    on_disk.whole_command,
    on_disk.scaling,
    on_disk.first_run,
)


def main() -> None:
    names = [*(race.__name__ for race in RACES), "memory"]
    parser = argparse.ArgumentParser("python -m bench.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--folder", type=Path, help="a place on the disk to measure, with 40 GB free")
    options = parser.parse_args()
    chosen = set(options.only)
    if not shutil.which("Rscript") and (need_r := chosen & {"limma", "lavaan"}):
        print(f"Left out for want of R: {', '.join(sorted(need_r))}.", file=sys.stderr)
        chosen -= need_r
    libraries = ", ".join(
        f"{name} {version(name)}"
        for name in ("numpy", "numba", "polars", "pyarrow", "pandas", "scipy", "pytesmo")
    )
    print(f"{thread_count(None)} cores, Python {platform.python_version()}, {libraries}")
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        rows = (found.cells() for race in RACES if race.__name__ in chosen for found in race(Path(scratch)))
        print_table("Time", ["Work", "Against", "fastcal", "The other", "Ratio", "Target"], rows)
        if "memory" in chosen:
            header = ["Command", *(f"{size:,} samples" for size in memory.SIZES)]
            print_table("Peak memory in MiB", header, memory.peaks(Path(scratch)))


main()
