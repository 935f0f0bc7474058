"""The fit of a task, on simulations where the response is known."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_fnirsim as fs
from mne_fnirsim import signals as sg
from mne_fnirsim.calibration.observation import observe
from mne_fnirsim.calibration.task import Task
from mne_fnirsim.calibration.task_parts import make_response, make_scalp_response
from mne_fnirsim.evaluation.bench import Bench
from mne_fnirsim.simulation import Simulator

# Far from the default: 19 µM, a peak at 3.7 s, and HbR of -0.39 that is 2.1 s late.
RESPONSE = sg.Response(
    amplitude=50e-6, hrf=sg.PeakHRF(peak=6.5, width=6), hbr_ratio=-0.2, hbr_lag=0.5
)
BODY = fs.Model(response=RESPONSE, motion=None).replace(pulse=None)
# A typical person: one in fifty has slow waves that hide the systemic change.
BODY = BODY.update("drift", hbo=0.68e-6).update("mayer", hbo=0.1e-6)
BODY = BODY.update(
    "scalp_response", hbo=0.5e-6, hrf=sg.PeakHRF(peak=2.5, width=3.5, undershoot=0.8)
)
ONSETS = 10 + np.cumsum(np.tile([24, 31, 27, 35], 5)) - 24
NAMES = np.tile(["a", "b", "b", "a", "c"], 4)
EVENTS = {"onset": ONSETS, "duration": 8, "trial_type": NAMES}
ACTIVE = {"a": "Precentral_R", "b": "Postcentral_L"}
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))]


@pytest.fixture(scope="module")
def simulator(motor_forward):
    options = {"duration": 600, "sfreq": 2, "events": EVENTS, "activations": ACTIVE}
    return Simulator("motor", model=BODY, forward=motor_forward, **options)


def fit_task(simulator, raw):
    """Take the steps of calibrate that fit the task, which are the quick ones."""
    template = fs.probe.read_template(raw)
    task = Task(
        observe(template), template.read_events(), simulator.scene, simulator.forward
    )
    found = task.fit()
    return fs.Model(
        response=make_response(task, found)[0],
        physiology=make_scalp_response(task, found, (0, None))[0],
        motion=None,
        noise=None,
    )


def marked(raw, duration):
    marks = raw.annotations
    return raw.copy().set_annotations(
        mne.Annotations(marks.onset, duration, marks.description)
    )


def alike(first, second):
    """Give the correlation of two arrays, and the ratio of their norms."""
    norms = np.linalg.norm(first), np.linalg.norm(second)
    return np.vdot(first, second) / np.prod(norms), norms[0] / norms[1]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_known_response_comes_back(simulator, seed):
    simulation = simulator.simulate(seed)
    raw = marked(simulation.to_raw(), 1)
    model = fit_task(simulator, raw)
    a, b, c = model["response"].conditions
    assert 1 / 1.4 < model["response"].amplitude.median / 50e-6 < 1.4
    assert a.sites[0].center[0] > 20 and b.sites[0].center[0] < -20 and not c.sites
    # One run's HbR ratio has an SD of 0.05. The next test is the one for a bias.
    assert a.hbr_ratio == pytest.approx(-0.2, abs=0.16)

    # Without the fit's own draws, which would add to its error.
    steady = {"amplitude": model["response"].amplitude.median, "variation": 0}
    model = model.update("response", **steady)
    again = Simulator(raw, model=model, forward=simulator.forward).draw(seed)
    r, ratio = alike(again.components["evoked"], simulation.run.components["evoked"])
    assert r > 0.85 and 1 / 1.4 < ratio < 1.4
    only = BODY.replace(physiology=BODY["scalp_response"], noise=None)
    systemic = simulator.replace(model=only).draw(seed).components["physiology"]
    r, ratio = alike(again.components["physiology"], systemic)
    assert r > 0.5 and 1 / 2 < ratio < 2


@pytest.mark.slow
def test_hbo_does_not_leak_into_the_size_of_hbr(simulator):
    models = [fit_task(simulator, simulator.simulate(k).to_raw()) for k in range(16)]
    ratios = [c.hbr_ratio for m in models for c in m["response"].conditions[:2]]
    assert np.mean(ratios) == pytest.approx(-0.2, abs=0.04)


@pytest.mark.parametrize("seed", SEEDS)
def test_channels_that_the_head_model_misjudges_get_their_sizes(simulator, seed):
    simulation = simulator.simulate(seed)
    raw, run, scene = simulation.to_raw(), simulation.run, simulator.scene
    # As on another head: every other channel sees the cortex three times as well.
    gains = np.where(np.arange(len(scene.channels)) % 2, 3.0, 1.0)[:, None, None]
    evoked = gains * run.components["evoked"]
    change = np.exp(run.components["evoked"] - evoked).reshape(len(raw.ch_names), -1)
    changed = mne.io.RawArray(raw.get_data() * change, raw.info)
    model = fit_task(simulator, changed.set_annotations(raw.annotations))
    model = fs.Model.from_json(model.update("response", variation=0).to_json())
    bare = [item.replace(channels=None) for item in model["response"].conditions]
    own, sites = (
        Simulator(raw, model=m, forward=simulator.forward).draw(seed)
        for m in (model, model.update("response", conditions=bare))
    )
    assert own.parameters["response.a.channels"] == "fitted"
    assert_allclose(own.cortex, sites.cortex)
    r, plain = (alike(x.components["evoked"], evoked)[0] for x in (own, sites))
    assert r > max(plain, 0.9)


def with_table(simulator, extra, gray=1.0):
    """Give a person whose first channel sees more of the response than its site."""
    scene, model = simulator.scene, person(40, 10e-6, 1.0, 5.0)
    paths = extra * (np.arange(len(scene.channels)) == 0)[:, None]
    table = sg.ChannelTable.from_arrays(
        scene, hbo=paths, hbr=paths, variation=0, gray=gray * scene.pathlength["gray"]
    )
    conditions = [c.replace(channels=table) for c in model["response"].conditions]
    return model.update("response", conditions=conditions).replace(physiology=None)


def test_a_table_of_the_response_counts_on_its_own_head_only(simulator):
    events = {"onset": [1], "duration": 1, "trial_type": "a"}
    options = {"events": events, "duration": 25, "forward": simulator.forward}
    none, own, other = (
        Simulator(model=with_table(simulator, *how), **options).draw(0)
        for how in ((0,), (3,), (3, 1.5))
    )
    more = own.od() - none.od()
    assert_allclose(more[0], 3 * simulator.scene.extinction @ own.cortex[0], atol=1e-12)
    assert not more[1:].any()
    assert_allclose(other.od(), none.od())
    assert other.parameters["response.a.channels"] == "sites"
    (item,) = with_table(simulator, 3)["response"].conditions
    with pytest.raises(ValueError, match="channels=None"):
        item.replace(sites=[sg.Site(1.0, (-40, -20, 58), 25.0)])


def test_scoring_counts_such_a_channel_as_active(simulator):
    events = {"onset": [1], "duration": 1, "trial_type": "a"}
    options = {"events": events, "duration": 25, "forward": simulator.forward}
    active = []
    for extra in (0, 3):
        prepared = Simulator(model=with_table(simulator, extra), **options)
        bench = Bench({}, prepared, np.random.SeedSequence(0), None, None, None, None)
        active.append(bench.channels(prepared.seat)["active"].iloc[0])
    assert active == [False, True]


def test_a_population_keeps_the_mean_of_the_peoples_tables(simulator):
    people = [with_table(simulator, 0.2), with_table(simulator, 0.7)]
    people.append(person(40, 10e-6, 1.0, 5.0).replace(physiology=None))
    (pooled,) = fs.pool_models(people)["response"].conditions
    table = pooled.channels.select(simulator.scene)
    assert_allclose(table["hbo"][0], 0.3, rtol=1e-3)
    assert not table["hbo"][1:].any()
    # The people's SD of 0.36 mm, over the site's pathlength of 1 mm.
    assert_allclose(table["variation"], np.log1p(0.13) ** 0.5, rtol=1e-3)


def test_durations_do_not_count(simulator):
    raw = simulator.simulate(0).to_raw()
    model = fit_task(simulator, marked(raw, 0))
    assert fit_task(simulator, marked(raw, 20)) == model
    short, long = (
        Simulator(marked(raw, d), model=model, forward=simulator.forward).draw(0).od()
        for d in (1, 20)
    )
    assert_allclose(short, long)
    assert short.any()


def test_durations_that_differ_are_followed(simulator):
    events = {
        "onset": ONSETS,
        "duration": np.tile([2, 14, 6, 11], 5),
        "trial_type": "a",
    }
    options = {"duration": 600, "sfreq": 2, "activations": {"a": "Precentral_R"}}
    paced = Simulator(model=BODY, events=events, forward=simulator.forward, **options)
    (fitted,) = fit_task(paced, paced.simulate(0).to_raw())["response"].conditions
    assert fitted.marked == 8.5 and fitted.duration == pytest.approx(8.5, abs=2.5)


@pytest.mark.slow
def test_no_response_is_seldom_taken_for_one(simulator):
    cortical = systemic = 0
    for seed in range(20):
        # With a large systemic change in every other run.
        null = BODY.replace(response=None)
        null = null if seed % 2 else null.replace(scalp_response=None)
        model = fit_task(
            simulator, simulator.replace(model=null).simulate(seed).to_raw()
        )
        cortical += sum(c.found for c in model["response"].conditions)
        found = [c.found for c in model["scalp_response"].conditions]
        systemic += sum(found[2:] if seed % 2 else found)
    assert cortical <= 3 and systemic <= 3  # of 60 and of 40


def test_rest_gets_no_response_and_says_so(simulator):
    rest = simulator.replace(model=BODY.replace(response=None, scalp_response=None))
    # One rest run in ten shows something by chance; the test above measures that.
    for seed in range(4):
        raw = rest.simulate(seed).to_raw()
        model = fit_task(simulator, raw)
        parts = model["response"], model["scalp_response"]
        if not any(item.found for part in parts for item in part.conditions):
            break
    assert "no response was found" in str(model) and "no change was found" in str(model)
    assert not Simulator(raw, model=model, forward=simulator.forward).draw(0).od().any()
    named = Simulator(raw, model=model, forward=simulator.forward, activations=ACTIVE)
    assert named.draw(0).cortex.any()


def person(x, amplitude, rate, peak):
    site = sg.Site(1.0, (x, -20, 58), 25.0)
    hrf = sg.PeakHRF(peak=peak)
    own = sg.CorticalCondition(name="a", sites=[site], hrf=hrf, duration=5)
    response = sg.FittedResponse(amplitude=amplitude, conditions=[own], variation=0)
    body = sg.SystemicCondition(name="a", hbo=(1, -0.5))
    scalp = sg.ScalpResponse(hbo=amplitude / 100, conditions=[body])
    physiology = sg.Pulse(rate=rate), scalp
    return fs.Model(response=response, physiology=physiology, motion=None, noise=None)


def test_a_population_keeps_its_mean_spread_and_correlations(motor_forward):
    amplitudes = np.geomspace(10e-6, 30e-6, 8)
    rates, peaks = np.linspace(1.4, 0.9, 8), 4 + np.array([0, 3, 1, 2, 2, 1, 3, 0]) / 2
    people = [*map(person, [38, 48] * 4, amplitudes, rates, peaks)]
    pooled = fs.Model.from_json(fs.pool_models(people).to_json())
    events = {"onset": [1], "duration": 1, "trial_type": "a"}
    options = {"events": events, "duration": 25, "sfreq": 2, "forward": motor_forward}
    simulator = Simulator("motor", model=pooled, **options)
    runs = [simulator.draw(seed) for seed in range(300)]
    sizes = np.array([run.cortex[:, 0].max(axis=1) for run in runs])
    total, label = sizes.sum(axis=1), f"response.a.{runs[0].regions[0]}"
    rate, peak, body = (
        np.array([run.parameters[key] for run in runs])
        for key in ("pulse.rate", f"{label}.hrf.peak", "scalp_response.a.hbo")
    )
    assert total.mean() == pytest.approx(amplitudes.mean(), rel=0.08)
    assert np.log(total).std() == pytest.approx(np.log(amplitudes).std(ddof=1), rel=0.2)
    assert (sizes[:, 0] / total).std() > 0.25
    assert peak.std() == pytest.approx(peaks.std(ddof=1), rel=0.2)
    assert body[:, 0].mean() * pooled["scalp_response"].hbo == pytest.approx(
        amplitudes.mean() / 100, rel=0.08
    )
    r = np.corrcoef([rate, np.log(total), body[:, 0], peak])[0]
    assert r[1] < -0.75 and r[2] < -0.75 and abs(r[3]) < 0.25


def test_a_fitted_response_can_be_changed_but_not_in_vain(motor_forward):
    model = person(40, 10e-6, 1.0, 5.0)
    events = {"onset": [1], "duration": 1, "trial_type": "a"}
    options = {"events": events, "duration": 25, "forward": motor_forward}
    louder = Simulator(model=model.update("response", amplitude=30e-6), **options)
    assert louder.draw(0).cortex.max() == pytest.approx(30e-6, rel=0.01)
    for part in ("response", "scalp_response"):
        with pytest.raises(ValueError, match=r"conditions=\(\)"):
            model.update(part, hbr_ratio=-0.9)
    with pytest.raises(ValueError, match="add up to 1 or less"):
        sg.Correlations([("pulse.rate", 0.9, 0.9)])
