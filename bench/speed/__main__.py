"""Makes its data, checks that both sides of each race agree, times them in turn and prints the tables."""

import argparse
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from bench.markdown import print_table
from bench.speed import batches, commands, in_memory, memory, peers, translation
from bench.speed.setting import Setting, clear, run_fastcal
from fastcal.core.threads import thread_count

Rows = Callable[[Setting], Iterable]

RACES: dict[str, list[Rows]] = {
    "Commands": [
        commands.whole_command,
        commands.compressed,
        commands.precision,
        commands.start,
        commands.first_runs,
        commands.cohort,
        commands.analyses,
        commands.designs,
    ],
    "Batches": [batches.hundred_plates, batches.hundred_plates_of_three, batches.growth],
    "Other tools": [
        peers.combat,
        peers.inmoose,
        batches.combat_plates,
        batches.inmoose_plates,
        peers.limma,
        peers.limma_subjects,
        peers.lavaan,
    ],
    "Calls in Python": [
        in_memory.levels,
        in_memory.five_platforms,
        in_memory.flexible,
        in_memory.fit,
        in_memory.z_tests,
        in_memory.plain_pages,
        in_memory.text,
    ],
}
PEAKS: list[Rows] = [memory.memory, memory.memory_cohort, memory.memory_flexible, memory.memory_text]
# These take minutes each, so they run only when named.
SLOW = ("memory_flexible", "memory_text", "translating")
R_PACKAGES = {
    "combat": ("sva", "data.table"),
    "combat_plates": ("sva", "data.table"),
    "limma": ("limma",),
    "limma_subjects": ("limma", "statmod"),
    "lavaan": ("lavaan",),
}
PYTHON_PACKAGES = {"inmoose": ("inmoose",), "inmoose_plates": ("inmoose",), "fit": ("pytesmo",)}


def main() -> None:
    options = _options()
    versions = {name: version(name) for name in ("numpy", "numba", "polars", "pyarrow", "pandas", "scipy")}
    chosen = []
    for name in [*options.only, *options.also]:
        needed = _versions_needed(name)
        if lacking := [package for package, found in needed.items() if not found]:
            print(f"Left out {name}, for want of {' and '.join(lacking)}.", file=sys.stderr)
        else:
            chosen.append(name)
            versions |= needed
    libraries = ", ".join(f"{name} {found}" for name, found in versions.items())
    print(f"{thread_count(None)} cores, Python {platform.python_version()}, {libraries}", flush=True)
    run_fastcal("compile", "--platforms", 3)
    with (
        tempfile.TemporaryDirectory(dir=options.folder) as folder,
        tempfile.TemporaryDirectory(dir=options.disk) as disk,
    ):
        _print_tables(Setting(Path(folder), Path(disk), options.share, options.rounds), chosen)


def _options() -> argparse.Namespace:
    names = [rows.__name__ for table in (*RACES.values(), PEAKS, [translation.translating]) for rows in table]
    usual = [name for name in names if name not in SLOW]
    in_memory = Path("/dev/shm") if Path("/dev/shm").is_dir() else None
    parser = argparse.ArgumentParser("python -m bench.speed", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=names, default=usual, metavar="ROW", help=f"of: {', '.join(names)}")
    add("--also", nargs="+", choices=SLOW, default=[], help="add rows that take minutes each")
    add("--share", type=float, default=1, help="of the samples, such as 0.1 for a quick look")
    add("--rounds", type=int, default=3, help="how often a short race is run, for the median")
    add("--folder", type=Path, default=in_memory, help="a memory-backed folder with 20 GB free")
    add("--disk", type=Path, default=Path.cwd(), help="a folder on a real disk, with 2 GB free")
    return parser.parse_args()


def _versions_needed(name: str) -> dict[str, str]:
    """Of the packages that these rows need beyond fastcal's own. One that is absent has no version."""
    found = {
        package: version(package) if find_spec(package) else "" for package in PYTHON_PACKAGES.get(name, ())
    }
    for package in R_PACKAGES.get(name, ()):
        command = ["Rscript", "-e", f"cat(format(packageVersion('{package}')))"]
        has_r = shutil.which("Rscript")
        found[package] = subprocess.run(command, capture_output=True, text=True).stdout if has_r else ""
    return found


def _print_tables(setting: Setting, chosen: list[str]) -> None:
    failed: list[str] = []
    for title, races in RACES.items():
        if wanted := [rows for rows in races if rows.__name__ in chosen]:
            cells = (race.cells() for race in _measured(wanted, setting, failed))
            print_table(title, ["Work", "Against", "fastcal", "The other", "Ratio"], cells)
    if wanted := [rows for rows in PEAKS if rows.__name__ in chosen]:
        sizes = [cell for size in memory.SIZES for cell in (f"{setting.samples(size):,} samples", "Time")]
        print_table("Peak memory", ["Command", *sizes], _measured(wanted, setting, failed))
    if "translating" in chosen:
        print_table("Translating", translation.HEADER, _measured([translation.translating], setting, failed))
    if failed:
        sys.exit(f"These rows failed: {' '.join(failed)}")


def _measured(wanted: list[Rows], setting: Setting, failed: list[str]) -> Iterator:
    for rows in wanted:
        setting.work.mkdir()
        start = time.perf_counter()
        # A row that fails must not cost the others their run.
        try:
            yield from rows(setting)
        except Exception:
            traceback.print_exc()
            failed.append(rows.__name__)
        clear(setting.work)
        print(f"{rows.__name__} took {time.perf_counter() - start:,.0f} s.", file=sys.stderr)


main()
