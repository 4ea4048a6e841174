"""Memory to read a simulated DHS file the size of India's: over 2 GB, in each format."""

import contextlib
import io
import re
import struct
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.report import Result, in_new_process, main, peak_gb, timed

BLOCK = 1000  # Women simulated. The file repeats them, since writers need the whole in memory.


def women(filler: int) -> pd.DataFrame:
    """Simulated women under DHS names, with ``filler`` columns that the reader should skip."""
    rng = np.random.default_rng(0)
    age, wedding = rng.integers(15, 50, BLOCK), rng.integers(12, 30, BLOCK)
    cluster = rng.integers(1, 217, BLOCK)
    known = {
        "v000": "IA7",
        "v005": rng.integers(10**5, 3 * 10**6, BLOCK),
        "v008": 1440,
        "v011": 1440 - 12 * age - 3,
        "v012": age,
        "v020": 0,
        "v021": cluster,
        "v024": cluster % 36 + 1,
        "v025": cluster // 36 % 2 + 1,
        "v106": rng.integers(0, 4, BLOCK),
        "v130": rng.integers(1, 5, BLOCK),
        "v190": rng.integers(1, 6, BLOCK),
        "v501": (wedding <= age).astype(int),
        "v511": np.where(wedding <= age, wedding, np.nan),
        "s116": rng.integers(1, 5, BLOCK),
        "sdist": cluster % 108 + 1,
    }
    other = pd.DataFrame(rng.integers(0, 9, (BLOCK, filler), np.int8)).add_prefix("x")
    return pd.concat([other, pd.DataFrame(known)], axis=1)


def write(path: Path, blocks: int) -> int:
    """Write ``blocks`` copies of the women, and return how many in the file have married."""
    import pyreadstat

    table = women({".dta": 3000, ".sav": 380, ".csv": 1500}[path.suffix])
    if path.suffix == ".csv":
        start, body = table.to_csv(index=False).encode().split(b"\n", 1)
        head = bytearray(start + b"\n")
    else:
        sizes = []
        for rows in (table.iloc[:-1], table):
            if path.suffix == ".dta":
                rows.to_stata(path, write_index=False, version=114)
            else:
                pyreadstat.write_sav(rows, path)
            sizes.append(path.stat().st_size)
        content, length = path.read_bytes(), (sizes[1] - sizes[0]) * BLOCK
        head, body = bytearray(content[:-length]), content[-length:]
        struct.pack_into("<i", head, 6 if path.suffix == ".dta" else 80, blocks * BLOCK)
    with path.open("wb") as stream:
        stream.write(head)
        for _ in range(blocks):
            stream.write(body)
    return blocks * int(table["v501"].sum())


def read(path: str, force_progress: bool) -> dict[str, float]:
    from nuptial_bayes.io import read_dhs

    with contextlib.redirect_stderr(io.StringIO()) as shown:
        seconds, survey = timed(lambda: read_dhs(path, progress=force_progress or None))
    return {
        "seconds": seconds,
        "memory": peak_gb(),
        "married": int(survey.ever_married.sum()),
        "steps": len(set(re.findall(r"Reading \S+ +(\d+)%", shown.getvalue()))),
    }


def run(quick: bool) -> Iterable[Result]:
    blocks = 5 if quick else 724  # NFHS-5 has 724,115 women.
    for suffix in (".dta", ".sav", ".csv"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "women").with_suffix(suffix)
            married = write(path, blocks)
            yield Result(f"{suffix} file", path.stat().st_size / 1e9, "GB", at_least=2)
            sources = [path]
            if suffix == ".dta":
                sources.append(path.with_suffix(".zip"))
                with zipfile.ZipFile(sources[1], "w", zipfile.ZIP_DEFLATED, compresslevel=1) as out:
                    out.write(path, path.name)
            for source in sources:
                found = in_new_process("benchmarks.large_file", "read", str(source), quick)
                if found["married"] != married:
                    raise RuntimeError(f"Read {found['married']} married women of {married}.")
                title = f"read_dhs, {source.suffix}"
                yield Result(f"{title}: peak memory", found["memory"], "GB", at_most=1)
                yield Result(f"{title}: time", found["seconds"], "s")
                yield Result(f"{title}: progress shown", found["steps"], "steps", at_least=10)


if __name__ == "__main__":
    main(run)
