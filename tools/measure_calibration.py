"""Measure calibration on held-out runs, for doc/calibration.md.

    python tools/measure_calibration.py RECORDINGS [TABLE ...]

By default it prints the table of how well calibration carries over, whose rows are
``block``, ``training``, ``properties``, ``power`` and ``amplitude``. ``recovery`` gives
the errors of known parameters, and ``figure`` draws the page's figure. A model is
always judged on other data than it was fitted to.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from measure_realism import PEOPLE, TAPPING, forward
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

import mne_fnirsim as fs
from mne_fnirsim.calibration.fit import pool_fits
from mne_fnirsim.calibration.observation import observe
from mne_fnirsim.calibration.recording_fit import RecordingFit, fit_recording
from mne_fnirsim.io.channels import is_long, is_short
from mne_fnirsim.simulation import Simulator
from mne_fnirsim.validation.metrics.bands import Bands
from mne_fnirsim.validation.metrics.block_average import response_summary
from mne_fnirsim.validation.metrics.couplings import coupling_summary, with_pulse
from mne_fnirsim.validation.samples import Samples, read_samples

DENSE = "dense/tapping_dense.snirf"
#: A row's name, what calibration gives, and what real data give in its place.
Rows = Iterator[tuple[str, str, str]]


@cache
def load(path: Path) -> mne.io.BaseRaw:
    """Read a recording, with the durations in its file. The tapping runs' ends ring."""
    raw = mne.io.read_raw(path, preload=True)
    return raw.crop(4, raw.times[-1] - 4) if path.parent.name == "tapping" else raw


def split(path: Path) -> list[mne.io.BaseRaw]:
    """Give a person's two runs, or the halves of the only one."""
    raw = load(path)
    if path.parent.name == "imagery":
        return [raw, load(path.with_name(path.name.replace("_a_", "_b_")))]
    middle = raw.times[-1] / 2
    return [raw.copy().crop(0, middle), raw.copy().crop(middle + 1)]


@cache
def fit(path: Path, half: int | None = None) -> RecordingFit:
    """Take ``calibrate``'s steps for one recording, so that populations share them."""
    template = fs.probe.read_template(load(path) if half is None else split(path)[half])
    simulator = Simulator(template, activations=None, forward=forward(path))
    return fit_recording(observe(template), template.read_events(), simulator)


@cache
def others(folder: Path, name: str) -> fs.Model:
    """Give the population of all tapping runs but one."""
    return pool_fits([fit(folder / other) for other in TAPPING if other != name])


def simulate(raw: Any, path: Path, model: Any, n: int) -> Iterator[Samples]:
    """Simulate a recording's probe and events."""
    simulator = Simulator(raw, model=model, forward=forward(path))
    first = 1000 * PEOPLE.index(f"{path.parent.name}/{path.name}")
    labels = read_samples(simulator.simulate(first))
    for seed in range(first, first + n):
        od = simulator.draw(seed).od() + 0 * labels.od  # Unusable channels are NaN.
        yield replace(labels, od=od - od.mean(axis=2, keepdims=True))


def strangers(folder: Path, name: str) -> Iterator[Samples]:
    """Simulate subjects of the other five runs' population, with this run's events.

    With 50 of them, other seeds move the classifier's accuracy by 0.04.
    """
    return simulate(load(folder / name), folder / name, others(folder, name), 200)


def block(folder: Path) -> Rows:
    """Compare the block averages' peaks, as medians over the held-out runs."""
    halves = split(folder / DENSE)
    dense = [
        simulate(
            halves[1 - half], folder / DENSE, fit(folder / DENSE, half).model(), 15
        )
        for half in (0, 1)
    ]
    tapping = [strangers(folder, name) for name in TAPPING]

    def summary(runs: Any) -> pd.Series:
        return pd.DataFrame(map(response_summary, runs)).median()

    for study, real, simulated in (
        ("tapping", [load(folder / name) for name in TAPPING], tapping),
        ("dense", halves, dense),
    ):
        ours = pd.DataFrame(map(summary, simulated)).median()
        theirs = summary(map(read_samples, real))
        for what in ("HbO peak", "HbR trough"):
            key = f"Block average, {what} (µM)"
            ratio = f"{ours[key]:.2f} ({ours[key] / theirs[key]:.2f} of real)"
            yield f"{key}, {study}", ratio, f"{theirs[key]:.2f}"


