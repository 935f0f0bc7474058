"""Simulated signals against the ranges of real ones."""

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import mne_fnirsim as fs
from mne_fnirsim.simulation import Simulator

# Twelve recordings of seven studies: medians over long channels, longer wavelength.
REAL = {
    "slow": (11, 40),
    "mayer": (6.5, 16),
    "breathing": (2.7, 11.5),
    "cardiac": (3.9, 10.7),
    "cardiac, shorter over longer wavelength": (0.55, 0.95),
    "mayer, short over long channels": (0.33, 0.55),
    "correlation, long with long": (0.36, 0.83),
    "correlation, long with short": (0.30, 0.73),
    "scalp coupling index": (0.5, 0.98),
    "response": (0.3, 1.7),
}


def measure(simulator, seed):
    run, scene = simulator.draw(seed), simulator.scene
    od, long = run.od(), scene.distances > 15

    def band(low, high):
        sos = butter(3, (low, high), "band", fs=simulator.timing.sfreq, output="sos")
        return sosfiltfilt(sos, od)

    edges = (0.01, 0.06), (0.06, 0.14), (0.14, 0.6), (0.6, 2)
    rms = [1e3 * band(*edge).std(axis=2) for edge in edges]
    slow = np.corrcoef(band(0.01, 0.14)[:, 1])
    inverse = np.linalg.inv(scene.extinction)[0]
    hbo = inverse @ run.components["evoked"] / (6 * scene.distances[:, None])
    onsets = (run.events.onset * simulator.timing.sfreq).astype(int)
    first = onsets[run.events.condition == run.events.condition[0]][:-1]
    window = np.arange(int(20 * simulator.timing.sfreq))
    return [
        *(np.median(values[long, 1]) for values in rms),
        np.median(rms[3][long, 0] / rms[3][long, 1]),
        np.median(rms[1][~long, 1]) / np.median(rms[1][long, 1]),
        np.median(slow[long][:, long][np.triu_indices(long.sum(), 1)]),
        np.median(slow[long][:, ~long]),
        np.median([np.corrcoef(pair)[0, 1] for pair in band(0.7, 1.5)[long]]),
        1e6 * hbo[:, first[:, None] + window].mean(axis=1).max(),
    ]


def check_realistic(simulator):
    medians = np.median([measure(simulator, seed) for seed in range(9)], axis=0)
    outside = {
        name: value
        for (name, (low, high)), value in zip(REAL.items(), medians, strict=True)
        if not low <= value <= high
    }
    assert not outside


@pytest.mark.parametrize(
    "name",
    [
        "motor",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("prefrontal", "visual")),
    ],
)
def test_the_default_model_on_built_in_montages(name):
    check_realistic(Simulator(name, engine="numba"))


def test_the_default_model_on_the_tapping_probe(tapping, tapping_forward):
    activations = {"1": "Precentral_R"}
    check_realistic(
        Simulator(tapping, activations=activations, forward=tapping_forward)
    )


def test_short_channel_regression_helps_but_is_not_perfect(motor_forward):
    def left_over(model):
        truth = fs.simulate(model=model, forward=motor_forward, rng=0).truth
        od, long = truth.physiology.values[:, 1], motor_forward.distances.values > 15
        residual = np.linalg.lstsq(od[~long].T, od[long].T)[0].T @ od[~long] - od[long]
        return np.median(residual.var(axis=1) / od[long].var(axis=1))

    assert 0.02 < left_over("default") < 0.5
    assert left_over("finger-tapping") < 1e-12


def test_the_tapping_preset_has_the_size_of_the_tapping_run(tapping, tapping_forward):
    def size(od):
        trials = od[..., :1800].reshape(len(od), -1, 150)
        return np.median(trials.std(axis=2))

    model = fs.Model.preset("finger-tapping")
    simulator = Simulator(
        tapping, events="model", duration=30, model=model, forward=tapping_forward
    )
    simulated = np.median([simulator.draw(seed).od().std(axis=2) for seed in range(20)])
    assert 0.5 < simulated / size(-np.log(np.abs(tapping.get_data()))) < 2


@pytest.mark.slow
def test_the_skin_path_is_that_of_the_outer_3_mm(motor_forward):
    head = motor_forward.head
    scalp = np.flatnonzero(head.tissues == 1)
    points = head.centroids[scalp]
    depth = np.linalg.norm(head.scalp.project(points)[0] - points, axis=1)
    weights = np.zeros(len(head.tissues))
    weights[scalp] = np.clip((4 - depth) / 2, 0, 1)

    def pulse(skin):
        model = fs.Model(physiology=fs.signals.Pulse(skin=skin, brain=0))
        run = Simulator(model=model, forward=motor_forward, duration=10).draw(0)
        return run.components["physiology"].std(axis=2)

    scalp_path = motor_forward.pathlength.sel(tissue="scalp").values
    ratio = (pulse(2) / pulse(1) - 1) * scalp_path / motor_forward.project(weights)
    long = motor_forward.distances.values > 15
    for chosen in (long, ~long):
        assert np.median(ratio[chosen]) == pytest.approx(1, abs=0.15)
