"""Time the forward model: the two engines, the first run, and large montages.

Run it on an idle machine: python tools/benchmark_light.py [PART ...] [--tapping FILE]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

import mne_fnirsim as fs
from mne_fnirsim.anatomy import TISSUES
from mne_fnirsim.light.engines import PmmcEngine
from mne_fnirsim.light.engines.base import aim_beam
from mne_fnirsim.light.engines.pmmc_engine import make_job
from mne_fnirsim.light.optics import make_media

SEEDS = 8
PHOTONS = {"numba": 50_000, "pmmc": 80_000}


def cpu_time() -> float:
    """Give the CPU seconds of this process and its finished children."""
    return sum(os.times()[:4])


def best_pmmc_rate(forward: fs.Forward) -> float:
    """Give pmmc's most photons per CPU second, less its set-up and its time gates."""
    head, points = forward.head, forward.registration.points
    medium = make_media(forward.optics, TISSUES, "isotropic")[0]
    beam, rates = aim_beam(head, points[0], points[1:]), {}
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


def dense_montage(n_optodes: int) -> mne.Info:
    """Cover the top of the head with optodes 12 mm apart, ten pairs for each."""
    scalp = fs.load_head("colin27").scalp
    points = scalp.vertices[scalp.triangles].mean(1)
    chosen = np.empty((0, 3))
    for point in points[np.linalg.norm(points - [0, -10, 100], axis=1).argsort()]:
        if len(chosen) < n_optodes and np.all(((chosen - point) ** 2).sum(1) > 11**2):
            chosen = np.vstack([chosen, point])
    sources, detectors = chosen[::2], chosen[1::2]
    spans = np.linalg.norm(sources[:, None] - detectors, axis=2)
    nearest = np.unravel_index(spans.argsort(None)[: 10 * n_optodes], spans.shape)
    channels = [f"S{s + 1}_D{d + 1}" for s, d in zip(*nearest, strict=True)]
    return fs.make_montage(list(sources), list(detectors), channels=channels)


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


def main() -> None:
    """Run the parts that the command line names, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="engines, first-run or scaling")
    parser.add_argument("--tapping", type=Path, help="a run of the tapping study")
    options = parser.parse_args()
    mne.set_log_level("ERROR")
    parts = {
        "engines": engines,
        "first-run": lambda: first_run(options.tapping),
        "scaling": scaling,
    }
    for name in options.parts or parts:
        print(name)
        parts[name]()


if __name__ == "__main__":
    main()
