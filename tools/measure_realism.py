"""Measure the default model against real people, for doc/realism.md.

    python tools/measure_realism.py RECORDINGS [properties] [tutorial] [pipelines]

``properties`` compares ``signal_summary`` of 17 people with simulations of their own
probes and events. ``tutorial`` takes the steps of MNE's fNIRS tutorial on its montage.
``pipelines`` scores ten pipelines on real backgrounds and on the model. With
``--figure``, real and simulated data are drawn side by side.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.preprocessing import nirs
from scipy import stats

import mne_fnirsim as fs
from mne_fnirsim.io.channels import is_long, is_short
from mne_fnirsim.simulation import Simulator
from mne_fnirsim.validation.metrics.block_average import epochs
from mne_fnirsim.validation.samples import read_samples

TAPPING = [f"tapping/run{i}.snirf" for i in range(1, 7)]
PEOPLE = [
    *TAPPING,
    *(f"imagery/sub{i}_a_raw.fif" for i in range(10, 16)),
    *("hands/sub2_raw.fif", "hands/sub3_raw.fif", "surgical/cutting.snirf"),
    *("dense/tapping_dense.snirf", "vendors/aurora.snirf"),
]
#: The tapping files call their one condition "1"; the response is over this gyrus.
MOTOR = {"1": ["Precentral_R", "Postcentral_R"]}


def load(path: Path) -> mne.io.BaseRaw:
    """Read a recording. The tapping runs ring at their ends, and tap for 5 s."""
    raw = mne.io.read_raw(path, preload=True)
    if path.parent.name == "tapping":
        raw.crop(4, raw.times[-1] - 4).annotations.duration[:] = 5
    return raw


@cache
def forward(path: Path) -> fs.Forward:
    """Give the forward model of a recording's probe."""
    if path.parent.name == "tapping":
        return fs.make_forward(load(path.with_name("run5.snirf")), orientation="LIA")
    return fs.make_forward(path, max_error=0.05)


def simulator(path: Path, model: str = "default") -> Simulator:
    """Prepare simulations of a recording's probe, intensities and events."""
    activations: Any = MOTOR if path.parent.name == "tapping" else "auto"
    options = {"forward": forward(path), "activations": activations, "model": model}
    return Simulator(load(path), **options)


def properties(folder: Path, n: int) -> pd.DataFrame:
    """Give the real people's percentiles, and medians over people and seeds."""
    real, simulated = [], []
    for i, name in enumerate(PEOPLE):
        prepared = simulator(folder / name)
        rows = [load(folder / name), *(prepared.simulate(n * i + k) for k in range(n))]
        table = pd.DataFrame(map(fs.validation.signal_summary, rows))
        if name not in TAPPING:  # The others' tasks differ in kind and length.
            table = table.drop(columns=table.filter(regex="^(Block|Task)").columns)
        real.append(table[:1])
        simulated.append(table[1:])
    table = pd.concat(real).quantile([0.1, 0.5, 0.9]).T
    table["default"] = pd.concat(simulated).median()
    table["within"] = table["default"].between(table[0.1], table[0.9])
    return table


def tutorial(folder: Path, n: int, model: str = "default") -> pd.DataFrame:
    """Give the epochs kept, the pairs marked and the waveform's correlation."""

    def analyse(raw: mne.io.BaseRaw, clean: bool) -> mne.Epochs:
        raw.pick(np.flatnonzero(nirs.source_detector_distances(raw.info) > 0.01))
        od = nirs.optical_density(raw)
        if not clean:
            poor = nirs.scalp_coupling_index(od) < 0.5
            od.info["bads"] = np.array(od.ch_names)[poor].tolist()
        haemo = nirs.beer_lambert_law(od, ppf=0.1)
        haemo.filter(0.05, 0.7, h_trans_bandwidth=0.2, l_trans_bandwidth=0.02)
        events, names = mne.events_from_annotations(haemo)
        reject = None if clean else {"hbo": 80e-6}
        return mne.Epochs(haemo, events, names, -5, 15, reject=reject, preload=True)

    prepared, rows = Simulator(folder / "motor-bids", model=model), []
    for seed in range(n):
        simulation = prepared.simulate(seed)
        noisy = analyse(simulation.to_raw(), False)
        clean = analyse(simulation.to_raw(["evoked"]), True)
        clean.info["bads"] = noisy.info["bads"]
        row = {
            "kept": len(noisy) / len(clean),
            "bad": len(noisy.info["bads"]) / 2,
            "r": 0,
        }
        if len(noisy["Tapping"]):
            waves = [
                item["Tapping"].average().get_data("hbo").mean(axis=0)
                for item in (noisy, clean)
            ]
            row["r"] = np.corrcoef(waves)[0, 1]
        rows.append(row)
    return pd.DataFrame(rows)


