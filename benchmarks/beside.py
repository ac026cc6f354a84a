"""Whole commands beside those of an earlier commit, in turns."""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.workload import machine, timed

_HERE = Path(__file__).parent.parent
COMMANDS = {
    "paper": (100_000, "study=paper"),
    "information": (50_000, "study=information"),
    "tiered": (50_000, "tariff=tiered"),
    "sizing": (5000, "study=sizing"),
    "compiling": (1000, "study=paper", "compile_cache=false"),
}
_WARM_UP_HOMES = 300  # enough to compile the shapes of any larger run
# An editable install would hand its own dervec to the earlier commit too, unless its hook goes.
_EARLIER = (
    "import runpy, sys; "
    "sys.meta_path[:] = [hook for hook in sys.meta_path if 'dervec' not in type(hook).__module__]; "
    "runpy.run_module('dervec.experiments', run_name='__main__')"
)


def _seconds(earlier: bool, scratch: Path, homes: int, keys: list[str]) -> float:
    cache = [] if "compile_cache=false" in keys else [f"compile_cache={scratch / 'cache'}"]
    start = ["-c", _EARLIER] if earlier else ["-m", "dervec.experiments"]
    with tempfile.TemporaryDirectory(dir=scratch) as out:
        command = [sys.executable, *start, *keys, *cache, f"data.households={homes}", f"out={out}"]
        folder = scratch if earlier else _HERE
        seconds, _ = timed(
            partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
        )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="+", choices=COMMANDS, default=list(COMMANDS))
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print(machine(), end="\n\n")
    print(f"| Command | Homes | Seconds | At {options.commit} | Ratio |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=_HERE)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        for name in options.only:
            homes, *keys = COMMANDS[name]
            turns = [
                [_seconds(earlier, scratch, count, keys) for earlier in (False, True)]
                for count in [min(homes, _WARM_UP_HOMES), *[homes] * options.rounds]
            ]
            now, then = np.median(turns[1:], axis=0)
            command = " ".join(keys)
            print(
                f"| `{command}` | {homes:,} | {now:.1f} | {then:.1f} | {now / then:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
