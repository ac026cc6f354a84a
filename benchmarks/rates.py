"""Small jobs: one home under each of 40 real URDB rates in turn, beside HiGHS on a home's year."""

import gzip
import json
import warnings

import numpy as np

import dervec
from benchmarks.workload import DAYS, baseline_rate, machine, sample_files, timed, workload

RATES = 40


def main() -> None:
    if (folder := sample_files()) is None:
        return print("The real rates need DERVEC_TEST_DATA to name the folder of sample files.")
    warnings.simplefilter("ignore", dervec.DervecWarning)
    with gzip.open(folder / "rates/rates.jsonl.gz", "rt") as lines:
        rates = [json.loads(line) for line in lines]
    home, seconds = dervec.synthetic_population(1), []
    for place in np.random.default_rng(0).permutation(len(rates)):
        try:
            seconds.append(timed(lambda rate=rates[place]: dervec.studies.savings(home, rate))[0])
        except dervec.InputError:
            continue  # a kind of rate that dervec refuses
        if len(seconds) == RATES:
            break
    peer = DAYS / baseline_rate(workload(8).programs())
    print(machine(), end="\n\n")
    print("| Seconds a rate | Mean | Median | Slowest | Warm HiGHS | Mean over HiGHS |")
    figures = np.mean(seconds), np.median(seconds), max(seconds), peer, np.mean(seconds) / peer
    print("|---|--:|--:|--:|--:|--:|\n| One home |", *(f"{each:.3f} |" for each in figures))


if __name__ == "__main__":
    main()
