"""A cortical response whose place, size and shape are known for each condition."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .conditions import (
    CorticalCondition,
    check_conditions,
    describe_conditions,
    refuse_idle,
)
from .context import Context, RegionResponse
from .response import AMPLITUDE, Response
from .scene import Scene

#: Gray-matter pathlengths that differ by this share are not of one head and placement.
_OTHER_HEAD = 0.15


@dataclass(frozen=True, repr=False, kw_only=True)
class FittedResponse(Response):
    """The response that :func:`~mne_fnirsim.calibrate` finds.

    With ``activations="auto"``, each of ``conditions`` responds at its own sites and
    with its own time courses. Other conditions, and regions that you name, respond as
    with a :class:`Response`.

    Parameters
    ----------
    hrf, hbr_ratio, hbr_lag, variation, jitter
        As in :class:`Response`.
    amplitude : float
        The peak cortical ΔHbO, in molar, that whole regions of the atlas need to show
        as the fitted response does. It scales the sites too.
    conditions : tuple of CorticalCondition
        What was found for each condition.

    Examples
    --------
    >>> import mne_fnirsim as fs
    >>> from mne_fnirsim.signals import CorticalCondition, FittedResponse, Site
    >>> hand = Site(1, (40, -20, 58), 20)
    >>> left = CorticalCondition(name="Tapping/Left", sites=[hand])
    >>> model = fs.Model(response=FittedResponse(conditions=[left]))
    >>> fs.simulate("motor", model=model, duration=120, rng=0).run.regions[0]
    'Gauss(40,-20,58,20,mni)'
    """

    conditions: tuple[CorticalCondition, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        conditions = check_conditions(self.conditions, CorticalCondition)
        object.__setattr__(self, "conditions", conditions)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parameters changed.

        Parameters
        ----------
        **changes
            The new values, by name. To change the time course of the conditions that
            were fitted, change it in ``conditions``, or pass ``conditions=()``.

        Returns
        -------
        object
            The copy.
        """
        new = super().replace(**changes)
        refuse_idle(self, new)
        return new

    def describe(self) -> dict[str, str]:
        """Write each parameter with its unit."""
        return describe_conditions(super().describe(), self.conditions)

    def __call__(self, context: Context, rng: np.random.Generator) -> np.ndarray:
        """Give ΔHbO and ΔHbR in molar, as (region, chromophore, time)."""
        found = [
            (item, _sites(item, context.scene, context.sources))
            for item in self.conditions
        ]
        taken = [source for _, sites in found for source in sites.values()]
        others = tuple(s for s in context.sources if not any(s is t for t in taken))
        cortex = super().__call__(replace(context, sources=others), rng)
        for item, sites in found:
            if sites:
                self._add(cortex, item, sites, context, rng)
        return cortex

    def _add(
        self,
        cortex: np.ndarray,
        item: CorticalCondition,
        sites: dict[int, RegionResponse],
        context: Context,
        rng: np.random.Generator,
    ) -> None:
        """Give all of a condition's sites one time course, each with its own weight."""
        draws = context.subject_draws.child(item.name)
        item, weights = item.draw(draws), np.array([s.weight for s in item.sites])
        seen = np.abs(weights) * [site.pathlength for site in item.sites]
        if item.concentration and seen.all():
            shares = seen / seen.sum()
            weights *= (
                draws.stream("sites").dirichlet(item.concentration * shares) / shares
            )
        size = AMPLITUDE.draw(self.amplitude, context.subject_draws, "amplitude")
        plain = {
            k: getattr(item, k, v) for k, v in vars(self).items() if k != "conditions"
        }
        unit = Response(**plain | {"amplitude": 1e-6})
        # On a scene of one region, so that the trials do not depend on the montage.
        alone = replace(
            context,
            scene=replace(context.scene, regions=("",)),
            events=item.events(context.events),
            sources=(RegionResponse(item.name, 0),),
            parameters={},
        )
        course = unit(alone, rng)[0] / 1e-6
        prefix = f"{context.key}.{item.name}.."
        values = {k.removeprefix(prefix): v for k, v in alone.parameters.items()}
        values["duration"] = alone.events.reference(item.name)
        for i, source in sites.items():
            values["amplitude"] = size * item.gain * weights[i]
            cortex[source.region] += values["amplitude"] * course
            label = f"{item.name}.{context.scene.regions[source.region]}"
            for name, value in values.items():
                context.record(f"{label}.{name}", value)
        table = _table(item, context.scene)
        if item.channels is not None:
            context.record(f"{item.name}.channels", "fitted" if table else "sites")
        if table:
            paths, own = _paths(table, weights, sites, context.scene)
            spread, z = table["variation"], context.channel_normals("sensitivity")
            own *= np.exp(spread * z[:, None] - spread**2 / 2)[..., None]
            od = size * item.gain * (own - paths) * context.scene.extinction @ course
            known = context.beyond_cortex
            context.beyond_cortex = od if known is None else known + od

    def channel_paths(
        self, scene: Scene, sources: Sequence[RegionResponse]
    ) -> dict[str, np.ndarray]:
        """Give the channels' own pathlengths to each condition that has them.

        Parameters
        ----------
        scene : Scene
            The montage.
        sources : sequence of RegionResponse
            What responds to what.

        Returns
        -------
        dict of ndarray, shape (n_channels, n_wavelengths)
            In mm, for the typical subject's ΔHbO.
        """
        found = {}
        for item in self.conditions:
            if (sites := _sites(item, scene, sources)) and (
                table := _table(item, scene)
            ):
                weights = np.array([site.weight for site in item.sites])
                found[item.name] = _paths(table, weights, sites, scene)[1][..., 0]
        return found


def _table(item: CorticalCondition, scene: Scene) -> dict[str, np.ndarray] | None:
    """Give a condition's table, if it is one of this montage on this head."""
    if item.channels is None or not (table := item.channels.select(scene)):
        return None
    gray = scene.pathlength["gray"]
    same = np.abs(table["gray"] - gray).sum() <= _OTHER_HEAD * gray.sum()
    return table if same else None


def _paths(
    table: dict[str, np.ndarray],
    weights: np.ndarray,
    sites: dict[int, RegionResponse],
    scene: Scene,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the sites' pathlengths, and the channels' own for HbO and for HbR."""
    regions, sign = [source.region for source in sites.values()], np.sign(weights[0])
    paths = scene.region_pathlength[..., regions] @ weights[list(sites), None]
    own = paths + np.stack([table["hbo"], table["hbr"]], axis=2)
    return paths, sign * np.maximum(sign * own, 0)


def _sites(
    item: CorticalCondition, scene: Scene, sources: Sequence[RegionResponse]
) -> dict[int, RegionResponse]:
    """Find the sources that stand for a condition's sites, by their HRF and region."""
    own = {
        scene.regions[source.region]: source
        for source in sources
        if (source.condition, source.hrf) == (item.name, item.hrf)
        and source.amplitude is None
    }
    return {
        i: own[name]
        for i, site in enumerate(item.sites)
        for name in (site.patch.name, site.region)
        if name in own
    }
