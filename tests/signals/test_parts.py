"""The parts of the default model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from mne_fnirsim import signals as sg
from mne_fnirsim.signals.spectra import Band

PLAIN = {"hbo": 1e-6, "skin": 1, "brain": 0, "variation": 0}


def scalp(result, scene):
    """Turn ΔOD back into the scalp's concentrations in µM."""
    return (
        np.linalg.solve(100 * scene.extinction, result.components["physiology"]) * 1e6
    )


@pytest.mark.parametrize(("start", "stop"), [(0, 20), (10, 33), (25, 200), (300, 400)])
def test_synthesis_is_a_sum_of_waves_that_alias(start, stop):
    band = Band(2.0, 40, 64, start, stop)
    weights = np.random.default_rng(0).normal(size=(3, 2 * (stop - start)))
    phase = 2 * np.pi * np.outer(band.frequencies, np.arange(40) / 2.0)
    expected = weights[:, ::2] @ np.cos(phase) + weights[:, 1::2] @ np.sin(phase)
    assert_allclose(band.synthesize(weights), expected, atol=1e-9)
    assert_allclose(band._by_fft(weights), expected, atol=1e-9)


def test_waves_have_their_size_spectrum_and_spatial_correlation(run, scene):
    part = sg.MayerWaves(
        **PLAIN, hbr_ratio=0.3, hbr_correlation=-0.5, shared=0.4, frequency=0.12
    )
    hb = scalp(run(physiology=part, duration=30000, sfreq=1), scene)
    assert_allclose(hb.std(axis=2).mean(axis=0), [1, 0.3], rtol=0.03)
    assert np.corrcoef(hb[0])[0, 1] == pytest.approx(-0.5, abs=0.05)
    expected = 0.4 + 0.6 * np.exp(-0.5 * (np.arange(10) * 15 / 20) ** 2)
    assert_allclose(np.corrcoef(hb[:, 0])[0], expected, atol=0.05)
    f, power = signal.welch(hb[0, 0], 1, nperseg=1000)
    centre = np.average(f, weights=power)
    assert centre == pytest.approx(0.12, abs=0.002)
    assert np.average((f - centre) ** 2, weights=power) ** 0.5 == pytest.approx(
        0.018, 0.06
    )


def test_drift_has_its_slope_and_the_same_size_in_short_trials(run, scene):
    part = sg.Drift(**PLAIN, slope=2, shared=0, spread=1)
    hb = scalp(run(physiology=part, duration=6000, sfreq=2), scene)[:, 0]
    f, power = signal.welch(hb, 2, nperseg=512)
    band = (f > 0.06) & (f < 0.25)
    slope = np.polyfit(np.log(f[band]), np.log(power.mean(axis=0)[band]), 1)[0]
    assert slope == pytest.approx(-2, abs=0.12)
    runs = [run(physiology=part, duration=30, sfreq=2, rng=i) for i in range(60)]
    short = np.concatenate([scalp(r, scene)[:, 0] for r in runs])
    assert_allclose([hb.std(), short.std()], 1, rtol=0.07)
    # A trial is a piece of a long series, not one period of a short one.
    assert abs(np.corrcoef(short[:, 0], short[:, -1])[0, 1]) < 0.2


def test_pulse_rises_fast_and_varies_in_rate(run, scene):
    part = sg.Pulse(**PLAIN, rate=1.2, rate_variation=0.05)
    hbo = scalp(run(physiology=part, duration=600, sfreq=100), scene)[0, 0]
    assert hbo.std() == pytest.approx(1, rel=0.03)
    assert stats.skew(np.diff(hbo)) > 0.8
    beats = np.diff(signal.find_peaks(hbo, prominence=1.5)[0]) / 100
    assert 1 / beats.mean() == pytest.approx(1.2, rel=0.01)
    assert beats.std() / beats.mean() == pytest.approx(0.05, rel=0.2)


@pytest.mark.parametrize(
    "part", [sg.Pulse(rate=1.1, rate_variation=0.01), sg.Breathing(frequency=1.1)]
)
def test_oscillations_above_nyquist_alias(run, part):
    od = run(physiology=part, duration=2000, sfreq=1.5).components["physiology"]
    f, power = signal.welch(od[0, 1], 1.5, nperseg=64)
    assert f[power.argmax()] == pytest.approx(0.4, abs=0.03)


