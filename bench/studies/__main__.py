"""Runs the statistical studies through the public API, and prints the tables of docs/validation.md."""

import argparse
import logging
from pathlib import Path

from bench.studies import (
    advice,
    batches,
    blocks,
    cohort,
    designs,
    groups,
    identity,
    models,
    paired,
    real,
    simulated,
    translation,
)
from bench.studies.public_data import Maqc
from bench.studies.targets import print_studies

# Each study's part that needs no data, and its part on the folder of public data.
STUDIES = {
    "cohort": (cohort.run_simulated, cohort.run),
    "paper": (simulated.run, lambda data: real.run(Maqc(data / "maqc"))),
    "paired": (paired.run_simulated, lambda data: paired.run(Maqc(data / "maqc"))),
    "models": (models.run_simulated, models.run),
    "groups": (groups.run_simulated, groups.run),
    "identity": (None, identity.run),
    "advice": (None, advice.run),
}
# Studies whose figures are printed beside their targets.
TABLES = {
    "designs": designs.STUDIES,
    "translation": translation.STUDIES,
    "batches": batches.STUDIES,
    "blocks": blocks.STUDIES,
}
# Where the tests look for the public data.
SHARED = Path(__file__).resolve().parents[3] / "shared/data"

parser = argparse.ArgumentParser("python -m bench.studies", description=__doc__)
parser.add_argument("table", nargs="?", choices=TABLES, help="print only this table of figures and targets")
parser.add_argument("names", nargs="*", metavar="NAME", help="that table's studies to run; by default, all")
parser.add_argument("--seed", type=int, default=0, help="of that table's studies")
parser.add_argument("--data", type=Path, help="the folder of public data; without it, simulations only")
parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES), help="the studies to run")
arguments = parser.parse_args()
if arguments.table:
    known = {study.name: study for study in TABLES[arguments.table]}
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no study is named {', '.join(sorted(unknown))}. Choose from {', '.join(known)}.")
    data = arguments.data or (SHARED if SHARED.is_dir() else None)
    logging.getLogger("fastcal").addHandler(logging.NullHandler())
    chosen = [known[name] for name in arguments.names or known]
    print_studies(arguments.table.capitalize(), chosen, arguments.seed, data)
else:
    for name in arguments.only:
        in_simulation, on_data = STUDIES[name]
        if in_simulation:
            in_simulation()
        if arguments.data:
            on_data(arguments.data)
