"""SNIRF files that the validator accepts, and that MNE and Cedalion read alike."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..probe import Template
from ..probe.template import FRAMES
from ..utils.files import PathLike, atomic_path
from .result import Components, Simulation

_TEXT = h5py.string_dtype()
_MAX_NUMBER = 100_000


def metadata(simulation: Simulation) -> dict[str, str]:
    """Give the tags that say what made a recording, and nothing of a real subject."""
    tags = {
        "SubjectID": "simulated",
        "MeasurementDate": "2000-01-01",
        "MeasurementTime": "00:00:00Z",
        "TimeUnit": "s",
        "FrequencyUnit": "Hz",
        "ManufacturerName": "mne-fnirsim",
        "Description": simulation.description,
    }
    if simulation.model is not None:
        tags["SimulationModel"] = simulation.model.to_json(strict=False)
    if simulation.template.bads:
        tags["BadChannels"] = ", ".join(simulation.template.bads)
    return tags


def optode_positions(template: Template) -> dict[str, np.ndarray]:
    """Give each optode's position in m, exactly as MNE has it."""
    positions = {}
    for channel in template.make_info()["chs"]:
        source, detector = channel["ch_name"].split()[0].split("_")
        positions[source], positions[detector] = (
            channel["loc"][3:6],
            channel["loc"][6:9],
        )
    return positions


def write_snirf(
    simulation: Simulation, path: PathLike, components: Components, overwrite: bool
) -> Path:
    """Write a simulation as SNIRF 1.1."""
    path, template = Path(path).expanduser(), simulation.template
    if path.suffix != ".snirf":
        raise ValueError(f"A SNIRF file's name must end in .snirf, unlike {path.name}.")
    numbers = [int(label[1:]) for label in template.probe.labels]
    if not 1 <= min(numbers) <= max(numbers) <= _MAX_NUMBER:
        raise ValueError(
            f"SNIRF needs optode numbers from 1 to {_MAX_NUMBER}, and these go from "
            f"{min(numbers)} to {max(numbers)}. Rename the template's channels, or "
            "save to_raw() as FIF."
        )
    times = simulation.times
    intensity = simulation.get_intensity(components).to_numpy()
    with atomic_path(path, overwrite=overwrite) as temp, h5py.File(temp, "w") as file:
        _put(file, formatVersion="1.1")
        nirs = file.create_group("nirs")
        # In m, because MNE mis-scales landmarks that are in mm.
        _put(nirs.create_group("metaDataTags"), LengthUnit="m", **metadata(simulation))
        nirs["metaDataTags/MNE_coordFrame"] = [np.int32(FRAMES[template.probe.frame])]
        _write_probe(nirs.create_group("probe"), template)

        data = nirs.create_group("data1")
        series = intensity[template.channel_index, template.wavelength_index]
        _put(data, dataTimeSeries=series.T, time=times)
        for i, name in enumerate(template.ch_names):
            source, detector = name.split()[0].split("_")
            _put(
                data.create_group(f"measurementList{i + 1}"),
                sourceIndex=np.int32(source[1:]),
                detectorIndex=np.int32(detector[1:]),
                wavelengthIndex=np.int32(template.wavelength_index[i] + 1),
                dataType=np.int32(1),
                dataTypeIndex=np.int32(1),
            )
        for i, (name, rows) in enumerate(_stimuli(simulation).items(), 1):
            _put(nirs.create_group(f"stim{i}"), name=name, data=np.array(rows))
        for i, (name, values) in enumerate(simulation.truth_series().items(), 1):
            aux = nirs.create_group(f"aux{i}")
            _put(
                aux, name=name, dataTimeSeries=values[:, None], dataUnit="M", time=times
            )
    return path


def _put(group: h5py.Group, **items: Any) -> None:
    for name, value in items.items():
        text = isinstance(value, str | list)
        group.create_dataset(name, data=value, dtype=_TEXT if text else None)


def _write_probe(group: h5py.Group, template: Template) -> None:
    probe, positions = template.probe, optode_positions(template)
    _put(group, wavelengths=np.array(probe.wavelengths))
    for kind, letter in (("source", "S"), ("detector", "D")):
        # Readers take an optode's number from its row, so gaps keep an empty row.
        last = max(int(label[1:]) for label in positions if label[0] == letter)
        labels = [f"{letter}{i + 1}" for i in range(last)]
        points = np.array([positions.get(label, [np.nan] * 3) for label in labels])
        _put(group, **{f"{kind}Labels": labels, f"{kind}Pos3D": points})
    if probe.landmarks:
        # Older releases of MNE know the nasion by this name only.
        labels = ["NASION" if name == "Nz" else name for name in probe.landmarks]
        points = np.array(list(probe.landmarks.values())) / 1e3
        _put(group, landmarkLabels=labels, landmarkPos3D=points)


def _stimuli(simulation: Simulation) -> dict[str, list[tuple[float, float, float]]]:
    marks = simulation.template.annotations
    rows: dict[str, list[tuple[float, float, float]]] = {}
    for onset, duration, name in (
        *zip(*simulation.run.events, strict=True),
        *zip(marks.onset, marks.duration, marks.description, strict=True),
    ):
        if onset < len(simulation.times) / simulation.sfreq:
            rows.setdefault(str(name), []).append((onset, duration, 1.0))
    return dict(sorted(rows.items()))