def trials(run: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Give each long channel's mean change after the onsets, and half-way between."""
    hb = np.nan_to_num(run.haemoglobin()[is_long(run.distances)])
    hb = 1e6 * Bands(hb, run.sfreq).analytic(0.01, 0.5).real
    times, rows, labels = np.arange(hb.shape[2]) / run.sfreq, [], []
    for onset in run.conditions["1"]:
        for label, lags in ((1, times - onset), (0, times - onset - 15)):
            if lags[0] <= -2 and lags[-1] >= 10:
                before = hb[..., (lags >= -2) & (lags < 0)].mean(axis=2)
                rows.append(hb[..., (lags >= 4) & (lags < 10)].mean(axis=2) - before)
                labels.append(label)
    return np.reshape(rows, (len(rows), -1)), np.array(labels)


def accuracy(train: list[Any], test: list[Any]) -> float:
    """Train a shrinkage LDA on some runs' trials, and give its accuracy on others."""
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    lda.fit(*(np.concatenate(column) for column in zip(*train, strict=True)))
    return float(np.mean([lda.score(*run) for run in test]))


def training(folder: Path) -> Rows:
    """Tell task from rest in real runs, after training on simulations."""
    real = {name: trials(read_samples(load(folder / name))) for name in TAPPING}
    rows = []
    for name, own in real.items():
        rest, path = [v for other, v in real.items() if other != name], folder / name
        alike = [*map(trials, simulate(load(path), path, fit(path).model(), 10))]
        rows.append(
            (
                accuracy([*map(trials, strangers(folder, name))], [own]),
                accuracy(rest, [own]),
                accuracy([own, *alike], rest),
                accuracy([own], rest),
            )
        )
    means = [f"{mean:.2f}" for mean in np.mean(rows, axis=0)]
    yield "Accuracy, trained on simulations of the other five runs", *means[:2]
    yield (
        "Accuracy on the other five, trained on one run and its simulations",
        *means[2:],
    )


def study_auc(first: pd.DataFrame, second: pd.DataFrame) -> float:
    """Tell two tables' rows apart with a random forest, holding out whole studies."""
    both = pd.concat([first, second]).replace([np.inf, -np.inf], np.nan)
    labels = np.arange(len(both)) < len(first)
    scores = cross_val_predict(
        RandomForestClassifier(200, class_weight="balanced", random_state=0),
        both.fillna(both.median()),
        labels,
        groups=[name.split("/")[0] for name in both.index],
        cv=LeaveOneGroupOut(),
        method="predict_proba",
    )
    return roc_auc_score(labels, scores[:, 1])


def properties(folder: Path) -> Rows:
    """Compare each person's second run with the first, and with its simulations."""
    tables: dict[str, list[pd.Series]] = {"held out": [], "fitted": [], "simulated": []}
    windows = []
    for name in PEOPLE:
        (first, second), path = split(folder / name), folder / name
        prepared = Simulator(second, model=fit(path, 0).model(), forward=forward(path))
        runs = [prepared.simulate(100 * len(windows) + seed) for seed in range(4)]
        for rows, items in zip(tables.values(), ([second], [first], runs), strict=True):
            rows += [
                pd.Series(coupling_summary(read_samples(x)), name=name) for x in items
            ]
        windows.append(
            [fs.validation.classifier_auc(second, x) for x in (runs[0], first)]
        )
    real, *sides = (pd.DataFrame(rows) for rows in tables.values())
    print(
        pd.DataFrame({k: pd.DataFrame(v).median() for k, v in tables.items()}).round(2)
    )
    fitted, simulated = (f"{study_auc(real, side):.2f}" for side in sides)
    yield "AUC on the physiological properties", simulated, fitted
    low, middle, high = np.quantile(windows, [0, 0.5, 1], axis=0)
    cells = [f"{middle[i]:.2f} ({low[i]:.2f} to {high[i]:.2f})" for i in (0, 1)]
    yield "AUC on windows of single channels: median and range", *cells


def power_gain(runs: list[Samples], size: float = 0.3e-6) -> float:
    """Give what short-channel regression adds to the power to find ``size`` of HbO.

    The response is added to each long channel, at random onsets. The threshold of its
    correlation with the design gives 5 % of false positives without it.
    """
    rng, found = np.random.default_rng(0), [[], []]  # type: ignore[var-annotated]
    for run in runs:
        clear, times = with_pulse(run), np.arange(run.od.shape[2]) / run.sfreq
        hbo = Bands(run.haemoglobin()[clear, 0], run.sfreq).analytic(0.01, 0.5).real
        long, short = (hbo[kind(run.distances[clear])] for kind in (is_long, is_short))
        body = short.mean(axis=0) / np.linalg.norm(short.mean(axis=0))
        for _ in range(20):
            lags = times[:, None] - rng.uniform(15, 35, 40).cumsum() + 15
            lags = lags[:, lags[-1] > 0]
            shape = (stats.gamma.cdf(lags, 5) - stats.gamma.cdf(lags - 5, 5)).sum(
                axis=1
            )
            shape = Bands(shape / shape.max(), run.sfreq).analytic(0.01, 0.5).real
            both = np.array([long, long + size * shape])
            for rows, x in zip(
                found, (both, both - (both @ body)[..., None] * body), strict=True
            ):
                rows.append(
                    x @ shape / np.linalg.norm(x, axis=2) / np.linalg.norm(shape)
                )
    plain, regressed = (
        (r[1] > np.quantile(r[0], 0.95)).mean() for r in map(np.hstack, found)
    )
    return regressed - plain


def power(folder: Path) -> Rows:
    """Compare each half of the tapping runs with simulations of the other half."""
    real, simulated = [], []
    for name in TAPPING:
        for half, raw in enumerate(split(folder / name)):
            real.append(read_samples(raw))
            simulated += simulate(
                raw, folder / name, fit(folder / name, 1 - half).model(), 3
            )
    gains = (f"{power_gain(runs):.2f}" for runs in (simulated, real))
    yield "Power gained by short-channel regression", *gains


@cache
def known_people() -> list[tuple[dict[str, Any], fs.Model, float]]:
    """Calibrate on ten minutes of 20 people of the default model, with 20 µM."""
    light, found = fs.make_forward("motor"), []
    truth = fs.Model().update("response", amplitude=20e-6)
    simulator = Simulator("motor", model=truth, forward=light, duration=600)
    for seed in range(100, 120):
        simulation, start = simulator.simulate(seed), time.process_time()
        model = fs.calibrate(simulation.to_raw(), forward=light)
        found.append((simulation.parameters, model, time.process_time() - start))
    return found


def amplitude(_: Path) -> Rows:
    """Recover a known cortical amplitude."""
    ratios = [
        model["response"].amplitude.median / 20e-6 for _, model, _ in known_people()
    ]
    yield (
        "A known amplitude, recovered over true",
        f"{min(ratios):.2f} to {max(ratios):.2f}",
        "",
    )


def recovery() -> None:
    """Print each parameter's errors, and how often two standard errors cover them."""
    rows = []
    for drawn, model, _ in known_people():
        assert model.uncertainty
        truth = {"response.amplitude": 20e-6, **drawn}
        for name, values in drawn.items():
            if isinstance(values, tuple):
                truth |= {f"{name}[{i}]": value for i, value in enumerate(values)}
        table = model.uncertainty.to_data_frame().query("determined")
        table["true"] = [truth.get(name, np.nan) for name in table.index]
        rows.append(table.dropna().query("true != 0"))
    table = pd.concat(rows)
    turns = ((table["value"] - table["true"]) / (2 * np.pi)).round()
    table["value"] -= 2 * np.pi * turns * table.index.str.contains("phase|leads")
    table["bias, %"] = 100 * (table["value"] / table["true"] - 1)
    table["error, %"] = table["bias, %"].abs()
    table["covered"] = (table["value"] - table["true"]).abs() <= 2 * table["error"]
    how = {"bias, %": "median", "error, %": "median", "covered": "sum", "true": "size"}
    summary = table.groupby(level=0, sort=False).agg(how)
    print(summary.rename(columns={"true": "determined"}).round(0).to_string())
    print(f"Two standard errors cover {table['covered'].mean():.0%} of all values")
    seconds = [item[2] for item in known_people()]
    print(f"CPU time of a calibration: {min(seconds):.1f} to {max(seconds):.1f} s")


def figure(folder: Path) -> None:
    """Draw held-out traces beside those of the default and the calibrated model."""
    import matplotlib.pyplot as plt
    from scipy.signal import welch

    names = [TAPPING[4], *PEOPLE[-3:]]
    fig, axes = plt.subplots(len(names), 4, figsize=(14, 9), layout="constrained")
    for name, row in zip(names, axes, strict=True):
        (_, raw), light = split(folder / name), forward(folder / name)
        models = {
            "default": "default",
            "calibrated": fit(folder / name, 0).model(),
        }
        runs = {"real": raw} | {
            label: fs.simulate_raw(
                raw, model=m, forward=light, truth_channels=False, rng=0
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
            ax.set(title=f"{Path(name).parent}: {label}", ylim=(-gap, 4 * gap))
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


def main() -> None:
    """Print the tables that are asked for."""
    rows = {f.__name__: f for f in (block, training, properties, power, amplitude)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("tables", nargs="*", default=[*rows])
    options = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    asked = [rows[name] for name in options.tables if name in rows]
    found = [row for measure in asked for row in measure(options.recordings)]
    for row in (
        [("Measure", "Calibrated", "Real"), ("---",) * 3, *found] if found else ()
    ):
        print(f"| {' | '.join(row)} |")
    if "recovery" in options.tables:
        recovery()
    if "figure" in options.tables:
        figure(options.recordings)


if __name__ == "__main__":
    main()
