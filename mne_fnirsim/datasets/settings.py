"""Whether new items belong with those of a store: the same method and settings."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..signals import Trials
from ..signals.serialize import encode
from ..utils.seeds import seed_text
from .batches import one_thread
from .labels import attributes
from .recipe import Recipe

#: The version of the method that turns settings and a seed into items. Raise it with
#: any change to what an item holds: the random streams, a part of the model, the light
#: transport, the labels or the set of variables. A store of another method then opens,
#: and does not grow. Stores of format 1 have method 1.
METHOD = 3

# The settings that every method describes in the same way.
_LASTING = ("kind", "sfreq", "classes", "rng", "keep", "duration", "subjects")


def describe(recipe: Recipe) -> dict[str, Any]:
    """Describe all that decides the items. Arrays of floats may differ by rounding."""
    simulator, attrs = recipe.simulator, attributes(recipe)
    scene, design = simulator.scene, simulator.timing.design
    # What cannot be written down, such as a user's function, shows in the samples.
    with one_thread():
        runs = map(recipe.draw, range(max(len(recipe.classes), 2)))
        samples = [[od.std() for od in run.components.values()] for run in runs]
    settings = {
        **{name: attrs[name] for name in ("kind", "sfreq", "classes", "montage")},
        "rng": attrs["seed"],
        "model": json.loads(attrs["model"]) | {"name": ""},
        "keep": recipe.keep,
        "duration": [recipe.first, simulator.timing.n_times],
        "subjects": [recipe.n_subjects, recipe.subject and seed_text(recipe.subject)],
        "events": encode(design, False)
        if isinstance(design, Trials)
        else [column.tolist() for column in (*design, design.blocks()[2])],
        "activations": [
            [
                s.condition,
                scene.regions[s.region],
                encode((s.amplitude, s.hrf, s.reference_duration), False),
            ]
            for s in simulator.responses
        ],
        "networks": [
            [n.names, n.correlation.tolist(), n.band, n.lags.tolist(), n.during]
            for n in simulator.seat.networks
        ],
        "head": repr(simulator.population and vars(simulator.population) | {"age": 0}),
        "forward": [float(paths.sum()) for paths in scene.pathlength.values()],
        "samples": samples,
    }
    return json.loads(json.dumps(settings))


def check_method(path: Path, header: dict[str, Any], n: int) -> None:
    """Refuse to add items to a store that another method began."""
    if header["method"] != METHOD and n > header["n_done"]:
        age = "an earlier" if header["method"] < METHOD else "a later"
        raise ValueError(
            f"{path} cannot be resumed or extended: {age} release of mne-fnirsim "
            f"began it with simulation method {header['method']}, and this one uses "
            f"method {METHOD}, so old and new items would differ systematically. It "
            f"was left as it is. Open its {header['n_done']} items with "
            "read_dataset(path, partial=True), simulate the dataset anew at another "
            "path, or go on with the release that began it."
        )


def check_settings(path: Path, header: dict[str, Any], now: dict[str, Any]) -> None:
    """Refuse a store that was made with other settings than :func:`describe` gave."""
    stored = json.loads(header["settings"])

    def same(name: str) -> bool:
        a: Any = stored.get(name)
        b = now[name]
        if name == "montage" and header["method"] != METHOD:
            return json.loads(a)["ch_names"] == json.loads(b)["ch_names"]
        if name not in ("forward", "samples"):
            return a == b
        return np.shape(a) == np.shape(b) and np.allclose(np.array(a), b, 1e-8, 0)

    names = now if header["method"] == METHOD else (*_LASTING, "montage")
    if changed := [name for name in names if not same(name)]:
        what = ", ".join(name for name in changed if name != "samples")
        what = what or "the template's intensities, a function of yours or the release"
        raise ValueError(
            f"{path} was made with other settings ({what}), and was left as it is. "
            "Repeat those settings to resume, open it with read_dataset, or give "
            "another path."
        )
    if header["method"] != METHOD:
        warnings.warn(
            f"{path} was simulated by another release of mne-fnirsim, and its items "
            "are returned as they were stored. Its model, events, activations and "
            "forward model cannot be compared with those of this call. Open it with "
            "read_dataset, or give another path to simulate it anew.",
            RuntimeWarning,
            stacklevel=2,
        )
