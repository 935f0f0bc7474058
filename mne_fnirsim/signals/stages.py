"""One run of a model on a montage: arrays in, arrays out.

A run has three stages. Drivers are drawn once, by name. The parts of the response and
of physiology turn them into haemoglobin in the tissue, which pathlengths and extinction
make ΔOD. Then the measurement adds the optodes' movements and the instrument's noise,
and the auxiliary sensors read the drivers.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..utils.seeds import NamedDraws
from ..utils.steps import Steps, finish
from .context import Context, RegionResponse
from .events import Events
from .model import Model, PartLike
from .networks import CoupledRegions, network_activity
from .noise import DARK_NOISE
from .part import Part
from .physiology import Fluctuation
from .run import COMPONENTS, OD_LIMIT, Run
from .scene import Scene
from .spectra import Waves, sum_waves

_UNUSED: Any = None  # a subject's stream, until a part is entered
_BUILT_IN = f"{__package__}."
_END: Any = "", "", None  # what follows the last part


class Group(NamedTuple):
    """What people who are recorded together share."""

    seed: np.random.SeedSequence
    #: By a part's name, how far they do it together, from 0 to 1.
    together: Mapping[str, float]


def _is_built_in(part: PartLike) -> bool:
    return type(part).__module__.startswith(_BUILT_IN)


def _is_body(slot: str, part: Any) -> bool:
    """Tell built-in physiology, which does not read the ΔOD of the parts before it."""
    return slot == "physiology" and _is_built_in(part) and part.slot == slot


class _Sum:
    """The ΔOD of several parts, whose waves become samples only once."""

    def __init__(self) -> None:
        self.series: list[np.ndarray] = []
        self.waves: list[Waves] = []

    def add(self, part: Any, context: Context, rng: np.random.Generator) -> None:
        if isinstance(part, Fluctuation):
            self.waves.append(part.waves(context, rng))
        else:
            self.series.append(part(context, rng))

    def total(self) -> np.ndarray:
        total, *others = *self.series, *sum_waves(self.waves)
        total = total.astype(float, copy=False)
        for other in others:
            total += other
        return total


def _call(
    part: PartLike, context: Context, rng: np.random.Generator, shape: tuple[int, ...]
) -> np.ndarray:
    """Run a part, and give its result as an array that we may change."""
    result = part(context, rng)
    if _is_built_in(part):
        return result
    try:
        result = np.array(np.broadcast_to(np.asarray(result, float), shape))
    except (ValueError, TypeError):
        raise ValueError(
            f"The part {context.key} must return an array of shape {shape}, or one "
            f"that broadcasts to it, not {getattr(result, 'shape', result)!r}."
        ) from None
    if not np.isfinite(result).all():
        raise ValueError(f"The part {context.key} must return finite numbers.")
    return result


def run_model(*arguments: Any, **options: Any) -> Run:
    """Take all of :func:`run_steps`."""
    return finish([run_steps(*arguments, **options)])[0]


def run_steps(
    model: Model,
    scene: Scene,
    sources: tuple[RegionResponse, ...],
    events: Events,
    *,
    sfreq: float,
    n_times: int,
    baseline: np.ndarray,
    seed: np.random.SeedSequence,
    subject: np.random.SeedSequence | None = None,
    background: np.ndarray | None = None,
    networks: Sequence[CoupledRegions] = (),
    group: Group | None = None,
) -> Steps[Run]:
    """Draw the drivers, and then let each part add its change in turn.

    ``subject`` seeds what holds for a whole run, and is ``seed`` unless given.
    ``background`` is real ΔOD, which counts as physiology.
    """
    shape = (*scene.light.shape, n_times)
    total = np.zeros(shape) if background is None else background.copy()
    components = {} if background is None else {"physiology": background.copy()}
    cortex = np.zeros((len(scene.regions), 2, n_times))
    times, so_far = np.arange(n_times) / sfreq, total.view()
    times.flags.writeable = so_far.flags.writeable = False
    person = NamedDraws.of(subject or seed).child("subject")
    if model.correlations:
        person = model.correlations.join(person)
    # Two subjects do not share a run's noise, even if they share its seed.
    draws = NamedDraws(NamedDraws.of(seed).key + person.key + b"run/")
    shared = draws if group is None else NamedDraws.of(group.seed)
    context = Context(scene, sfreq, times, events, sources, so_far, _UNUSED)
    context.body_draws, parts = person.child("body"), list(model.parts())

    def enter(slot: str, key: str, part: PartLike) -> np.random.Generator:
        if key not in entered:
            own, now = person.child(f"{slot}/{key}"), draws.child(f"{slot}/{key}")
            rng = now.stream("")
            # Built-in parts draw a subject's values by name, and need no such stream.
            entered[key] = own, now, rng if _is_built_in(part) else own.stream(""), rng
        own, now, context.subject_rng, rng = entered[key]
        context.key, context.subject_draws, context.run_draws = key, own, now
        if group is not None:
            context.group_draws = shared.child(f"{slot}/{key}")
        return rng

    def add(name: str, od: np.ndarray) -> None:
        od = od.astype(float, copy=False)
        np.add(total, od, out=total)
        if name in components:
            components[name] += od
        else:
            components[name] = od

    def cortical_od(change: np.ndarray) -> np.ndarray:
        np.add(cortex, change, out=cortex)
        paths = scene.region_pathlength[..., None] * scene.extinction[:, None]
        flat = paths.reshape(shape[0] * shape[1], -1) @ change.reshape(-1, n_times)
        return flat.reshape(shape)

    context.together = {} if group is None else group.together
    entered: dict[str, tuple[Any, ...]] = {}
    for follows in (False, True):
        for slot, key, part in parts:
            if isinstance(part, Part) and part.follows == follows:
                yield
                part.drive(context, enter(slot, key, part))
    if networks:
        context.key = "network"
        # Amplitudes hold for a subject, and in a group all must draw the same.
        context.group_draws = (person if group is None else shared).child("amplitude")
        activity = network_activity(networks, context, shared)
        context.drivers["networks"] = activity[:, 0]
        add("evoked", cortical_od(activity))
    for series in context.drivers.values():
        series.flags.writeable = False

    dark, filled = scene.dark if scene.dark.any() else None, background is not None
    body = _Sum()
    for (slot, key, part), following in pairwise([*parts, _END]):
        yield
        rng, known = enter(slot, key, part), len(context.artifacts)
        if _is_body(slot, part):
            body.add(part, context, rng)
            if _is_body(following[0], following[2]):
                continue
            od, body = body.total(), _Sum()
        elif slot == "response":
            od = cortical_od(_call(part, context, rng, cortex.shape))
            if context.beyond_cortex is not None:
                od, context.beyond_cortex = od + context.beyond_cortex, None
        else:
            od = _call(part, context, rng, shape)
        name = "evoked" if slot == "response" else slot
        if added := context.artifacts[known:]:
            context.artifacts[known:] = [x._replace(component=name) for x in added]
        if context.fills_dark:
            filled, context.fills_dark = True, False
        elif dark is not None:
            od[dark] = 0
        add(name, od)
        if slot not in (following[0], "noise"):
            _limit(total, components[name])

    if dark is not None and model.noise is not None and not filled:
        od = np.zeros(shape)
        od[dark] = draws.stream("dark").normal(0, DARK_NOISE, (dark.sum(), n_times))
        add("noise", od)
    components = {
        name: components[name] if name in components else np.zeros(shape)
        for name in COMPONENTS
    }
    _limit(total, components["noise"])
    drivers = context.drivers
    if model.motion is None and background is None:
        drivers = {"head_angle": np.zeros((3, n_times))} | drivers
    return Run(
        baseline * context.coupling,
        components,
        scene.regions,
        cortex,
        events,
        context.artifacts,
        context.parameters,
        drivers,
        partial(
            model.sensors.read,
            drivers,
            sfreq,
            person.child("sensors"),
            draws.child("sensors"),
        ),
    )


def _limit(total: np.ndarray, component: np.ndarray) -> None:
    """Keep the total within a detector's range, at the cost of its last component."""
    flat = total.ravel()
    # The sum of squares is the quickest way to see that all is well.
    if flat @ flat > OD_LIMIT**2 and max(flat.max(), -flat.min()) > OD_LIMIT:
        excess = total - np.clip(total, -OD_LIMIT, OD_LIMIT)
        total -= excess
        component -= excess
