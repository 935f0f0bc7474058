"""Repeat the paper's comparisons, and print them beside its figures.

Run: python tools/reproduce_paper.py RECORDINGS [-o table.md]

RECORDINGS holds tapping/run*.snirf, surgical/cutting.snirf, or both.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_fnirsim as fs
from mne_fnirsim import validation
from mne_fnirsim.simulation import Simulator

CEILING = "Real against real"
PAPER = {
    "Tapping: wavelet R²": "0.93, 0.90",
    "Tapping: LFO coverage": "0.84, 0.93 (AR 0.97, 0.89)",
    "Tapping: respiratory coverage": "1.0, 1.0 (AR 1.0, 0.9)",
    "Tapping: cardiac coverage": "0.99, 1.0 (AR 0.50, 0.08)",
    "Tapping: motor SSIM": "ahead of both baselines",
    "Surgical: wavelet R²": "0.90, 0.87",
    "Surgical: motor SSIM": "ahead of both baselines",
}


@dataclass
class Study:
    """Real runs, and how the paper simulates and cuts them."""

    name: str
    runs: list[mne.io.BaseRaw]
    preset: str
    regions: list[str]
    forward: fs.Forward
    #: The task and the whole length of one of the preset's trials, in seconds.
    trial: tuple[float, float]
    #: The length of the analysed windows, and whether they are locked to events.
    cut: dict[str, Any]

    def seen(self, region: str) -> pd.Series:
        """Give the long channels' pathlength in a region, over the largest."""
        paths = self.forward.region_pathlength.sel(region=region).mean("wavelength")
        paths = paths.to_series()[self.forward.distances.to_numpy() > 15]
        return paths / paths.max()

    @property
    def motor(self) -> list[str]:
        """The channels with a tenth or more of the best one's path in motor cortex."""
        seen = [self.seen(name) for name in self.regions if "Precentral" in name]
        return list(
            dict.fromkeys(c for paths in seen for c in paths.index[paths > 0.1])
        )


def read_studies(folder: Path) -> Iterator[Study]:
    """Read the recordings that the folder has."""
    if paths := sorted(folder.glob("tapping/run*.snirf")):
        runs = [mne.io.read_raw_snirf(path, preload=True) for path in paths]
        # The ends ring from resampling.
        runs = [raw.crop(4, raw.times[-1] - 4) for raw in runs]
        registration = fs.register(runs[0], orientation="LIA")
        forward = fs.make_forward(runs[0], registration=registration, engine="numba")
        cut = {"duration": 30, "locked": True}
        yield Study(
            "Tapping", runs, "finger-tapping", ["Precentral_R"], forward, (5, 30), cut
        )
    if (path := folder / "surgical/cutting.snirf").exists():
        raw = mne.io.read_raw_snirf(path, preload=True)
        # The two marks are taken as the start and the end of the task.
        start, stop = raw.annotations.onset[[0, -1]]
        raw.set_annotations(mne.Annotations([start], [stop - start], ["1"]))
        regions = [f"{n}_{s}" for n in ("Precentral", "Supp_Motor_Area") for s in "LR"]
        forward = fs.make_forward(raw, engine="numba")
        cut = {"duration": 25, "locked": False}
        yield Study("Surgical", [raw], "surgical", regions, forward, (64, 76), cut)


def simulations(study: Study, n_trials: int) -> Iterator[tuple[str, list[Any]]]:
    """Simulate a study with each model. A preset draws its priors for each trial."""
    first, forward, regions = study.runs[0], study.forward, {"1": study.regions}
    channels = {"1": list({study.seen(r).idxmax(): None for r in study.regions})}
    events = {"onset": [5.0], "duration": [study.trial[0]], "trial_type": ["1"]}
    trial = {"events": events, "duration": study.trial[1], "model": study.preset}
    simulator = Simulator(first, activations=regions, forward=forward, **trial)
    yield "Preset", [simulator.simulate(seed) for seed in range(n_trials)]
    calibrated = []
    for seed, raw in enumerate(study.runs):
        model = fs.calibrate(raw, forward=forward)
        options = {"activations": regions, "model": model, "forward": forward}
        calibrated.append(fs.simulate(raw, rng=seed, **options))
    yield "Calibrated", calibrated
    free, template = validation.simulate_jacobian_free, fs.probe.read_template(first)
    runs = [
        free(template, activations=channels, rng=i, **trial) for i in range(n_trials)
    ]
    yield "Jacobian-free", runs
    for weights in ("random", "fitted"):
        runs = [
            validation.simulate_autoregressive(
                raw, activations=channels, weights=weights, rng=seed
            )
            for seed, raw in enumerate(study.runs)
        ]
        yield f"AR, {weights}", runs


