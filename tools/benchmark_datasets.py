"""Time datasets on the tapping probe, as ratios to a floor from the same run.

    python tools/benchmark_datasets.py RECORDINGS/tapping/run5.snirf

Run it on an idle machine with two cores or more. The forward model is not timed.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import mne
import numpy as np
from threadpoolctl import threadpool_limits

import mne_fnirsim as fs


def timed(function: Callable[[], Any]) -> float:
    """Give the time of a call, in seconds."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def report(name: str, ratios: Any, target: str) -> None:
    """Print the median of the rounds' ratios, and their quartiles."""
    low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    line = f"{name:44}{middle:6.2f} ({low:.2f} to {high:.2f})   target {target}"
    print(line, flush=True)


@cache
def prepare(recording: Path) -> tuple[mne.io.BaseRaw, fs.Forward]:
    """Read the run, and trace its light."""
    mne.set_log_level("warning")
    raw = mne.io.read_raw_snirf(recording, preload=True)
    raw.crop(4, raw.times[-1] - 4)
    registration = fs.register(raw, orientation="LIA")
    return raw, fs.make_forward(raw, registration=registration, engine="numba")


def make_trials(recording: Path, n: int, duration: float = 30, **options: Any) -> Any:
    """Simulate a dataset on the run's probe."""
    raw, forward = prepare(recording)
    fixed = {"kind": "trials", "sfreq": 10, "forward": forward, "rng": 0}
    return fs.simulate_dataset(raw, n, duration=duration, **fixed, **options)


def make_and_drop(recording: Path, n: int) -> None:
    """Simulate as a separate program would, which hands nothing back."""
    with threadpool_limits(1):
        make_trials(recording, n)


def main() -> None:
    """Measure, and print a line for each figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path, help="a run on the tapping probe")
    parser.add_argument("-n", type=int, default=1000, help="the number of trials")
    parser.add_argument("--rounds", type=int, default=41, help="for each median")
    arguments = parser.parse_args()
    n, (raw, _) = arguments.n, prepare(arguments.recording)
    make = partial(make_trials, arguments.recording)
    programs = ProcessPoolExecutor(2, get_context("spawn"))
    rng, size = np.random.default_rng(0), n * len(raw.ch_names) * 300

    def apart() -> None:
        list(programs.map(make_and_drop, [arguments.recording] * 2, [n // 2] * 2))

    def floor() -> np.ndarray:
        return np.exp(rng.standard_normal(size))

    few = max(n // 10, 1)  # Scaling is timed from here up, which keeps the run short.
    jobs = {
        # The first call pays for fresh memory, which would flatter the ratios.
        "warm": floor,
        "floor": floor,
        "finger-tapping": partial(make, n, model="finger-tapping"),
        "default": partial(make, n),
        "two": partial(make, n, n_jobs=2),
        "ten ones": lambda: [make(1) for _ in range(10)],
        "few": partial(make, few),
        # A small job that drops its result hands its memory on to the next, which the
        # large job cannot do. These keep theirs, and so need as much new memory as it.
        "ten few": lambda: [make(few) for _ in range(10)],
        "long": partial(make, few, 300),
        # What this machine gains from its second core, whatever our workers cost.
        "apart": apart,
    }
    make(20, batch_size=1, n_jobs=2)  # The workers start and import.
    apart()
    # The jobs take turns, so that each meets the machine in the same states.
    rounds = [[timed(job) for job in jobs.values()] for _ in range(arguments.rounds)]
    programs.shutdown()
    took = dict(zip(jobs, np.transpose(rounds), strict=True))
    for name, seconds in took.items():
        print(f"{name}: {np.median(seconds):.2f} s", end="; ")
    print()
    for model, target in (("finger-tapping", "<= 4"), ("default", "<= 10")):
        report(f"{model} / floor", took[model] / took["floor"], target)
    report("Throughput, two workers / one", took["default"] / took["two"], ">= 1.8")
    report("Two separate programs / one", took["default"] / took["apart"], "-")
    setup = took["ten ones"] / 10
    for name, large, small in (
        ("trials, both in new memory", took["default"], took["ten few"] / 10),
        ("trials, the few in used memory", took["default"], took["few"]),
        ("duration", took["long"], took["few"]),
    ):
        ratios = (large - setup) / (small - setup)
        report(f"Ten times the {name}", ratios, "<= 10.5")

    with tempfile.TemporaryDirectory() as folder:
        make(1, path=Path(folder) / "first")
        stored = timed(partial(make, n, path=Path(folder) / "timed"))
        report("To Zarr / in memory", stored / timed(jobs["default"]), "-")
        peaks = []
        for count in (2 * few, 20 * few):
            tracemalloc.start()
            make(count, path=Path(folder) / str(count), model="finger-tapping")
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
    name = f"Streaming memory ({peaks[0]:.0f} MB), ten times the trials"
    report(name, peaks[1] / peaks[0], "1")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
