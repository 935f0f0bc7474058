"""The drivers, and what follows them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from mne_fnirsim import signals as sg
from mne_fnirsim.signals.stages import run_model
from mne_fnirsim.utils.seeds import as_seed

PLAIN = {"hbo": 1e-6, "skin": 1, "brain": 0, "variation": 0}
LONG = {"duration": 20000, "sfreq": 1}


def haemoglobin(result, scene):
    od = result.components["physiology"]
    return np.linalg.solve(100 * scene.extinction, od) * 1e6


def coherency(first, second):
    """Its angle is that by which the first leads."""
    first, second = (signal.hilbert(x - x.mean()) for x in (first, second))
    return np.vdot(second, first) / np.linalg.norm(first) / np.linalg.norm(second)


def polar(size, angle):
    return size * np.exp(1j * angle)


def test_hbr_leads_by_its_phase(run, scene):
    part = sg.MayerWaves(**PLAIN, hbr_correlation=0.8, hbr_phase=0.7, hbr_shared=0)
    hb = haemoglobin(run(physiology=part.replace(shared=0), **LONG), scene)
    found = np.mean([coherency(hbr, hbo) for hbo, hbr in hb])
    assert found == pytest.approx(polar(0.8, 0.7), abs=0.03)
    # Only the part of HbR that follows HbO is shared.
    hb = haemoglobin(run(physiology=part.replace(shared=1), **LONG), scene)
    assert coherency(hb[0, 1], hb[9, 1]) == pytest.approx(0.64, abs=0.06)


def test_waves_reach_places_and_depths_at_their_times(run, scene):
    part = sg.MayerWaves(**PLAIN, shared=1, phase_spread=0.5)
    result = run(physiology=part, duration=2000)
    wave = result.drivers["mayer"]
    lags = [np.angle(coherency(wave, row)) for row in haemoglobin(result, scene)[:, 0]]
    assert_allclose(lags, result.parameters["mayer.channel_phases"], atol=0.02)
    assert_allclose(result.drivers["blood_pressure"], 2.5 * wave)
    spreads = [
        run(physiology=part, duration=2, rng=i).parameters["mayer.channel_phases"]
        for i in range(200)
    ]
    assert np.std(spreads) == pytest.approx(0.5, rel=0.08)

    deep = sg.MayerWaves(hbo=1e-6, skin=0, brain=0, shared=1, depth_phase=0.6)
    result = run(physiology=deep, duration=2000)
    found = coherency(result.drivers["mayer"], haemoglobin(result, scene)[0, 0])
    assert found == pytest.approx(polar(1, 0.6), abs=0.02)


def test_hbr_differs_between_places_at_an_unchanged_size(run, scene):
    part = sg.MayerWaves(**PLAIN, hbr_ratio=1, hbr_correlation=1, hbr_variation=1)
    ratios = []
    for seed in range(150):
        hb = haemoglobin(run(physiology=part, duration=300, sfreq=1, rng=seed), scene)
        ratios += [coherency(r, o) * r.std() / o.std() for o, r in hb]
    assert np.mean(ratios) == pytest.approx(1 / 1.5, abs=0.09)
    assert np.mean(np.abs(ratios) ** 2) == pytest.approx(1, abs=0.15)


def test_parts_share_the_vessels_under_a_channel(run):
    parts = sg.Drift(vessels=0.8, variation=0.5), sg.Pulse(vessels=0.5, variation=0.2)
    drawn = [run(physiology=parts, duration=2, rng=i).parameters for i in range(300)]
    logs = np.log(
        [[d[f"{k}.channel_gains"] for d in drawn] for k in ("drift", "pulse")]
    )
    assert_allclose(logs.std(axis=(1, 2)), [0.5, 0.2], rtol=0.05)
    assert np.corrcoef(logs.reshape(2, -1))[0, 1] == pytest.approx(0.4, abs=0.06)


def test_scalp_and_brain_have_fields_of_their_own(run, scene):
    # Gray matter's 4 mm count as much as the scalp's 100.
    part = sg.MayerWaves(**PLAIN | {"brain": 25}, shared=0)
    hbo = haemoglobin(run(physiology=part, **LONG), scene)[:, 0]
    assert hbo.std() == pytest.approx(np.sqrt(2), rel=0.04)


def test_the_cortex_is_alike_in_mirror_images(scene):
    cells = np.outer(np.arange(10) * 30.0 - 135, [1, 0, 0])
    scene = replace(scene, patches={"gray": (cells, np.eye(10))}, _factors={})
    part = sg.SpontaneousActivity(hbo=25e-6, shared=0, spread=8, mirror=0.6)
    model = sg.Model(response=None, physiology=part, motion=None, noise=None)
    none = sg.Events(np.zeros(0), np.zeros(0), np.zeros(0, str))
    timing = {"sfreq": 1, "n_times": 40000, "seed": as_seed(0)}
    hb = haemoglobin(run_model(model, scene, (), none, baseline=1, **timing), scene)
    assert hb[:, 0].std() == pytest.approx(1, rel=0.04)
    assert_allclose(
        np.corrcoef(hb[:, 0]), np.eye(10) + 0.6 * np.eye(10)[::-1], atol=0.08
    )
    assert coherency(*hb[0]) == pytest.approx(polar(-0.95, 0.5), abs=0.04)


def test_the_heart_follows_pressure_and_breathing(run, scene):
    pulse = sg.Pulse(
        **PLAIN,
        rate=1.0,
        rate_coupling=(0, 0.7, 0.4),
        rate_leads=(0, 1.5, 3),
        size_coupling=(0, 0, 0.8),
        size_leads=(0, 0, -1),
        harmonics=[1],
        phases=[0],
    )
    body = pulse, sg.MayerWaves(hbo=0), sg.Breathing(hbo=0, frequency=0.25)
    result = run(physiology=body, duration=8000)
    beat, drivers = signal.hilbert(haemoglobin(result, scene)[0, 0]), result.drivers
    rate = np.gradient(np.unwrap(np.angle(beat)), 0.1) / (2 * np.pi)
    assert rate[50:-50].std() == pytest.approx(0.05, rel=0.08)
    assert coherency(rate, drivers["mayer"]) == pytest.approx(polar(0.7, 1.5), abs=0.1)
    breath = drivers["respiration"]
    assert coherency(rate, breath) == pytest.approx(polar(0.4, 3), abs=0.1)
    assert coherency(abs(beat), breath) == pytest.approx(polar(0.8, -1), abs=0.08)


def test_a_task_moves_pressure_heart_and_scalp(run, scene):
    task = sg.ScalpResponse(hbo=1e-6, variation=0, pressure=4, heart_rate=0.1)
    pulse = sg.Pulse(hbo=0, rate=1, rate_variation=0)
    result = run(physiology=(pulse, task), onsets=[20])
    course, drivers = haemoglobin(result, scene)[0, 0], result.drivers
    assert course.max() == pytest.approx(1, rel=1e-3)
    assert_allclose(drivers["blood_pressure"], 4 * course, atol=1e-9)
    assert_allclose(drivers["heart_rate"], 1 + 0.1 * course)


def test_a_users_part_reads_the_drivers(run):
    def echo(context, rng):
        return context.drivers["heart_rate"] + context.drivers["head_angle"][0]

    result = run(physiology=(echo, sg.Pulse(hbo=0)), motion=sg.Motion(size=0))
    assert_allclose(result.components["physiology"][3, 1], result.drivers["heart_rate"])


def test_movements_have_their_size(run):
    part = sg.Motion(optode_rate=0.001, cap_rate=0, size=0.02, tail=0.5)
    part = part.replace(shift_probability=0, wavelength_variation=0)
    logs = np.log(
        [abs(a.size[0]) for a in run(motion=part, duration=40000, sfreq=1).artifacts]
    )
    assert [logs.mean(), logs.std()] == pytest.approx([np.log(0.02), 0.5], abs=0.08)


def test_contact_wanders_at_each_optode(run, scene):
    part = sg.InstrumentNoise(source=0, shot=0, detector=0, wander=0.01)
    runs = [run(noise=part, duration=600, sfreq=1, rng=i) for i in range(150)]
    od = np.array([result.components["noise"] for result in runs])
    assert_allclose(od[:, :, 0], od[:, :, 1])
    # Two optodes, whose sizes are log-normal with a sigma of 0.6.
    assert od.std() == pytest.approx(0.01 * np.sqrt(2 * np.exp(0.72)), rel=0.1)
    r = np.mean([np.corrcoef(rows[:, 0])[0] for rows in od], axis=0)
    assert r[1] > 0.3 and abs(r[2:]).max() < 0.06


def test_calibrated_noise_grows_with_the_sampling_rate(run, scene):
    table = sg.ChannelTable.from_arrays(scene, size=0.01, own=0, mode1=0, bend=0)
    for sfreq, sd in ((2.5, 0.005), (40, 0.02)):
        result = run(
            noise=sg.InstrumentNoise(channels=table), duration=200, sfreq=sfreq
        )
        assert result.components["noise"].std() == pytest.approx(sd, rel=0.03)


def test_the_inertial_sensor_reads_the_head(run):
    motion = sg.Motion(optode_rate=0, cap_rate=0.02, duration=4, tail=0, steady=True)
    model = sg.Model(response=None, physiology=None, motion=motion, noise=None)
    exact = model.replace(sensors=sg.Sensors(accel_noise=0, gyro_noise=0))
    result = run(exact, duration=200, sfreq=50)
    angle, aux = result.drivers["head_angle"], result.aux
    assert abs(angle).max() > 0.02
    turned = np.cumsum([aux[f"gyro_{axis}"].values for axis in "xyz"], axis=1) / 50
    assert_allclose(turned, angle - angle[:, :1], atol=2e-3)
    # Tipping about x puts gravity on y.
    assert np.corrcoef(aux["accel_y"].values, angle[0])[0, 1] > 0.6
    assert np.median(aux["accel_z"].values) == pytest.approx(9.81, abs=0.01)
    noisy = run(model, duration=200, sfreq=40).aux["gyro_x"].values
    clean = run(exact, duration=200, sfreq=40).aux["gyro_x"].values
    assert (noisy - clean).std() == pytest.approx(0.004, rel=0.05)


@pytest.mark.parametrize(
    ("consistency", "low", "high"), [(0, 0, 0.1), (0.7, 0.45, 0.8)]
)
def test_the_heads_angle_explains_part_of_the_artifacts(run, consistency, low, high):
    motion = sg.Motion(optode_rate=0, cap_rate=0.05, tail=0, consistency=consistency)
    result = run(motion=motion, duration=30000, sfreq=2)
    od, angle = result.components["motion"][:, 0].T, result.drivers["head_angle"].T
    explained = 1 - np.linalg.lstsq(angle, od)[1].sum() / (od**2).sum()
    assert low < explained < high


@pytest.mark.parametrize(
    ("sensor", "driver"),
    [("ppg", "pulse"), ("respiration", "respiration"), ("blood_pressure",) * 2],
)
def test_sensors_follow_their_drivers_with_noise(run, sensor, driver):
    result = run(sg.Model(), duration=2000, sfreq=5)
    r = np.corrcoef(result.aux[sensor].values, result.drivers[driver])[0, 1]
    assert 0.75 < r < 0.96
    assert sensor not in run(sg.Model.preset("pain")).aux


def test_a_model_of_format_1_keeps_its_meaning(run):
    saved = sg.read_model(Path(__file__).parent / "data/model-v1.json")
    bare = sg.Model.from_json('{"format": "mne-fnirsim model", "format_version": 1}')
    for model in (saved, bare):
        assert model["pulse"].rate_coupling == model["pulse"].size_coupling == (0, 0, 0)
        assert model["response"].hbr_lag == sg.Uniform(0.5, 1.5)
        assert model["mayer"].phase_spread == model["mayer"].hbr_phase == 0
        assert "spontaneous" not in model
    assert bare["response"].amplitude == sg.LogNormal(45e-6, 0.25)
    assert "scalp_response" not in bare and bare["noise"].poor_probability == 0.03
