"""Calibration finds a known person's physiology, and says how well."""

import numpy as np
import pytest

import mne_fnirsim as fs
from mne_fnirsim import signals as sg
from mne_fnirsim.calibration.errors import centre, parameters_of

GAINS = {"variation": 0.15}
TRUTH = fs.Model(
    physiology=(
        sg.Pulse(
            hbo=0.3e-6,
            hbr_ratio=0.13,
            rate=1.4,
            rate_variation=0.09,
            size_variation=0.15,
            harmonics=(1, 0.5, 0.05),
            phases=(0, 2.2, -1.5),
            rate_coupling=(0, 0.85, 0.2),
            size_coupling=(0, 0.1, 0.85),
            rate_leads=(0, -1, 0),
            size_leads=(0, 0, -1.5),
            **GAINS,
        ),
        sg.Breathing(
            hbo=0.25e-6, frequency=0.35, shared=0.9, phase_spread=0.1, **GAINS
        ),
        sg.MayerWaves(
            hbo=0.5e-6,
            frequency=0.12,
            shared=0.9,
            hbr_ratio=0.45,
            hbr_correlation=0.95,
            hbr_phase=1.0,
            depth_phase=-0.6,
            **GAINS,
        ),
        sg.Drift(hbo=1.3e-6, slope=2.9, hbr_ratio=0.6, shared=0.05, **GAINS),
    ),
    motion=sg.Motion(
        optode_rate=0.003,
        cap_rate=0.02,
        size=0.3,
        tail=0.2,
        duration=0.6,  # Longer ones overlap more often, and then count as one.
        steady=True,
        shift_probability=0,
    ),
    # Above the 0.001 that taking out so large and unsteady a pulse leaves behind.
    noise=sg.InstrumentNoise(source=3e-3, shot=3e-4, detector=0, poor_probability=0),
)
#: How far a fit may lie from the truth: by a factor, or else by a difference.
FACTORS = {
    **dict.fromkeys(("pulse.hbo", "breathing.hbo", "mayer.hbo"), 1.5),
    **dict.fromkeys(("motion.cap_rate", "motion.optode_rate", "motion.size"), 1.6),
    **dict.fromkeys(("mayer.hbr_ratio", "drift.hbr_ratio"), 1.35),
    "noise at the usual light": 1.2,
    "pulse.rate": 1.01,
    # A run holds some 30 independent breaths, so their size alone varies by 10 %.
    "size that follows breathing": 1.5,
    "pulse.rate_variation": 1.3,
    "breathing.frequency": 1.05,
    "mayer.frequency": 1.1,
}
DIFFERENCES = {
    "pulse.hbr_ratio": 0.03,
    "pulse.harmonics[1]": 0.04,
    "pulse.phases[1]": 0.15,
    "pulse.rate_coupling[1]": 0.2,
    "pulse.rate_leads[1]": 0.3,
    "pulse.size_leads[2]": 0.3,
    "mayer.hbr_phase": 0.25,
    "mayer.depth_phase": 0.35,
    "mayer.phase_spread": 0.2,
    # The drift that shares its band lowers it by about 0.1.
    "breathing.shared": 0.25,
    "drift.shared": 0.25,
}


def values(model):
    return {
        name: centre(value)
        for _, key, part in model.parts()
        for name, value in parameters_of(part, key)
    }


def misses(model):
    found, true = values(model), values(TRUTH)
    for row in (found, true):  # What the data tell better than its factors or terms.
        terms = [row[f"noise.{name}"] for name in ("source", "shot", "detector")]
        row["noise at the usual light"] = np.linalg.norm(terms)
        both = row["pulse.size_coupling[2]"], row["pulse.size_variation"]
        row["size that follows breathing"] = np.prod(both)
    far = {k for k, f in FACTORS.items() if abs(np.log(found[k] / true[k])) > np.log(f)}
    far |= {k for k, step in DIFFERENCES.items() if abs(found[k] - true[k]) > step}
    return {name: found[name] for name in far}


def test_no_default_value_passes_for_the_truth():
    assert misses(fs.Model()).keys() == FACTORS.keys() | DIFFERENCES.keys()


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))]
)
def test_known_parameters_are_recovered(motor_forward, seed):
    options = {"duration": 400, "sfreq": 7, "events": {"onset": [], "duration": []}}
    options["events"]["trial_type"] = []
    raw = fs.simulate_raw(model=TRUTH, forward=motor_forward, rng=seed, **options)
    model = fs.calibrate(raw, forward=motor_forward)
    assert misses(model) == {}

    table = model.uncertainty.to_data_frame()
    assert list(table.index) == list(values(model))
    assert not table.loc[["pulse.brain", "response.amplitude"], "determined"].any()
    checked = table.reindex([*FACTORS, *DIFFERENCES]).dropna()
    z = (checked["value"] - checked.index.map(values(TRUTH))) / checked["error"]
    assert len(z) > 18 and 0.25 < z.abs().median() < 2.5


@pytest.mark.slow
def test_two_standard_errors_cover_the_truth(motor_forward):
    covered = []
    for seed in range(6):
        simulation = fs.simulate(forward=motor_forward, duration=600, rng=seed)
        model = fs.calibrate(simulation.to_raw(), forward=motor_forward)
        table = model.uncertainty.to_data_frame().query("determined")
        for name, (value, error, *_) in table.iterrows():
            if isinstance(true := simulation.parameters.get(name), float):
                covered.append(abs(value - true) <= 2 * error)
    # The manual says 93 %. Without the methods' own errors it is 73 %.
    assert len(covered) > 300 and 0.86 < np.mean(covered) < 0.99
