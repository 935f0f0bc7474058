"""Time the forward model: against a release, between engines, and from a cold start.

Run it on an idle machine:

    python tools/benchmark_light.py --release CHECKOUT [--peer PYTHON]
    python tools/benchmark_light.py engines first-run scaling [--tapping FILE]

CHECKOUT holds the release to compare with. PYTHON has redbirdpy and pypardiso.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import mne
import numpy as np
from benchmark_light_jobs import dense_montage

import mne_fnirsim as fs
from mne_fnirsim.anatomy import TISSUES
from mne_fnirsim.light.engines import PmmcEngine
from mne_fnirsim.light.engines.beams import aim_beam
from mne_fnirsim.light.engines.pmmc_engine import make_job
from mne_fnirsim.light.optics import make_media

HERE = Path(__file__).resolve().parent
SEEDS = 8
PHOTONS = {"numba": 50_000, "pmmc": 80_000}


def cpu_time() -> float:
    """Give the CPU seconds of this process and its finished children."""
    return sum(os.times()[:4])


def best_pmmc_rate(forward: fs.Forward) -> float:
    """Give pmmc's most photons per CPU second, less its set-up and its time gates."""
    head, points = forward.head, forward.registration.points
    medium = make_media(forward.optics, TISSUES, "isotropic")[0]
    beam, rates = aim_beam(head, points[0], 35), {}
    for method in ("elem", "havel", "plucker"):
        seconds = []
        for count in (100, 100_100):
            job = make_job(medium, beam, count, 0, "sse") | {"method": method}
            start = cpu_time()
            PmmcEngine().run(head, job | {"tstep": job["tend"] / 2}, 600)
            seconds.append(cpu_time() - start)
        rates[method] = round(100_000 / (seconds[1] - seconds[0]))
    print(f"  pmmc's photons per second by ray tracer: {rates}")
    return max(rates.values())


def engines() -> None:
    """Compare CPU time at equal error, and each tissue's pathlength."""
    montage = fs.make_montage(["C3"], ["FC3", "CP3"], wavelengths=[830], short=False)
    forward = fs.make_forward(montage, engine="numba", cache=False, n_photons=1000)
    print(f"  channels of {forward.arrays.distances.round().tolist()} mm")
    paths, seconds, variance = {}, {}, {}
    for engine, count in PHOTONS.items():
        start = cpu_time()
        runs = [
            fs.make_forward(montage, engine=engine, n_photons=count, cache=False, rng=k)
            for k in range(SEEDS)
        ]
        seconds[engine] = (cpu_time() - start) / SEEDS
        paths[engine] = np.array([run.arrays.pathlength[:, 0] for run in runs])
        parts = paths[engine].sum(2), paths[engine][..., 3]
        scatter = [np.mean(p.var(0, ddof=1) / p.mean(0) ** 2) for p in parts]
        stated = np.mean([run.arrays.error**2 for run in runs])
        variance[engine] = np.array([stated, *scatter])
        errors = (100 * variance[engine] ** 0.5).round(1)
        print(f"  {engine}: {seconds[engine]:.1f} s; stated, seen, gray: {errors} %")
    bare = forward.n_photons / 1000 * PHOTONS["pmmc"] / best_pmmc_rate(forward)
    for name, cost in (("as run", seconds["pmmc"]), ("photons alone", bare)):
        ratio = cost * variance["pmmc"] / (seconds["numba"] * variance["numba"])
        print(f"  pmmc ({name}) over numba at equal error: {ratio.round(1)}")
    means = {engine: values.mean(1) for engine, values in paths.items()}
    error = np.sqrt(sum(m.var(0, ddof=1) for m in means.values()) / SEEDS)
    ours, theirs = (m.mean(0) for m in means.values())
    for row in zip(TISSUES, ours, theirs, (ours - theirs) / error, strict=True):
        print("  {}: numba {:.3f} mm, pmmc {:.3f} mm, z = {:.1f}".format(*row))


