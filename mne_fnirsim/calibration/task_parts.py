"""From the fitted task to a model's ``response`` and ``scalp_response``."""

from typing import Any

import numpy as np

from ..signals import (
    ChannelTable,
    CorticalCondition,
    FittedResponse,
    LogNormal,
    Response,
    ScalpResponse,
    SystemicCondition,
    adult,
)
from ..signals.physiology import TABLE_UNIT
from ..signals.tissue import uniform_path
from ..utils.log import logger
from .robust import Errors, make_part, robust_sd, tidy
from .slow_signal import BRAIN, SKIN
from .task import Cortical, Task, TaskFit

_VAGUE = 0.7  # an amplitude that is uncertain by more than a factor of two


def make_response(task: Task, fit: TaskFit) -> tuple[Response, Errors]:
    """Make the cortical response, and log what was found for each condition."""
    if not task.conditions:
        return Response(), {}
    sizes = [
        item.solution.regional or (np.abs(item.solution.amplitudes).max(), np.inf)
        for item in fit.cortical.values()
    ]
    amplitude, values = Response().amplitude.median, {}
    errors: Errors = {}
    if sizes:
        amplitudes, spreads = np.transpose(sizes)
        weights = 1 / (np.minimum(spreads, 2) ** 2 + 0.2**2)
        amplitude = np.exp(np.average(np.log(amplitudes), weights=weights))
        amplitude = tidy(min(amplitude, 1e-3))
        clearest = min(fit.cortical.values(), key=lambda c: c.errors.get("gain") or 9)
        error = np.hypot(spreads.min(), clearest.errors.get("gain") or 0)
        # For other conditions, and for regions that the user names.
        errors = {k: v for k, v in clearest.errors.items() if k.startswith("h")}
        values = {k: v for k, v in clearest.shape.fields().items() if k.startswith("h")}
        values["amplitude"] = LogNormal(amplitude, 0.1)
        errors["amplitude"] = amplitude * error if error < _VAGUE else None
    conditions = []
    for name in task.conditions:
        if (item := fit.cortical.get(name)) is None:
            conditions.append(CorticalCondition(name=name))
            logger.info(
                f"Condition {name!r} shows no cortical response, and gets none."
            )
            continue
        weights = item.solution.amplitudes / amplitude
        order = np.argsort(-np.abs(weights))[: np.count_nonzero(weights)]
        sites = tuple(task.sources.site(i, weights[i]) for i in order)
        conditions.append(
            CorticalCondition(
                name=name,
                sites=sites,
                channels=_channels(task, item, amplitude),
                **item.shape.fields(),
            )
        )
        errors |= {f"{name}.{key}": value for key, value in item.errors.items()}
        logger.info(
            f"Condition {name!r} has a cortical response that lasts "
            f"{item.shape.duration:.0f} s, of up to "
            f"{1e6 * amplitude * sites[0].weight:.2g} µM in "
            f"{sites[0].region or sites[0].patch.name}."
        )
    return FittedResponse(**values, conditions=tuple(conditions)), errors


def _channels(task: Task, item: Cortical, amplitude: float) -> ChannelTable | None:
    """Tabulate what the channels show beyond the sites, as pathlengths."""
    if item.extra is None:
        return None
    scene = task.signal.scene
    extra = np.zeros((*scene.dark.shape, 2))
    extra[task.signal.channels] = item.extra / amplitude
    return ChannelTable.from_arrays(
        scene,
        hbo=extra[..., 0],
        hbr=extra[..., 1],
        variation=0,
        gray=scene.pathlength["gray"],
    )


def make_scalp_response(
    task: Task, fit: TaskFit, heart_rate: tuple[float, float | None]
) -> tuple[ScalpResponse, Errors]:
    """Make the systemic change. ``heart_rate`` is its rise for 1 M, and the error."""
    sizes = [np.abs(item.heights[0]).max() for item in fit.systemic.values()]
    hbo, conditions = tidy(np.clip(max(sizes), 1e-9, 1e-4)) if sizes else 0.0, []
    errors: Errors = {}
    for name in task.conditions:
        if (item := fit.systemic.get(name)) is None:
            conditions.append(SystemicCondition(name=name))
            logger.info(f"Condition {name!r} shows no systemic change, and gets none.")
            continue
        courses = dict(zip(("hbo", "hbr"), (item.heights / hbo).round(3), strict=True))
        alone = name not in fit.cortical
        conditions.append(SystemicCondition(name=name, every_event=alone, **courses))
        for key, row in zip(courses, item.errors, strict=True):
            errors |= {f"{name}.{key}[{i}]": e / hbo for i, e in enumerate(row)}
        errors["hbo"] = item.errors[0].mean()
    values: dict[str, Any] = {"hbo": hbo, "pressure": 0.0, "heart_rate": 0.0}
    if sizes:
        scene, used = task.signal.scene, task.signal.channels
        od = uniform_path(scene, SKIN, BRAIN)[:, :, None] * scene.extinction
        gains = fit.pattern[:, -1, 0] / od[used, -1, 0]
        od[used] = fit.pattern
        od[task.signal.silent] = 0
        od *= TABLE_UNIT
        values |= {
            "variation": robust_sd(np.log(gains + 0.05)),
            "pressure": adult.TASK.pressure.median * hbo / adult.TASK.hbo.median,
            "heart_rate": hbo * heart_rate[0],
            "channels": ChannelTable.from_arrays(scene, hbo=od[..., 0], hbr=od[..., 1]),
        }
        errors["heart_rate"] = heart_rate[1] and hbo * heart_rate[1]
        errors["variation"] = values["variation"] / np.sqrt(len(gains)) or None
    # The variation between trials is in the fitted slow waves already.
    values |= {"skin": SKIN, "brain": BRAIN, "trial_variation": 0.0}
    values["conditions"] = tuple(conditions)
    return make_part(ScalpResponse, **vars(adult.TASK) | values), errors
