"""Any valid montage, design and model gives a sound recording."""

import warnings

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mne_fnirsim as fs
from mne_fnirsim import signals as sg
from mne_fnirsim.signals.parameters import ranges

SLOTS = {
    "response": [sg.Response, sg.PaperResponse],
    "physiology": [
        *(sg.Pulse, sg.Breathing, sg.MayerWaves, sg.Drift),
        *(sg.ScalpResponse, sg.PaperPhysiology),
    ],
    "motion": [sg.Motion, sg.PaperMotion],
    "noise": [sg.InstrumentNoise, sg.Dropout],
}


@st.composite
def parts(draw, classes):
    """Make a part with up to four parameters anywhere in their range."""
    part = draw(st.sampled_from(classes))()
    limits = {name: r for name, r in ranges(part).items() if r.length >= 0}
    changes = {}
    for name in draw(st.lists(st.sampled_from(sorted(limits)), max_size=4)):
        number = st.floats(limits[name].low, min(limits[name].high, 1e6))
        value = number | st.tuples(number, number).map(lambda v: sg.Uniform(*sorted(v)))
        length = limits[name].length
        changes[name] = draw(st.tuples(*[value] * length) if length else value)
    if hasattr(part, "hrf") and draw(st.booleans()):
        changes["hrf"] = draw(parts([sg.DoubleGamma, sg.PeakHRF]))
    return part.replace(**changes)


models = st.builds(
    fs.Model,
    extinction=st.sampled_from(["prahl", "wray"]),
    **{slot: st.lists(parts(classes), max_size=2) for slot, classes in SLOTS.items()},
)
events = st.lists(
    st.fixed_dictionaries(
        {
            "onset": st.floats(-5, 45),
            "duration": st.floats(0, 60),
            "trial_type": st.sampled_from(["a", "b", "c/d"]),
        }
    ),
    max_size=5,
)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    model=models,
    events=events,
    duration=st.floats(4, 40),
    sfreq=st.floats(0.5, 30),
    seed=st.integers(0, 2**64),
    n_pairs=st.integers(1, 6),
)
def test_any_simulation_is_sound(
    motor, motor_forward, check_adds_up, model, events, duration, sfreq, seed, n_pairs
):
    rng = np.random.default_rng(seed)
    # The first pair is a long one, so that some channel reaches the brain.
    pairs = [0, *rng.choice(len(motor.ch_names) // 2 - 1, n_pairs - 1, False) + 1]
    picks = rng.permutation([2 * pair + i for pair in pairs for i in (0, 1)])
    with warnings.catch_warnings(), np.errstate(all="raise", under="ignore"):
        warnings.simplefilter("ignore")
        simulation = fs.simulate(
            mne.pick_info(motor.info, picks),
            **{"events": events, "duration": duration, "sfreq": sfreq},
            **{"model": model, "forward": motor_forward, "rng": seed},
        )
    check_adds_up(simulation)
    assert np.isfinite(simulation.truth.cortex).all()
    assert np.isfinite(simulation.artifacts[["onset", "duration", "size"]]).all(
        axis=None
    )
    assert fs.Model.from_json(model.to_json()) == model


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    place=st.sampled_from(
        [
            ("C3", "C1", "CP3"),
            ("Fpz", "AF4", "Fp1"),
            ("Oz", "PO3", "O2"),
            ("C6", "T8", "Cz"),
        ]
    ),
    wavelengths=st.sets(st.integers(650, 950), min_size=2, max_size=3),
    short=st.booleans(),
    designs=st.lists(st.tuples(models, events), min_size=5, max_size=5),
)
def test_any_montage_is_sound(check_adds_up, place, wavelengths, short, designs):
    info = fs.make_montage(
        place[:1],
        place[1:],
        channels=["S1_D1", "S1_D2"],
        short=short,
        wavelengths=sorted(wavelengths),
    )
    forward = fs.make_forward(info, engine="numba", n_photons=3000)
    for model, events in designs:
        check_adds_up(
            fs.simulate(info, events=events, model=model, forward=forward, rng=0)
        )