def timed(code: str, environment: dict[str, str]) -> str:
    """Run code in a new interpreter, and give its seconds and peak memory."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-c", f"import mne_fnirsim as fs; {code}"]
    child = subprocess.Popen(command, env=os.environ | environment, **quiet)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"This failed: {code}")
    return f"{time.perf_counter() - start:.1f} s, {usage.ru_maxrss / 1e6:.2f} GB"


def first_run(tapping: Path | None) -> None:
    """Time whole interpreters, with nothing cached or compiled at first."""
    jobs = {"README": "fs.simulate_raw('motor', rng=0)"}
    if tapping:
        jobs["tapping"] = f"fs.simulate_raw({str(tapping)!r}, orientation='LIA')"
    for name, code in jobs.items():
        with tempfile.TemporaryDirectory() as folder:
            empty = {"MNE_FNIRSIM_CACHE": folder, "NUMBA_CACHE_DIR": folder}
            for turn in ("first", "second", "third"):
                print(f"  {name}, {turn} run: {timed(code, empty)}")


def scaling() -> None:
    """Time montages of up to 200 optodes and 2,000 pairs, at two wavelengths."""
    for count in (50, 100, 200):
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "montage-info.fif"))
            dense_montage(count).save(path)
            code = (
                f"import mne; fs.simulate_raw(mne.io.read_info({path!r}), duration=60)"
            )
            cost = timed(code, {"MNE_FNIRSIM_CACHE": folder})
            print(f"  {count} optodes, {10 * count} pairs: {cost}")


def run_job(tree: Path, *words: Any, python: str = sys.executable) -> Any:
    """Run one of benchmark_light_jobs.py with a checkout's package."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    done = subprocess.run(
        [python, HERE / "benchmark_light_jobs.py", *map(str, words)],
        env=os.environ | threads | {"PYTHONPATH": str(tree)},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"{words} failed in {tree}:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def equal_error(trees: dict[str, Path], seeds: int) -> float:
    """Compare CPU time times gray-matter variance, and give this tree's CPU time."""
    runs: dict[str, list] = {name: [] for name in trees}
    # The two take turns, so that a drift in the machine's speed falls on both.
    for half in np.array_split(range(seeds), 2):
        for name, tree in trees.items():
            runs[name] += run_job(tree, "motor", *half)
    cost, means = {}, {}
    for name, found in runs.items():
        cpu, path, stated = (np.array([run[k] for run in found]) for k in found[0])
        gray = np.log(path[..., 3])
        seen, ratio = (v.var(0, ddof=1).mean() ** 0.5 for v in (gray, np.diff(gray)))
        cost[name], means[name] = cpu.mean() * seen**2, path.mean(0)
        print(
            f"  {name}: {cpu.mean():.2f} s; gray error seen {seen:.1%}, stated "
            f"{np.mean(stated**2) ** 0.5:.1%}; the wavelengths' ratio {ratio:.1%}"
        )
    # Twenty channels, with wavelengths that are not quite independent.
    doubt = np.sqrt(4 / (30 * (seeds - 1)))
    print(
        f"  CPU time at equal error: {cost['now'] / cost['release']:.2f} ± {doubt:.0%}"
    )
    shift = (means["now"] / means["release"]).mean((0, 1))
    print(f"  pathlength by tissue over the release's: {shift.round(3)}")
    return float(np.mean([run["cpu"] for run in runs["now"]]))


def dense(trees: dict[str, Path], optodes: int, turns: int) -> None:
    """Compare CPU time on a dense montage. One pair of runs can be off by a quarter."""
    runs = [
        [run_job(tree, "dense", optodes) for tree in trees.values()]
        for _ in range(turns)
    ]
    cpu, error = (np.array([[r[k] for r in pair] for pair in runs]) for k in runs[0][0])
    before, now = cpu.mean(0)
    print(
        f"  {optodes} optodes: {now / before:.2f} ({now:.0f} s over {before:.0f} s); "
        f"by turn {(cpu[:, 1] / cpu[:, 0]).round(2)}; median error "
        f"{error[0, 1]:.1%} against {error[0, 0]:.1%}"
    )


def against_release(options: argparse.Namespace) -> None:
    """Give this tree's CPU time over the release's, and over the peer's."""
    trees = {"release": options.release.resolve(), "now": HERE.parent}
    ours = equal_error(trees, options.seeds)
    before, now = (run_job(tree, "edits") for tree in trees.values())
    for change in list(now)[1:]:
        print(
            f"  {change}: {now[change] / before[change]:.2f} of the release's time, "
            f"{now[change] / now['all']:.2f} of that with an empty cache"
        )
    if options.optodes:
        dense(trees, options.optodes, options.turns)
    if options.peer:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "motor.npz")
            run_job(HERE.parent, "export", path)
            peer = run_job(Path(folder), "redbird", path, python=options.peer)
        print(
            f"  redbirdpy over ours: {peer['cpu'] / ours:.2f}, after "
            f"{peer['set-up']:.1f} s of set-up; "
            f"{peer['negative']:.0%} of its fluences are negative"
        )


def main() -> None:
    """Run the parts that the command line names, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="engines, first-run or scaling")
    parser.add_argument("--tapping", type=Path, help="a run of the tapping study")
    parser.add_argument("--release", type=Path, help="a checkout to compare with")
    parser.add_argument("--peer", help="a Python that has redbirdpy")
    parser.add_argument("--seeds", type=int, default=10, help="for the motor montage")
    parser.add_argument(
        "--optodes", type=int, default=200, help="0 skips the dense grid"
    )
    parser.add_argument("--turns", type=int, default=5, help="for the dense grid")
    options = parser.parse_args()
    if options.release:
        if not (options.release / "mne_fnirsim").is_dir():
            parser.error(f"{options.release} is no checkout of mne-fnirsim.")
        against_release(options)
    mne.set_log_level("ERROR")
    parts = {
        "engines": engines,
        "first-run": lambda: first_run(options.tapping),
        "scaling": scaling,
    }
    for name in options.parts or ([] if options.release else parts):
        print(name)
        parts[name]()


if __name__ == "__main__":
    main()
