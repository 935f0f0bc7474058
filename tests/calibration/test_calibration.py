"""Calibration on our own simulations, where the answer is known."""

import json
import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_fnirsim as fs
from mne_fnirsim import signals as sg
from mne_fnirsim.calibration import recording_fit
from mne_fnirsim.calibration.heart_rate import find_pulse
from mne_fnirsim.calibration.physiology import make_noise
from mne_fnirsim.signals.physiology import drift_power
from mne_fnirsim.simulation import Simulator
from mne_fnirsim.validation import signal_summary

# With wider gains, the median of these few channels would itself miss the truth.
GAINS = {"variation": 0.1}
# Far from the defaults, which are also where the fits start.
TRUTH = fs.Model(
    response=sg.Response(amplitude=70e-6),
    physiology=(
        sg.Pulse(
            hbo=0.2e-6,
            hbr_ratio=0.1,
            rate=1.4,
            rate_variation=0.03,
            harmonics=(1, 0.45, 0.1),
            phases=(0, 2.2, -1.5),
            **GAINS,
        ),
        sg.Breathing(hbo=0.15e-6, frequency=0.35, **GAINS),
        sg.MayerWaves(hbo=0.35e-6, frequency=0.115, shared=0.8, **GAINS),
        sg.Drift(hbo=0.8e-6, slope=2.9, hbr_ratio=0.4, shared=0.2, **GAINS),
    ),
    motion=sg.Motion(
        optode_rate=0.002,
        cap_rate=0.02,
        size=0.15,
        tail=0.3,
        steady=True,
        shift_probability=0,
    ),
    noise=sg.InstrumentNoise(shot=2e-3, detector=3e-4, poor_probability=0),
)
BANDS = ["RMS, slow", "RMS, Mayer", "RMS, breathing", "RMS, cardiac"]


def record(forward, template="motor", model=TRUTH, **options):
    options = {"duration": 300, "rng": 0, "truth_channels": False} | options
    return fs.simulate_raw(template, model=model, forward=forward, **options)


@pytest.fixture(scope="module")
def raw(motor_forward):
    return record(motor_forward)


@pytest.fixture(scope="module")
def model(raw, motor_forward):
    return fs.calibrate(raw, forward=motor_forward)


def size(part):
    """Give ``hbo``; of drift, only what lies in waves that five minutes can show."""
    if not isinstance(part, sg.Drift):
        return part.hbo
    f = np.linspace(0, 1, 4000)
    power = drift_power(f, part.slope, part.knee, part.cutoff, part.ripple)
    return part.hbo * np.sqrt(power[f > 0.015].sum() / power.sum())


def check_physiology(model, names=("pulse", "breathing", "mayer", "drift")):
    for name in names:
        assert size(model[name]) == pytest.approx(size(TRUTH[name]), rel=0.35), name
    if "pulse" in names:
        assert model["pulse"].rate == pytest.approx(1.4, rel=0.01)
    assert model["breathing"].frequency == pytest.approx(0.35, abs=0.02)
    assert model["mayer"].frequency == pytest.approx(0.115, abs=0.012)


def test_the_whole_fit_finds_the_task_and_states_its_errors(model):
    check_physiology(model)
    assert 1 / 1.6 < model["response"].amplitude.median / 70e-6 < 1.6
    assert "±" in str(model) and "[not determined]" in str(model)
    changed = model.update("pulse", rate=1.0).uncertainty.to_data_frame()
    assert "pulse.rate" not in changed.index and "pulse.hbo" in changed.index


def test_noise_colour_and_its_errors_have_one_scale(raw, motor_forward, monkeypatch):
    def raised(spectrum, *others):
        spectrum.values["colour"][:], spectrum.errors["colour"][:] = 1.5, 0.3
        return make_noise(spectrum, *others)

    monkeypatch.setattr(recording_fit, "make_noise", raised)
    table = fs.calibrate(raw, forward=motor_forward).uncertainty.to_data_frame()
    assert table.loc["noise.colour[14]", ["value", "error"]].tolist() == [1, 0.2]