def _regress(long: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    return long - np.linalg.lstsq(regressors.T, long.T)[0].T @ regressors


def clean_in_ten_ways(raw: mne.io.BaseRaw) -> dict[str, mne.io.BaseRaw]:
    """Give the long channels' HbO after each pipeline."""
    od = nirs.optical_density(raw)
    spline = od.copy().apply_function(
        fs.validation.spline_sg, channel_wise=False, sfreq=od.info["sfreq"]
    )
    plain, tddr, spline = (band_pass(item) for item in (od, nirs.tddr(od), spline))
    hbo = plain.copy().pick("hbo")
    lengths = 1e3 * nirs.source_detector_distances(hbo.info)
    long, short = is_long(lengths), is_short(lengths)
    middles = np.array([ch["loc"][:3] for ch in hbo.info["chs"]])
    nearest = np.linalg.norm(middles[long, None] - middles[short], axis=2).argmin(
        axis=1
    )
    x, repaired = hbo.get_data(), tddr.get_data("hbo")
    hbr = plain.get_data("hbr")[long]
    ratio = (x[long].std(axis=1) / hbr.std(axis=1))[:, None]
    found = {
        "band-pass only": x[long],
        "TDDR": repaired[long],
        "spline-SG": spline.get_data("hbo")[long],
        "CBSI": (x[long] - ratio * hbr) / 2,
        "nearest short channel": np.vstack(
            [
                _regress(a[None], b[None])
                for a, b in zip(x[long], x[short][nearest], strict=True)
            ]
        ),
        "mean of short channels": _regress(x[long], x[short].mean(axis=0)[None]),
        "all short channels": _regress(x[long], x[short]),
        "global mean": _regress(x[long], x[long].mean(axis=0)[None]),
        "two principal components": _regress(
            x[long], np.linalg.svd(x[long], full_matrices=False)[2][:2]
        ),
        "TDDR, mean of short channels": _regress(
            repaired[long], repaired[short].mean(axis=0)[None]
        ),
    }
    info = mne.pick_info(hbo.info, np.flatnonzero(long))
    return {k: mne.io.RawArray(v, info, raw.first_samp) for k, v in found.items()}


def band_pass(od: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Give haemoglobin between 0.01 and 0.5 Hz."""
    return nirs.beer_lambert_law(od, ppf=6).filter(0.01, 0.5, method="iir")


def score_pipelines(path: Path, n: int, **options: Any) -> pd.DataFrame:
    """Give each pipeline's AUC and RMS error in µM, for a response of 0.4 µM."""
    done: dict[bytes, dict[str, mne.io.BaseRaw]] = {}

    def cleaned(name: str, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        # The pipelines share their slow steps.
        if (
            key := raw.get_data(0).tobytes() + raw.get_data().sum(1).tobytes()
        ) not in done:
            if len(done) > 1:
                done.clear()
            done[key] = clean_in_ten_ways(raw)
        return done[key][name]

    def statistic(name: str, raw: mne.io.BaseRaw) -> pd.Series:
        hbo, marks = cleaned(name, raw), raw.annotations
        lags = (
            raw.times[:, None] + raw.first_time - marks.onset[marks.description == "1"]
        )
        shape = stats.gamma.cdf(lags, 5) - stats.gamma.cdf(lags - 5, 5)
        r = np.corrcoef(shape.sum(axis=1), hbo.get_data())[0, 1:]
        return pd.Series(r, hbo.ch_names)

    raw = load(path)
    names = clean_in_ten_ways(raw.copy().crop(0, 60))
    both: dict[str, Callable] = {}
    for name in names:
        both[f"{name}|rmse"] = lambda raw, name=name: cleaned(name, raw)
        both[f"{name}|auc"] = lambda raw, name=name: statistic(name, raw)
    scores = fs.score(
        both,
        raw,
        n=n,
        forward=forward(path),
        events={"onset": 12 + 27 * np.arange(6), "duration": 5, "trial_type": "1"},
        duration=180,
        activations={"1": fs.Activation("Precentral_R", 0.4e-6, at="channel")},
        reference=lambda clean: band_pass(nirs.optical_density(clean)),
        statistic="greater",
        rng=0,
        **options,
    )
    values = scores.summary.set_index(["pipeline", "metric"])["value"]
    return pd.DataFrame(
        {
            "AUC": {name: values[f"{name}|auc", "auc"] for name in names},
            "RMS error": {name: 1e6 * values[f"{name}|rmse", "rmse"] for name in names},
        }
    )


def pipelines(folder: Path, n: int) -> pd.DataFrame:
    """Score on each half of the tapping runs, and on the model."""
    runs, path = [load(folder / name) for name in TAPPING], folder / TAPPING[4]
    halves = [
        [run.copy().crop(*span) for run in runs] for span in ((0, 190), (191, 381))
    ]
    still = fs.Model(motion=None)
    sides = {
        "real": score_pipelines(path, n, background=halves[0], model=still),
        "second real": score_pipelines(path, n, background=halves[1], model=still),
        "default": score_pipelines(path, 8 * n),  # Its people vary widely.
    }
    table = pd.concat(sides, axis=1).swaplevel(axis=1).sort_index(axis=1, level=0)
    for name in ("second real", "default"):
        rank = stats.spearmanr(sides["real"]["AUC"], sides[name]["AUC"]).statistic
        ratios = sides[name]["RMS error"] / sides["real"]["RMS error"]
        print(
            f"{name}: rank correlation {rank:.2f}; RMS error over real "
            f"{ratios.median():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
        )
    return table


def draw(folder: Path, target: Path) -> None:
    """Draw a carpet, traces and a block average of a real and a simulated run."""
    import matplotlib.pyplot as plt

    path = folder / TAPPING[2]
    figure, axes = plt.subplots(
        2, 3, figsize=(13, 6), layout="constrained", sharex="col"
    )
    sides = {"Real": load(path), "Default model": simulator(path).simulate(0)}
    for (title, recording), (carpet, traces, block) in zip(
        sides.items(), axes, strict=True
    ):
        run = read_samples(recording).pick("long")
        hb, times = 1e6 * run.haemoglobin(), np.arange(run.od.shape[2]) / run.sfreq
        extent = 0, times[-1], len(hb), 0
        image = carpet.imshow(
            hb[:, 0], "RdBu_r", aspect="auto", extent=extent, clim=(-1.5, 1.5)
        )
        carpet.set(title=f"{title}: HbO", ylabel="Channel")
        lags, trials = epochs(run)
        average = 1e6 * trials.mean(axis=0)
        best = np.argsort(np.nan_to_num(average[:, 1].min(axis=1)))[:3]
        for i, (name, colour) in enumerate(
            {"HbO": "#c62828", "HbR": "#1565c0"}.items()
        ):
            shown = (times > 100) & (times < 190)
            traces.plot(times[shown], hb[best[0], i, shown], colour, lw=0.8, label=name)
            block.plot(lags, average[:, i].T, colour, lw=0.5, alpha=0.25)
            block.plot(lags, average[best, i].mean(axis=0), colour, lw=2.5)
        traces.set(title="One active channel", ylabel="µM", ylim=(-2, 2))
        block.set(title="Block average: all channels, best three", ylim=(-0.6, 0.9))
    for ax in axes[1]:
        ax.set_xlabel("Time (s)")
    axes[0, 1].legend(frameon=False)
    figure.colorbar(image, ax=axes[:, 0], label="µM")
    figure.savefig(target, dpi=80)


def main() -> None:
    """Print the tables that are asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument(
        "tables", nargs="*", default=["properties", "tutorial", "pipelines"]
    )
    parser.add_argument("--figure", type=Path)
    options = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    if options.figure:
        draw(options.recordings, options.figure)
    if "properties" in options.tables:
        print(properties(options.recordings, 4).round(2).to_string())
    if "tutorial" in options.tables:
        for model, n in (("default", 60), ("noisy", 20)):
            medians = tutorial(options.recordings, n, model).median()
            print(model, medians.round(2).to_dict())
    if "pipelines" in options.tables:
        print(pipelines(options.recordings, 30).round(3).to_string())


if __name__ == "__main__":
    main()
