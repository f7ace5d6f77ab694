"""Feed one of fastcal's inputs with mutated files, and fail on any error that is not fastcal's own."""

import argparse
import hashlib
import pkgutil
import random
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris

import fastcal.kernels

# Numba compiles the kernels from their bytecode, which must stay as it is.
_KERNELS = [module.name for module in pkgutil.iter_modules(fastcal.kernels.__path__, "fastcal.kernels.")]
with atheris.instrument_imports(include=["fastcal"], exclude=_KERNELS):
    from fastcal.core.errors import FastcalError
    from fuzz.targets import TARGETS

_MAX_BYTES = 16_384
# No input of that size has a reason to take this long, or this much.
_TIMEOUT_SECONDS, _MEMORY_MIB = 120, 4096


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("inputs", nargs="*", type=Path, help="run these saved findings, and do not fuzz")
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"), help="for the corpus and findings")
    parser.add_argument("--seeds", nargs="+", type=Path, default=[], help="further files to start from")
    parser.add_argument("--keep-going", action="store_true", help="save each new finding, and carry on")
    options = parser.parse_args()

    folder = options.out / options.target
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    target = TARGETS[options.target](Path(tempfile.mkdtemp(prefix="work-", dir=folder)))
    # The first byte of an input is the target's choice of how to use it.
    for seed in (*target.seeds(), *(b"\0" + _shortened(path.read_bytes()) for path in options.seeds)):
        (folder / "corpus" / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    # A warning from a library would reach the user's terminal, so it counts too.
    warnings.simplefilter("error", RuntimeWarning)
    places = set()

    def run(data: bytes) -> None:
        try:
            target.run(data)
        except FastcalError:
            pass
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in polars is no Exception.
            if not options.keep_going:
                raise
            if (place := _place_of(error)) not in places:
                places.add(place)
                (folder / f"finding-{place}").write_bytes(data)
                (folder / f"finding-{place}.txt").write_text(traceback.format_exc())
                print(f"FINDING {place}", file=sys.stderr)

    def mutate(data: bytes, max_size: int, seed: int) -> bytes:
        chance = random.Random(seed)
        changed = target.mutate(data, chance) if chance.random() < 0.6 else None
        return changed[:max_size] if changed else atheris.Mutate(data, max_size)

    flags = {
        "max_total_time": options.seconds,
        "max_len": _MAX_BYTES,
        "timeout": _TIMEOUT_SECONDS,
        "rss_limit_mb": _MEMORY_MIB,
        "artifact_prefix": f"{folder}/",
        "print_final_stats": 1,
    }
    inputs = options.inputs or [folder / "corpus"]
    arguments = [sys.argv[0], *(f"-{name}={value}" for name, value in flags.items()), *map(str, inputs)]
    atheris.Setup(arguments, run, custom_mutator=mutate)
    atheris.Fuzz()


def _shortened(content: bytes) -> bytes:
    """A long file's first and last lines, where formats keep their marks."""
    if len(content) < _MAX_BYTES:
        return content
    start, end = content[: _MAX_BYTES // 2], content[-_MAX_BYTES // 8 :]
    return start.rpartition(b"\n")[0] + b"\n" + end.partition(b"\n")[2]


def _place_of(error: BaseException) -> str:
    """The kind of error and the last line of fastcal that it passed, which tell findings apart."""
    frames = traceback.extract_tb(error.__traceback__)
    last = next((frame for frame in reversed(frames) if "fastcal" in Path(frame.filename).parts), frames[-1])
    return f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"


main()