def test_each_channel_keeps_its_quality(raw, model, motor_forward):
    drawn = [
        Simulator(template, model=m, forward=motor_forward).draw(0).parameters
        for template, m in (("motor", TRUTH), (raw, model))
    ]
    assert drawn[1]["noise.channels"] == "fitted"
    errors = np.abs(drawn[1]["noise.channel_sd"] / drawn[0]["noise.channel_sd"] - 1)
    assert np.median(errors) < 0.1 and errors.max() < 0.4


def test_the_model_holds_no_samples_and_saves(raw, model, motor_forward, tmp_path):
    model.save(tmp_path / "m.json")
    text = (tmp_path / "m.json").read_text()
    assert json.loads(text) and text.count("\n") < 1200 and len(text) < 80_000
    read = fs.read_model(tmp_path / "m.json")
    assert read == model and read.uncertainty == model.uncertainty
    assert "pulse.rate" in str(model) and len(str(model)) < 16_000
    again = record(motor_forward, raw, model.replace(response=None), rng=1)
    pairs = zip(np.diff(raw.get_data()), np.diff(again.get_data()), strict=True)
    assert max(abs(np.corrcoef(a, b)[0, 1]) for a, b in pairs) < 0.5


def test_a_subset_keeps_its_values_and_another_montage_draws_them(
    raw, model, motor_forward
):
    subset = raw.copy().pick(raw.ch_names[4:12])
    run = Simulator(subset, model=model, forward=motor_forward).draw(0)
    assert run.parameters["drift.channels"] == "fitted"
    scene = Simulator(raw, forward=motor_forward).scene
    longer = type(scene)(**vars(scene) | {"distances": scene.distances + 3})
    assert model["drift"].channels.select(longer) is None

    bare = {
        name: p.replace(channels=None)
        for s, name, p in model.parts()
        if s != "response"
    }
    # The size of a few movements is too uncertain, and would rule the breathing band.
    bare = model.replace(**bare).replace(motion=None)
    drawn = [record(motor_forward, raw, bare, rng=i) for i in range(9)]
    still = record(motor_forward, model=TRUTH.replace(motion=None))
    assert_allclose(
        signal_summary(drawn)[BANDS], signal_summary(still)[BANDS], rtol=0.35
    )


def test_a_change_that_the_table_would_hide_is_refused(model):
    with pytest.raises(ValueError, match="channels=None"):
        model["mayer"].replace(shared=0.1)
    assert model["mayer"].replace(hbo=1e-6).channels is model["mayer"].channels


def test_damaged_channels_do_not_mislead(raw, motor_forward):
    data = raw.get_data()
    data[0] = np.nan
    data[2:4] = 1.0
    data[4, 500:700] = np.nan
    data[6, ::50] = -1
    data[8] = np.minimum(data[8], np.quantile(data[8], 0.8))
    data[10:12] *= np.random.default_rng(0).lognormal(0, 1, data[10:12].shape)
    damaged = mne.io.RawArray(data.copy(), raw.info).set_annotations(raw.annotations)
    damaged.info["bads"] = raw.ch_names[10:12]
    with pytest.warns(RuntimeWarning, match="flat, saturated, missing"):
        model = fs.calibrate(damaged, forward=motor_forward)
    assert_array_equal(damaged.get_data(), data)
    check_physiology(model)
    assert (record(motor_forward, damaged, model).get_data().std(axis=1) > 0).all()


def test_optical_density_without_short_channels(raw, motor_forward):
    distances = mne.preprocessing.nirs.source_detector_distances(raw.info)
    long = raw.copy().pick(np.flatnonzero(distances > 0.015))
    od = mne.preprocessing.nirs.optical_density(long)
    check_physiology(fs.calibrate(od, forward=motor_forward))


