"""Only the input and output of a calibration: `python -m bench.speed.read_and_write INPUTS RESULT OUT`.

It reads every value, and writes as many copies of the result's first part as the result has parts, with
fastcal's own writer and the same wait for the disk.
"""

import json
import sys
from pathlib import Path

import pyarrow.parquet as pq

from fastcal.files import flush
from fastcal.store.parts import part_name, write_part
from fastcal.threads import ordered_map, spans


def main(inputs: Path, result: Path, out: Path) -> None:
    manifest = json.loads((result / "manifest.json").read_text())
    footers = {
        path: pq.read_metadata(path)
        for path in (inputs / f"{entry['platform']}.parquet" for entry in manifest["inputs"])
    }
    samples = next(iter(footers.values())).schema.names[1:]
    part = pq.ParquetFile(result / part_name(0), read_dictionary=["sample", "gene"]).read().combine_chunks()
    batches, idle = spans(len(samples), manifest["batch_size"]), []
    (out / "calibrated").mkdir(parents=True)

    def copy(batch: int) -> Path:
        readers = (
            idle.pop()
            if idle
            else [pq.ParquetFile(path, metadata=footer, pre_buffer=False) for path, footer in footers.items()]
        )
        names = samples[batches[batch]]
        for reader in readers:
            reader.read(names, use_threads=False)
        idle.append(readers)
        write_part(part.slice(0, len(part) * len(names) // manifest["batch_size"]), out / part_name(batch))
        return out / part_name(batch)

    for path in ordered_map(copy, range(len(batches)), None):
        flush(path)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
