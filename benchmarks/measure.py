"""What the benchmarks share: timing a process, making a load file, and printing a table."""

import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

POLYGENO = str(Path(sys.executable).with_name("polygeno"))


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # peak resident memory, of its largest process
    cpu_seconds: float


def timed(*command: object, env: dict[str, str] | None = None) -> Usage:
    """Of the whole process. A str is split at its spaces; a Path is one argument."""
    words = [
        w for part in command for w in (part.split() if isinstance(part, str) else [str(part)])
    ]
    if words[0] == "polygeno":
        words[0] = POLYGENO
    started = time.perf_counter()
    process = subprocess.Popen(
        words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=os.environ | (env or {})
    )
    messages = process.stderr.read().decode() if process.stderr else ""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {' '.join(words)}\n{messages}")
    bytes_a_unit = 1 if sys.platform == "darwin" else 1024
    megabytes, cpu_seconds = usage.ru_maxrss * bytes_a_unit / 1e6, usage.ru_utime + usage.ru_stime
    return Usage(time.perf_counter() - started, megabytes, cpu_seconds)


def fastest(repeats: int, *command: object) -> Usage:
    return min(timed(*command) for _ in range(repeats))


def load_file(
    folder: Path, maker: Path | None, sites: int, samples: int, ploidy: int, depth: int
) -> Path:
    """Reads from `maker SITES SAMPLES PLOIDY DEPTH`, or else from simulate. Kept for next time."""
    name = maker.stem if maker else "simulate"
    path = folder / f"{name}_{sites}_{samples}_{ploidy}_{depth}.vcf.gz"
    if path.exists():
        return path
    if maker is None:
        design = f"--sites {sites} --samples {samples} --ploidy {ploidy} --depth {depth}"
        timed("polygeno simulate --chromosomes 4", design, "-o", path)
        return path
    text = path.with_suffix("")
    with text.open("wb") as file:
        command = [sys.executable, str(maker), *map(str, (sites, samples, ploidy, depth))]
        subprocess.run(command, stdout=file, check=True)
    timed("bgzip --force", text)
    return path


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, each row as soon as it is known."""

    def line(cells: Iterable[object]) -> None:
        texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
        print(f"| {' | '.join(texts)} |", flush=True)

    print(f"\n### {title}\n")
    line(header)
    line(["---"] * len(header))
    for row in rows:
        line(row)