def test_one_channel_is_enough(raw, motor_forward):
    model = fs.calibrate(raw.copy().pick(raw.ch_names[:2]), forward=motor_forward)
    assert model["pulse"].rate == pytest.approx(1.4, rel=0.01)


@pytest.mark.parametrize(
    ("rate", "breathing"),
    [
        (2.4, 0.8),  # The pulse lies on an overtone of breathing.
        pytest.param(3.0, 1.05, marks=pytest.mark.slow),
        pytest.param(0.75, 0.2, marks=pytest.mark.slow),
    ],
)
def test_the_pulse_is_told_from_breathing(motor_forward, rate, breathing):
    person = fs.Model(motion=None).update("pulse", rate=rate)
    person = person.update("breathing", frequency=breathing, hbo=0.15e-6)
    raw = record(motor_forward, model=person, duration=180, activations=None)
    model = fs.calibrate(raw.pick(raw.ch_names[:16]), forward=motor_forward)
    assert model["pulse"].rate == pytest.approx(rate, rel=0.03)
    assert model["breathing"].frequency == pytest.approx(breathing, rel=0.1)


@pytest.mark.parametrize("sfreq", [3, 5, 10])
def test_a_flat_spectrum_has_no_pulse(sfreq):
    for seed in range(20):
        noise = np.random.default_rng(seed).standard_normal((8, 200 * sfreq))
        assert find_pulse(np.diff(noise), sfreq) is None


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("cap_rate", (0.02, 0, 0, 0, 0.005)),
        ("optode_rate", (0.01, 1e-5, 1e-4)),
        ("shift_probability", (1, 1, 0.2, 1)),
    ],
)
def test_pooling_keeps_a_mean_near_a_limit(name, values):
    models = [fs.Model(motion=sg.Motion(**{name: value})) for value in values]
    pooled = fs.pool_models(models)["motion"]
    drawn = [getattr(pooled.draw(seed), name) for seed in range(3000)]
    assert np.mean(drawn) == pytest.approx(np.mean(values), rel=0.1)


def test_an_aliased_pulse_is_flagged(motor_forward):
    slow = record(
        motor_forward, model=TRUTH.replace(pulse=sg.Pulse(rate=1.1)), sfreq=1.8
    )
    with pytest.warns(RuntimeWarning, match="too slowly.*alias"):
        model = fs.calibrate(slow, forward=motor_forward)
    assert model["pulse"].rate == pytest.approx(1.1, rel=0.02)


def test_a_downsampled_recording_has_no_pulse(raw, motor_forward):
    with pytest.warns(RuntimeWarning, match="too slowly.*no pulse"):
        model = fs.calibrate(raw.copy().resample(1.25), forward=motor_forward)
    assert "pulse" not in repr(model)
    check_physiology(model, ("mayer", "drift"))