def test_scalp_response_is_locked_to_events(run, scene):
    part = sg.ScalpResponse(hbo=1e-6, variation=0)
    hbo = scalp(run(physiology=part, onsets=[20]), scene)[:, 0]
    assert not hbo[:, :200].any()
    assert_allclose(hbo.max(axis=1), 1, rtol=1e-3)


def test_motion_hits_optodes_or_the_cap(run, scene):
    part = sg.Motion(optode_rate=0.002, cap_rate=0.01, shift_probability=0)
    result = run(motion=part, duration=20000, sfreq=5)
    od = result.components["motion"]
    hits = [set(group.measurements[0] // 2) for group in result.artifacts]
    optodes = [set(np.flatnonzero((scene.pairs == i).any(1))) for i in range(11)]
    assert all(len(hit) == 10 or hit in optodes for hit in hits)
    assert sum(len(hit) == 10 for hit in hits) == pytest.approx(200, rel=0.2)
    assert sum(len(hit) < 10 for hit in hits) == pytest.approx(440, rel=0.15)
    assert ((od != 0) == result.artifact_mask(5)).all()
    assert np.corrcoef(od[0])[0, 1] > 0.95
    sizes = np.concatenate([group.size for group in result.artifacts])
    assert stats.kurtosis(sizes) > 3


def test_a_shift_recovers_slowly(run):
    part = sg.Motion(optode_rate=0, cap_rate=0.001, shift_probability=1, recovery=20)
    result = run(motion=part.replace(steady=True), duration=6000, rng=1)
    onsets = np.array([spike.onset[0] for spike in result.artifacts[::2]])
    # The movement that is furthest from the others and from the end.
    alone = np.sort(np.abs(onsets[:, None] - [*onsets, 6000]))[:, 1].argmax()
    spike, shift = result.artifacts[2 * alone : 2 * alone + 2]
    end = int((shift.onset[0] + spike.duration[0]) * 10) + 1
    od = result.components["motion"].reshape(20, -1)
    od = od[np.abs(od[:, end]).argmax()]
    assert od[end] == pytest.approx(shift.size[0], rel=0.01)
    assert od[end + 200] / od[end] == pytest.approx(np.exp(-1), rel=0.01)


@pytest.mark.parametrize("sfreq", [10, 40])
def test_noise_grows_as_the_light_falls(run, scene, sfreq):
    part = sg.InstrumentNoise(
        source=1e-4, shot=1e-3, detector=1e-4, poor_probability=0.5, coupling=2
    )
    result = run(noise=part, duration=500, sfreq=sfreq)
    assert np.ptp(np.log(result.baseline)) > 3
    light = scene.light * result.baseline
    expected = np.sqrt((1e-8 + 1e-6 / light + 1e-8 / light**2) * sfreq / 10)
    found = result.components["noise"].std(axis=2)
    assert_allclose(found, np.minimum(expected, 0.4), rtol=0.04)


def test_a_table_gives_its_sizes_and_correlations(run, scene):
    size, mode = np.linspace(0.01, 0.03, 20).reshape(10, 2), np.full((10, 1), 0.6)
    mode[1] = -0.6
    table = sg.ChannelTable.from_arrays(scene, size=size, own=0.5, mode1=mode)
    part = sg.MayerWaves(hbo=2e-6, channels=table)
    od = run(physiology=part, duration=20000, sfreq=1).components["physiology"]
    assert_allclose(od.std(axis=2), 2 * size, rtol=0.04)
    r = np.corrcoef(od.reshape(20, -1))[0]
    assert_allclose(r[[1, 2, 4]], [0.61, -0.36, 0.36], atol=0.05)
    with pytest.raises(TypeError, match="with the columns"):
        sg.Pulse(channels=table)
    with pytest.raises(ValueError, match="finite"):
        sg.ChannelTable(("size",), [("S1_D1 760", 30.0, np.nan)])


def test_steady_motion_has_the_expected_number_of_movements(run):
    part = sg.Motion(optode_rate=0, cap_rate=0.05, shift_probability=0, steady=True)
    assert {len(run(motion=part, duration=100, rng=i).artifacts) for i in range(5)} == {
        5
    }


def test_noise_takes_a_colour(run):
    part = sg.InstrumentNoise(colour=(1, 1, 0.01), bandwidth=2, poor_probability=0)
    f, power = signal.welch(
        run(noise=part, duration=3000).components["noise"][5, 0], 10
    )
    ratio = power[f > 2.2].mean() / power[(f > 0.1) & (f < 0.45)].mean()
    assert ratio == pytest.approx(0.01, rel=0.2)
