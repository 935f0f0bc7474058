"""A simulation, split into what it is made of."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..io.channels import in_reach, pair_of
from ..signals.run import COMPONENTS
from ..simulation import Simulation
from ..utils.checks import check_count, check_number, match_name
from .canvas import CHROMO_COLORS, finish, get_axes, note

_LEGEND: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (1, 1),
    "frameon": False,
    "fontsize": "small",
}
_EVENT_COLORS = ("#e6ab02", "#1b9e77", "#e7298a", "#7570b3", "#a6761d", "#666666")


def plot_simulation(
    simulation: Simulation,
    channel: str | int | None = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    sharey: bool = False,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Draw the cortical truth, and one channel split into its components.

    Parameters
    ----------
    simulation : Simulation
        From :func:`~mne_fnirsim.simulate` or :func:`~mne_fnirsim.read_simulation`.
    channel : str | int | None
        A label such as ``"S1_D1"``, or its index. By default the good channel with
        the largest response, or at rest the one nearest to 30 mm.
    tmin, tmax : float | pint.Quantity | None
        The times to draw, in seconds from the first sample.
    sharey : bool
        Whether all panels of ΔOD have one scale. By default each has its own.
    axes : list of matplotlib.axes.Axes | None
        Six: for the cortex, the four components and their sum.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        Events are shaded, and triangles mark the channel's artifacts.

    Examples
    --------
    >>> import mne_fnirsim as fs
    >>> sim = fs.simulate("motor", duration=60, rng=0)
    >>> figure = fs.plot_simulation(sim, "S1_D1", show=False)
    """
    if not isinstance(simulation, Simulation):
        raise TypeError(
            f"simulation must be a Simulation, not {type(simulation).__name__}. Use "
            "simulate(), since simulate_raw() does not keep the components."
        )
    run, probe, times = simulation.run, simulation.template.probe, simulation.times
    index = _choose_channel(simulation, channel)
    start = 0.0 if tmin is None else check_number(tmin, "tmin", unit="s")
    stop = times[-1] if tmax is None else check_number(tmax, "tmax", unit="s")
    window = (times >= start) & (times <= stop)
    if window.sum() < 2:
        raise ValueError(
            f"There is nothing to draw from tmin={start:g} to tmax={stop:g} s. The "
            f"simulation runs from 0 to {times[-1]:g} s."
        )
    times, name = times[window], probe.channels[index]
    panels = get_axes(axes, (6, 1), (10, 8.5), sharex=True)

    _draw_cortex(panels[0], times, run.regions, run.cortex[..., window])
    parts = {key: run.components[key][index][:, window] for key in COMPONENTS}
    parts["sum"] = np.sum(list(parts.values()), axis=0)
    colors = colormaps["viridis"](np.linspace(0.6, 0.05, len(probe.wavelengths)))
    for ax, (key, values) in zip(panels[1:], parts.items(), strict=True):
        for row, nm, color in zip(values, probe.wavelengths, colors, strict=True):
            width = 1.2 if key in ("evoked", "motion") else 0.6
            ax.plot(times, row, color=color, linewidth=width, label=f"{nm:g} nm")
        ax.set_ylabel(f"{key.capitalize()}\n(ΔOD)")
        ax.margins(y=0.25 if key == "motion" else 0.05)  # room for the marks
        if sharey and ax is not panels[1]:
            ax.sharey(panels[1])
        if not values.any():
            note(ax, "None in this channel at these times")
    if sharey:
        reach = 1.05 * max(np.abs(values).max() for values in parts.values()) or 1.0
        panels[1].set_ylim(-reach, reach)
    panels[1].legend(**_LEGEND)
    _mark_artifacts(panels[3], panels[4], simulation, name)
    _shade_events(panels, simulation)

    for ax in panels:
        ax.set_xlim(times[0], times[-1])
        ax.spines[["top", "right"]].set_visible(False)
    panels[0].set_title("The truth in the cortex", loc="left", size="medium")
    dark = (
        simulation.forward is not None and simulation.forward.arrays.dark[index].all()
    )
    title = f"Channel {name}, {probe.distances[index]:.0f} mm{', dark' if dark else ''}"
    scale = "" if sharey else " (each panel has its own scale)"
    panels[1].set_title(title + scale, loc="left", size="medium")
    panels[-1].set_xlabel("Time (s)")
    if axes is None:
        panels[0].figure.align_ylabels(panels)
    return finish(panels[0], show)


def _choose_channel(simulation: Simulation, channel: Any) -> int:
    probe = simulation.template.probe
    if isinstance(channel, str):
        label = match_name(pair_of(channel), probe.channels, "channel")
        return probe.channels.index(label)
    if channel is not None:
        return check_count(channel, "channel", low=0, high=len(probe.channels) - 1)
    bads = {pair_of(name) for name in simulation.template.bads}
    usable = np.array([name not in bads for name in probe.channels])
    usable &= in_reach(probe.distances)
    size = np.ptp(simulation.run.components["evoked"], axis=2).max(axis=1)
    return int(np.lexsort((-np.abs(probe.distances - 30), size, usable))[-1])


def _draw_cortex(
    ax: Axes, times: np.ndarray, regions: tuple[str, ...], cortex: np.ndarray
) -> None:
    styles = cycle(("-", "--", ":", "-."))
    for region, pair, style in zip(regions, cortex, styles, strict=False):
        for (chromo, color), values in zip(CHROMO_COLORS.items(), pair, strict=True):
            label = f"{region} {chromo}"
            ax.plot(times, 1e6 * values, style, color=color, linewidth=1.1, label=label)
    ax.set_ylabel("Cortex\n(µM)")
    if not regions:
        note(ax, "No activation")
    elif len(regions) <= 3:
        ax.legend(**_LEGEND)
    else:
        labels = [f"{chromo}, {len(regions)} regions" for chromo in CHROMO_COLORS]
        ax.legend(ax.lines[:2], labels, **_LEGEND)


def _mark_artifacts(
    motion: Axes, noise: Axes, simulation: Simulation, name: str
) -> None:
    table = simulation.artifacts
    table = table.loc[np.array([name in hit for hit in table["channels"]], bool)]
    colors = cycle(("black", "#d95f02", "#1b9e77", "#7570b3"))
    for k, (kind, rows) in enumerate(table.groupby("kind")):
        ax = noise if kind == "dropout" else motion
        ax.scatter(
            rows["onset"], np.full(len(rows), 0.95 - 0.08 * (k % 4)), s=16, marker="v",
            c=next(colors), label=str(kind), transform=ax.get_xaxis_transform(),
        )  # fmt: skip
        ax.legend(handles=list(ax.collections), **_LEGEND)


def _shade_events(panels: list[Axes], simulation: Simulation) -> None:
    handles, groups = [], simulation.events.groupby("trial_type")
    for (name, rows), color in zip(groups, cycle(_EVENT_COLORS), strict=False):
        spans = list(zip(rows["onset"], rows["duration"], strict=True))
        style: dict[str, Any] = {"color": color, "alpha": 0.2, "linewidth": 0.3}
        for ax in panels:
            limits = ax.get_ylim()
            ax.broken_barh(
                spans, (0, 1), transform=ax.get_xaxis_transform(), zorder=0, **style
            )
            ax.set_ylim(limits)
        handles.append(Patch(label=str(name), **style))
    if handles:
        columns = (len(handles) + 5) // 6
        panels[-1].legend(handles=handles, ncols=columns, **_LEGEND)