def features(study: Study, runs: list[Any]) -> dict[str, Any]:
    """Measure one side of a comparison."""
    found = {
        "runs": runs,
        "spectrum": validation.wavelet_spectrum(runs, **study.cut),
        "matrix": validation.correlation_matrix(runs, picks=study.motor, **study.cut),
    }
    if study.cut["locked"]:
        found["peaks"] = validation.spectral_peaks(runs, **study.cut)
    return found


def scores(real: dict[str, Any], other: dict[str, Any]) -> dict[str, str]:
    """Give one column of the table."""
    values = {"wavelet R²": validation.spectrum_r2(real["spectrum"], other["spectrum"])}
    if "peaks" in real:
        coverage = validation.peak_coverage(real["peaks"], other["peaks"])
        values |= {f"{band} coverage": row for band, row in coverage.iterrows()}
    values["motor SSIM"] = validation.matrix_ssim(real["matrix"], other["matrix"])
    values["classifier AUC"] = validation.classifier_auc(real["runs"], other["runs"])
    return {
        name: ", ".join(f"{number:.2f}" for number in np.atleast_1d(value))
        for name, value in values.items()
    }


def halves(runs: list[mne.io.BaseRaw]) -> list[list[mne.io.BaseRaw]]:
    """Split the runs, or the only run, in two."""
    if len(runs) > 1:
        return [runs[: len(runs) // 2], runs[len(runs) // 2 :]]
    middle = runs[0].times[-1] / 2
    return [[runs[0].copy().crop(0, middle)], [runs[0].copy().crop(middle)]]


def reproduce(study: Study, n_trials: int) -> tuple[pd.DataFrame, str]:
    """Give a study's rows of the table, and a line on its ablation."""
    real, columns, line = features(study, study.runs), {}, ""
    for name, runs in simulations(study, n_trials):
        columns[name] = scores(real, features(study, runs))
        print(study.name, name, columns[name], file=sys.stderr, flush=True)
        if name == "Preset":
            line = ablation(study, runs)
    columns[CEILING] = scores(*(features(study, half) for half in halves(study.runs)))
    return pd.DataFrame(columns).add_prefix(f"{study.name}: ", axis=0), line


def ablation(study: Study, runs: list[fs.Simulation]) -> str:
    """Score each stage's correlation matrix of ΔOD against the real one."""
    options = {"picks": study.motor, "signal": "od", **study.cut}
    real = validation.correlation_matrix(study.runs, **options)
    stages, parts = [validation.ablate(run) for run in runs], []
    for name in stages[0]:
        matrix = validation.correlation_matrix([s[name] for s in stages], **options)
        parts.append(f"{name} {validation.matrix_ssim(real, matrix):.2f}")
    return f"{study.name} ablation, SSIM over {len(real)} channels: {'; '.join(parts)}."


def main() -> None:
    """Print the table, and save it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("paper-table.md"))
    parser.add_argument("--trials", type=int, default=72, help="of each preset")
    options = parser.parse_args()
    if options.trials < 5 or not options.output.parent.is_dir():
        parser.error("--trials must be 5 or more, and the output's folder must exist")
    mne.set_log_level("ERROR")
    results = [reproduce(s, options.trials) for s in read_studies(options.recordings)]
    if not results:
        parser.error("found neither tapping/run*.snirf nor surgical/cutting.snirf")
    table = pd.concat([rows for rows, _ in results])
    table.insert(0, "The paper", [PAPER.get(name, "") for name in table.index])
    rows = [["Measure", *table], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    text += "".join(f"\n{line}\n" for _, line in results)
    print(text)
    options.output.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
