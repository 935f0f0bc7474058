"""A simulation as a Cedalion Recording."""

from collections import OrderedDict
from typing import Any

import numpy as np
import xarray as xr

from ..signals.mixing import COMPONENTS
from ..utils.checks import import_extra
from .result import Components, Simulation
from .to_snirf import metadata, optode_positions


def to_cedalion(simulation: Simulation, components: Components) -> Any:
    """Build the recording in memory, with labels such as S1D1."""
    cdc = import_extra("cedalion.dataclasses", "cedalion", "to_cedalion")
    probe, times = simulation.template.probe, simulation.times
    sources, detectors = zip(*(name.split("_") for name in probe.channels), strict=True)

    def series(values: np.ndarray, unit: str) -> xr.DataArray:
        return cdc.build_timeseries(
            values,
            ["channel", "wavelength", "time"],
            times,
            [name.replace("_", "") for name in probe.channels],
            unit,
            "s",
            {
                "source": ("channel", list(sources)),
                "detector": ("channel", list(detectors)),
                "wavelength": ("wavelength", list(probe.wavelengths)),
            },
        )

    amp = series(simulation.get_intensity(components).to_numpy(), "V")
    positions = optode_positions(simulation.template)
    kinds = {"S": cdc.PointType.SOURCE, "D": cdc.PointType.DETECTOR}
    geo3d = cdc.build_labeled_points(
        [
            *(positions[label] * 1e3 for label in probe.labels),
            *probe.landmarks.values(),
        ],
        units="mm",
        labels=[*probe.labels, *probe.landmarks],
        types=[kinds[label[0]] for label in probe.labels]
        + [cdc.PointType.LANDMARK] * len(probe.landmarks),
    )
    stim = simulation.events
    stim.insert(2, "value", 1.0)

    cortex = simulation.truth["cortex"].copy().drop_vars("time")
    truth = xr.Dataset(
        {
            name: series(simulation.run.components[name].copy(), "1")
            for name in COMPONENTS
        }
    )
    truth["cortex"] = cortex.pint.quantify()
    aux = OrderedDict(
        (
            name,
            xr.DataArray(values.copy(), {"time": times}, name=name).pint.quantify("M"),
        )
        for name, values in simulation.truth_series().items()
    )
    recording = cdc.Recording(
        timeseries=OrderedDict(amp=amp),
        geo3d=geo3d.set_xindex("type"),
        stim=stim,
        aux_ts=aux,
        aux_obj=OrderedDict(truth=truth, artifacts=simulation.artifacts.copy()),
        meta_data=OrderedDict(LengthUnit="mm", **metadata(simulation)),
    )
    if bads := {name.split()[0] for name in simulation.template.bads}:
        good = [name not in bads for name in probe.channels]
        recording.masks["good"] = xr.DataArray(good, amp["channel"].coords, ["channel"])
    return recording