@pytest.mark.slow
def test_a_low_passed_recording_stays_low_passed(raw, motor_forward):
    smooth = raw.copy().filter(None, 0.6, h_trans_bandwidth=0.2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The recording shows no pulse")
        model = fs.calibrate(smooth, forward=motor_forward)
    check_physiology(model, ("breathing", "mayer", "drift"))
    again = record(motor_forward, raw, model.replace(motion=None))
    assert signal_summary(again)[BANDS[3]] < 0.1 * signal_summary(raw)[BANDS[3]]


@pytest.mark.slow
def test_haemoglobin_and_joined_runs(raw, motor_forward):
    second = record(motor_forward, rng=1, subject=0)
    second.apply_function(lambda x: 3 * x)
    joined = mne.concatenate_raws([raw.copy(), second])
    nirs = mne.preprocessing.nirs
    hb = nirs.beer_lambert_law(nirs.optical_density(joined), ppf=6)
    with pytest.warns(RuntimeWarning, match="pathlength factor"):
        model = fs.calibrate(hb, forward=motor_forward)
    check_physiology(model)
    assert "motion_2" not in repr(model)


@pytest.mark.slow
def test_three_wavelengths_and_a_dark_pair():
    info = fs.make_montage(
        {"S1": "C3"},
        {"D1": "C1", "D2": "FC3", "D3": "C6"},
        channels=["S1_D1", "S1_D2", "S1_D3"],
        wavelengths=(690, 780, 850),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        forward = fs.make_forward(info, engine="numba")
        raw = record(forward, info, activations=None)
        model = fs.calibrate(raw, forward=forward)
        again = record(forward, raw, model, activations=None, rng=1)
    assert forward.arrays.dark[2].all()
    assert model["pulse"].hbr_ratio == pytest.approx(0.1, abs=0.03)
    sizes = [
        np.median(np.abs(np.diff(np.log(r.get_data()))), axis=1) for r in (raw, again)
    ]
    assert_allclose(*sizes, rtol=0.15)


def test_what_cannot_be_calibrated_is_refused(raw, motor_forward):
    all_bad = raw.copy()
    all_bad.info["bads"] = list(raw.ch_names)
    for recording, message in [
        (raw.copy().crop(0, 40), "too short"),
        (raw.copy().resample(0.3), "too slowly"),
        (raw.info, "with samples"),
        ("motor", "with samples"),
        (all_bad, "No channel"),
    ]:
        with pytest.raises(ValueError, match=message):
            fs.calibrate(recording, forward=motor_forward)


@pytest.mark.slow
def test_a_bids_dataset_gives_a_population(motor_forward, tmp_path):
    options = {"forward": motor_forward, "duration": 200, "sfreq": 4, "rng": 0}
    fs.simulate_study("motor", 3, tmp_path / "study", **options)
    model = fs.calibrate(tmp_path / "study", forward=motor_forward)
    assert model.name == "pooled from 3" and model.correlations
    files = sorted(tmp_path.glob("study/sub-*/nirs/*.snirf"))
    short = fs.simulate_raw(**options | {"duration": 40})
    with pytest.warns(RuntimeWarning, match="Recording 2 of 2 is left out.*too short"):
        one = fs.calibrate([files[0], short], forward=[motor_forward] * 2)
    assert one.name == "calibrated"


def test_wrong_arguments_are_refused(raw, motor_forward):
    with pytest.raises(ValueError, match="is empty"):
        fs.calibrate([])
    with pytest.raises(ValueError, match="2 recordings and 1 forward"):
        fs.calibrate([raw, raw], forward=[motor_forward])
    with pytest.raises(ValueError, match="has its head already"):
        fs.calibrate(raw, forward=motor_forward, head=fs.Population())


def test_pooling_gives_priors(raw, model, motor_forward, tmp_path):
    other = record(motor_forward, model=fs.Model(motion=None), duration=100, sfreq=5)
    with pytest.warns(RuntimeWarning, match="is short"):
        second = fs.calibrate(other, forward=motor_forward)
    second.save(tmp_path / "second.json")
    pooled = fs.pool_models([model, tmp_path / "second.json"])
    rates = [m["pulse"].rate for m in (model, second)]
    prior = pooled["pulse"].rate
    assert_allclose(
        [prior.mean, prior.sd], [np.mean(rates), np.std(rates, ddof=1)], 1e-3
    )
    sizes = [m["drift"].hbo for m in (model, second)]
    assert pooled["drift"].hbo.median == pytest.approx(np.prod(sizes) ** 0.5, rel=1e-3)
    assert "ChannelTable" not in pooled.to_json()
    assert fs.Model.from_json(pooled.to_json()) == pooled
    for mixed in (pooled, fs.pool_models([pooled, model, "default"])):
        assert np.isfinite(record(motor_forward, model=mixed).get_data()).all()
    with pytest.raises(ValueError, match="two models or more"):
        fs.pool_models([model])
    with pytest.raises(TypeError, match="list of models"):
        fs.pool_models(model)
    with pytest.raises(ValueError, match="differ in extinction"):
        fs.pool_models([model, "pain"])
