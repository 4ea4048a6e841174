"""What every benchmark shares: a row of results, timing, and a fresh process to measure in.

A benchmark is a module with ``run(quick: bool) -> Iterable[Result]`` that ends in
``if __name__ == "__main__": main(run)``.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Result:
    """A measured figure, and the range that it should lie in, if it has a target."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def row(self) -> str:
        limits = (("at least", self.at_least), ("at most", self.at_most))
        target = ", ".join(f"{word} {limit:,g}" for word, limit in limits if limit is not None)
        value = f"{self.value:,.0f}" if abs(self.value) >= 1000 else f"{self.value:.4g}"
        verdict = "" if not target else "met" if self.met else "MISSED"
        return f"| {self.name} | {f'{value} {self.unit}'.strip()} | {target} | {verdict} |"


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def best_of(times: int, function: Callable[[], Any]) -> float:
    """The least seconds of several calls."""
    return min(timed(function)[0] for _ in range(times))


def peak_gb() -> float:
    """The most memory that this process has held, in GB."""
    try:
        # On Linux, getrusage would include the parent's peak from before this process began.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e9
    except FileNotFoundError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(module: str, function: str, *arguments: Any) -> Any:
    """Call a function with nothing yet compiled or allocated. Values pass as JSON."""
    call = f"{function}(*json.loads(sys.argv[1]))"
    code = f"import json, sys; from {module} import {function}; print('\\n' + json.dumps({call}))"
    command = [sys.executable, "-c", code, json.dumps(arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def main(run: Callable[[bool], Iterable[Result]]) -> None:
    """Print a benchmark's rows as they come. The status is 1 if a full run misses a target."""
    parser = argparse.ArgumentParser(description=sys.modules[run.__module__].__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--json", action="store_true", help="print each row as JSON")
    options = parser.parse_args()
    met = True
    for result in run(options.quick):
        print(
            json.dumps(asdict(result), default=float) if options.json else result.row(), flush=True
        )
        met &= bool(result.met)
    sys.exit(not (met or options.quick))
