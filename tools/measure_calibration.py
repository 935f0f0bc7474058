"""Make the tables and the figure of the manual's page on calibration.

Usage: python tools/measure_calibration.py recovery
       python tools/measure_calibration.py recordings FOLDER [NAME ...]
       python tools/measure_calibration.py figure FOLDER
"""

import argparse
import time
import warnings
from pathlib import Path

import mne
import numpy as np

import mne_fnirsim as fs
from mne_fnirsim.simulation import Simulator
from mne_fnirsim.validation import classifier_auc, signal_summary

#: Each recording's file, and the paper's preset that is nearest to it.
RECORDINGS = {
    "tapping5": ("tapping/run5.snirf", "finger-tapping"),
    "surgical": ("surgical/cutting.snirf", "surgical"),
    "dense": ("dense/tapping_dense.snirf", "finger-tapping"),
    "aurora": ("vendors/aurora.snirf", "finger-tapping"),
    **{
        f"tapping{i}": (f"tapping/run{i}.snirf", "finger-tapping")
        for i in (2, 4, 1, 3, 6)
    },
}
RECOVERED = {
    "pulse": "rate hbo hbr_ratio rate_variation size_variation delay",
    "breathing": "frequency width hbo hbr_ratio shared",
    "mayer": "frequency width hbo hbr_ratio shared spread",
    "drift": "slope knee hbo hbr_ratio shared spread",
    "noise": "source shot detector coupling",
    "motion": "size optode_rate cap_rate shift_probability",
}
BANDS = ["RMS, slow", "RMS, Mayer", "RMS, breathing", "RMS, cardiac"]
CORRELATION = "Correlation, long with long"


def load(folder: Path, name: str) -> tuple[mne.io.BaseRaw, fs.Forward]:
    """Read a recording, and make its forward model."""
    raw = mne.io.read_raw_snirf(folder / RECORDINGS[name][0], preload=True)
    if not name.startswith("tapping"):
        return raw, fs.make_forward(raw)
    raw.crop(4, raw.times[-1] - 4)
    return raw, fs.make_forward(raw, orientation="LIA")


def recovery(n: int = 10) -> None:
    """Calibrate on ten-minute runs of the default model, and print the errors."""
    forward = fs.make_forward("motor")
    simulator = Simulator("motor", forward=forward, duration=600)
    ratios: dict[str, list[float]] = {}
    seconds = []
    for seed in range(100, 100 + n):
        simulation = simulator.simulate(seed)
        start = time.process_time()
        model = fs.calibrate(simulation.to_raw(), forward=forward)
        seconds.append(time.process_time() - start)
        drawn = simulation.parameters
        sizes = [v for k, v in drawn.items() if k.endswith(".amplitude")]
        found = {
            "response.amplitude": model["response"].amplitude.median / np.mean(sizes),
            "pulse.harmonics[1]": model["pulse"].harmonics[1]
            / drawn["pulse.harmonics"][1],
        }
        for part, names in RECOVERED.items():
            for name in names.split():
                key = f"{part}.{name}"
                found[key] = getattr(model[part], name) / drawn[key]
        for key, ratio in found.items():
            ratios.setdefault(key, []).append(ratio)
    print("| Parameter | Bias, % | Median error, % | Largest, % |\n|---|---|---|---|")
    for key, values in ratios.items():
        errors = 100 * (np.array(values) - 1)
        sizes = np.abs(errors)
        print(
            f"| `{key}` | {np.median(errors):+.1f} "
            f"| {np.median(sizes):.1f} | {sizes.max():.1f} |"
        )
    print(f"CPU time: {min(seconds):.1f} to {max(seconds):.1f} s")


def recordings(folder: Path, names: list[str], n: int = 10) -> None:
    """Print how near the simulations of each calibrated model come to its recording."""
    print("Name | RMS ratios | correlation | runs within | AUC | preset's AUC | CPU s")
    for name in names or RECORDINGS:
        raw, forward = load(folder, name)
        start = time.process_time()
        model = fs.calibrate(raw, forward=forward)
        seconds = time.process_time() - start
        simulator = Simulator(raw, model=model, forward=forward)
        runs = [simulator.simulate(seed) for seed in range(n)]
        real, summaries = signal_summary(raw), [signal_summary(run) for run in runs]
        ratios = np.array([s[BANDS] / real[BANDS] for s in summaries])
        misses = np.array([s[CORRELATION] - real[CORRELATION] for s in summaries])
        within = (np.abs(np.log(ratios)) < np.log(1.3)).all(axis=1) & (
            abs(misses) < 0.15
        )
        auc = np.median([classifier_auc(raw, run) for run in runs[:3]])
        preset = fs.simulate(raw, model=RECORDINGS[name][1], forward=forward, rng=0)
        print(
            f"| {name} | {', '.join(f'{r:.2f}' for r in np.median(ratios, axis=0))} "
            f"| {real[CORRELATION]:.2f} ({np.median(misses):+.2f}) | {within.sum()} "
            f"| {auc:.2f} | {classifier_auc(raw, preset):.2f} | {seconds:.0f} |",
            flush=True,
        )


def figure(folder: Path) -> None:
    """Draw real traces beside those of the default and of the calibrated model."""
    import matplotlib.pyplot as plt
    from scipy.signal import welch

    names = list(RECORDINGS)[:4]
    fig, axes = plt.subplots(len(names), 4, figsize=(14, 9), layout="constrained")
    for name, row in zip(names, axes, strict=True):
        raw, forward = load(folder, name)
        models = {
            "default": "default",
            "calibrated": fs.calibrate(raw, forward=forward),
        }
        runs = {"real": raw} | {
            label: fs.simulate_raw(
                raw, model=m, forward=forward, truth_channels=False, rng=0
            )
            for label, m in models.items()
        }
        lengths = mne.preprocessing.nirs.source_detector_distances(raw.info)
        nm = np.array([ch["loc"][9] for ch in raw.info["chs"]])
        picks = np.flatnonzero((lengths > 0.025) & (lengths < 0.04) & (nm == nm.max()))
        shown = picks[np.linspace(0, len(picks) - 1, 4).astype(int)]
        gap = 6 * np.median(np.log(raw.get_data(shown)).std(axis=1))
        for ax, (label, run), colour in zip(
            row, runs.items(), ("k", "C0", "C1"), strict=False
        ):
            od = -np.log(run.get_data())
            od -= od.mean(axis=1, keepdims=True)
            ax.plot(raw.times, od[shown].T + gap * np.arange(4), colour, lw=0.3)
            ax.set(title=f"{name}: {label}", ylim=(-gap, 4 * gap))
            f, power = welch(
                od[picks], raw.info["sfreq"], nperseg=int(80 * raw.info["sfreq"])
            )
            row[3].loglog(
                f[1:], np.median(power, axis=0)[1:], colour, lw=0.9, label=label
            )
        row[0].set_ylabel("ΔOD, offset")
        row[3].set_ylabel("Median power, 1/Hz")
    for ax, label in zip(axes[-1], ["Time, s"] * 3 + ["Frequency, Hz"], strict=True):
        ax.set_xlabel(label)
    axes[0, 3].legend()
    fig.savefig(Path(__file__).parents[1] / "doc/_static/calibration.png", dpi=85)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["recovery", "recordings", "figure"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("recordings"))
    parser.add_argument("names", nargs="*")
    options = parser.parse_args()
    mne.set_log_level("WARNING")
    warnings.filterwarnings("ignore", ".*zero length")
    if options.what == "recovery":
        recovery()
    elif options.what == "recordings":
        recordings(options.folder, options.names)
    else:
        figure(options.folder)
