"""From the measured spectra and pulse to the parts of a model."""

import dataclasses
from typing import Any

import numpy as np

from ..signals import (
    Breathing,
    ChannelTable,
    Drift,
    InstrumentNoise,
    MayerWaves,
    Pulse,
    Scene,
    adult,
)
from ..signals.channels import BANDS, loadings
from ..signals.noise import colour_power
from ..signals.physiology import TABLE_UNIT, Fluctuation
from ..signals.tissue import uniform_od
from .errors import half_sample_errors
from .heart_coupling import Driver, fit_wander
from .heartbeat import Heartbeat
from .instrument import expected_noise, fit_bend, fit_instrument
from .observation import Observation
from .robust import Errors, make_part, robust_sd, tidy
from .spatial import (
    find_modes,
    fit_field,
    fit_skin,
    tells_depth,
    to_haemoglobin,
)
from .spectrum import Spectrum
from .whittle import PARTS

_UNSEEN = 0.5  # the relative error of a peak's size at which there may be no peak
_N_MODES = {"drift": 8, "mayer": 6, "breathing": 3, "noise": 2}


def telling_channels(spectrum: Spectrum, recording: Observation, scene: Scene) -> Any:
    """Choose the channels that the parameters for all channels are taken from."""
    chosen = recording.good & ~scene.dark.any(axis=1)
    band = (spectrum.frequencies > 0.01) & (spectrum.frequencies < 0.14)
    parts = spectrum.powers[:, -1] * spectrum.shapes[:, band].mean(axis=1)
    slow = parts[:, :-1].sum(axis=1)
    level = np.sqrt(slow) / (uniform_od(scene, 0, 2.5, 3)[:, -1] + 1e-9)
    clear = chosen & (slow > 3 * parts[:, -1])
    # A saturated channel shows next to nothing, at any frequency.
    clear &= level > 0.1 * np.quantile(level[chosen], 0.6)
    return clear if clear.sum() >= min(3, chosen.sum()) else chosen


def _weights(name: str, spectrum: Spectrum, chosen: np.ndarray) -> np.ndarray:
    """Weigh each frequency by how far a part dominates it."""
    typical = np.median(spectrum.powers[chosen], axis=(0, 1))[:, None] * spectrum.shapes
    share = typical[PARTS.index(name)] / typical.sum(axis=0)
    # Below 0.01 Hz a recording holds too few waves, and nobody analyses them.
    weights = share**2 / (1 + (0.01 / spectrum.frequencies) ** 6) ** 2
    return weights / weights.max() if weights.any() else np.ones(len(weights))


def _correlations(name: str, spectrum: Spectrum, weights: np.ndarray) -> dict[str, Any]:
    """Take a part's correlations and lags from its weighted cross-spectrum."""
    keep = weights > 0.01 * weights.max()
    x = spectrum.transform[..., keep].conj() * np.sqrt(weights[keep])
    parts = spectrum.powers * (spectrum.shapes @ weights)
    purity = np.maximum(1 - parts[..., -1] / parts.sum(axis=2), 0.3)
    if name == "noise":
        x, purity[:] = np.concatenate([x.real, x.imag], axis=2), 1
    return find_modes(x, purity, _N_MODES[name])


def _spectral_errors(spectrum: Spectrum, **names: str) -> Errors:
    """Give the errors of a part's parameters, which have these names in the fit."""
    errors: Errors = {}
    for key, name in names.items():
        found = spectrum.errors[name]
        errors |= (
            {f"{key}[{i}]": e for i, e in enumerate(found)}
            if found.ndim
            else {key: found}
        )
    return errors


def _fill(columns: dict[str, Any], size: np.ndarray, usable: np.ndarray) -> None:
    """Give the channels without a signal typical values, and the size expected."""
    for name, values in columns.items():
        values = np.broadcast_to(values, usable.shape)
        typical = size if name == "size" else np.median(values[usable])
        known = usable if name == "size" else usable.any(axis=1, keepdims=True)
        columns[name] = np.where(known, values, typical)


def make_physiology(
    heartbeat: Heartbeat | None,
    spectrum: Spectrum,
    recording: Observation,
    scene: Scene,
    chosen: np.ndarray,
) -> dict[str, tuple[Any, Errors]]:
    """Make the pulse, if there is one, breathing, Mayer waves and drift."""
    fitted = spectrum, recording, scene, chosen
    waves = {
        name: _fluctuation(name, *fitted) for name in ("breathing", "mayer", "drift")
    }
    found: dict[str, Any] = {name: item[:3] for name, item in waves.items()}
    if heartbeat:
        drivers = [waves[name][3] for name in ("drift", "mayer", "breathing")]
        found = {"pulse": _pulse(heartbeat, drivers, *fitted)} | found
    # Parts are large in the same channels, as far as vessels set their sizes.
    vessels, error = adult.MAYER.vessels, None
    levels = np.array([item[2] for item in found.values()])
    if (n := chosen.sum()) >= 6 and levels.std(axis=1).all():
        alike = np.corrcoef(levels)[np.triu_indices(len(levels), 1)].mean()
        vessels = np.sqrt(max(alike, 0))
        error = (1 - alike**2) / np.sqrt(n) / (2 * max(vessels, 0.3))
    return {
        name: (
            dataclasses.replace(part, vessels=tidy(vessels)),
            errors | {"vessels": error},
        )
        for name, (part, errors, _) in found.items()
    }


def _fluctuation(
    name: str, spectrum: Spectrum, recording: Observation, scene: Scene, chosen: Any
) -> tuple[Fluctuation, Errors, np.ndarray, Driver]:
    """Make a part, and give its errors, its channels' levels and its shared wave."""
    index, weights = PARTS.index(name), _weights(name, spectrum, chosen)
    size = np.sqrt(spectrum.powers[..., index])
    columns = {"size": size, **_correlations(name, spectrum, weights)}
    values, levels = fit_field(columns, scene, chosen)

    def on_half(half: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        # Half of the frequencies too, since the channels share their waves.
        turns = rng.integers(2, size=len(weights)).repeat(2)[: len(weights)]
        kept = (np.arange(len(weights)) + turns) % 2
        modes = _correlations(name, spectrum, weights * (kept + 1e-6))
        return fit_field({"size": size, **modes}, scene, half)[0]

    errors = half_sample_errors(on_half, chosen)
    if not tells_depth(scene, chosen):
        errors |= {"skin": None, "depth_phase": None}
    relative = spectrum.errors[name]
    errors["hbo"] = np.hypot(errors.get("hbo") or 0, relative * values["hbo"])

    # The first mode is the driver, whose phase must be the same without the table.
    first = loadings(columns)[0][..., 0]
    inverse = to_haemoglobin(scene, values["skin"], values["depth_phase"])[:, 0]
    turn = np.sign(np.sign((inverse * size * first).sum(axis=1))[chosen].sum() + 1e-30)
    turn = turn.conj()
    columns["lag1"] = np.angle(first * turn).round(3)
    rows = spectrum.transform[chosen]
    rows = rows / np.sqrt(np.abs(rows) ** 2 @ weights + 1e-300)[..., None]
    wave = np.tensordot(first[chosen] * turn, rows, 2)
    # The instrument's noise averages out over the channels, and the other waves do not.
    typical = np.median(spectrum.powers[chosen], axis=(0, 1)) * (
        spectrum.shapes @ weights
    )
    purity = max(typical[index] / (typical[:-1].sum() + 1e-300), 0.4)
    driver = Driver(wave, weights, spectrum.shapes[index], purity)

    if name != "breathing":
        columns |= dict(zip(BANDS, spectrum.factors.transpose(2, 0, 1), strict=True))
    typical = uniform_od(scene, 0, values["skin"], 3)
    _fill(
        columns,
        typical * np.median(size[chosen] / typical[chosen], axis=0),
        recording.usable,
    )
    columns["size"] *= TABLE_UNIT / values["hbo"]
    values["channels"] = ChannelTable.from_arrays(scene, **columns)
    if name == "drift":
        names = {key: key for key in ("slope", "knee", "cutoff", "ripple")}
    else:
        names = {key: f"{name}_{key}" for key in ("frequency", "width")}
    values |= {key: spectrum.values[own] for key, own in names.items()}
    errors |= _spectral_errors(spectrum, **names)
    if name != "drift" and relative > _UNSEEN:
        errors = {}
    cls = {"drift": Drift, "mayer": MayerWaves, "breathing": Breathing}[name]
    return make_part(cls, **values), errors, levels, driver


def _pulse(
    heartbeat: Heartbeat,
    drivers: list[Driver],
    spectrum: Spectrum,
    recording: Observation,
    scene: Scene,
    chosen: np.ndarray,
) -> tuple[Pulse, Errors, np.ndarray]:
    """Make the pulse, and give its errors and its channels' levels."""
    columns = dict(heartbeat.columns)
    size = np.where(columns["size"] == 0, 1e-12, columns["size"])
    scatter = np.sqrt(spectrum.powers[..., PARTS.index("scatter")]) / np.abs(size)

    def fit(some: np.ndarray, _: Any = None) -> dict[str, Any]:
        skin, clarity = fit_skin(size, scene, some), heartbeat.clarity
        hbo, hbr = (to_haemoglobin(scene, skin) @ size[:, :, None])[some, :, 0].T
        levels = np.log(np.abs(hbo) + 1e-30)
        clear = some & (clarity >= min(np.median(clarity[some]), 400))
        return {
            "hbo": np.clip(np.exp(np.median(levels)), 1e-12, 1e-4),
            "hbr_ratio": np.median(hbr / hbo),
            "skin": skin,
            "variation": min(robust_sd(levels), 1),
            "delay": robust_sd(columns["delay"][clear, 0]),
            "scatter": np.clip(np.median(scatter[clear]), 1e-3, 10),
        }

    values, errors = fit(chosen), half_sample_errors(fit, chosen)
    if not tells_depth(scene, chosen):
        errors["skin"] = None
    names = {key: key for key in ("scatter_width", "scatter_tilt")}
    wander, more = fit_wander(heartbeat, drivers, recording)
    values |= wander | {key: spectrum.values[key] for key in names}
    values |= {key: heartbeat.values[key] for key in ("harmonics", "phases")}
    errors |= more | heartbeat.errors | _spectral_errors(spectrum, **names)
    typical = values["hbo"] * uniform_od(scene, values["hbr_ratio"], values["skin"], 3)
    columns["size"] = size
    columns["scatter"] = np.where(recording.usable, scatter / values["scatter"], 1)
    _fill(columns, typical, recording.usable)
    columns["size"] *= TABLE_UNIT / values["hbo"]
    part = make_part(
        Pulse, **values, channels=ChannelTable.from_arrays(scene, **columns)
    )
    return part, errors, np.log(np.abs(size[chosen, -1] / typical[chosen, -1]))


def make_noise(
    spectrum: Spectrum,
    recording: Observation,
    scene: Scene,
    chosen: np.ndarray,
    expected: np.ndarray,
) -> tuple[InstrumentNoise, Errors]:
    """Make the instrument's noise, given the light that the forward model expects."""
    # The fit holds the colour at 1 under the physiology, where noise is hardest to see.
    # Nearly white noise takes its size from the whole band instead.
    colour = spectrum.values["colour"]
    level = np.median(colour_power(np.linspace(0, 1, 100), colour, 1))
    level = level if 0.5 < level < 2 else 1.0
    size = np.sqrt(5 * level * spectrum.powers[..., -1])  # 10 Hz spread it over 5 Hz
    values = fit_instrument(size, scene, expected, recording.usable)
    errors = half_sample_errors(
        lambda half, _: fit_instrument(
            size, scene, expected, recording.usable & half[:, None]
        ),
        np.asarray((recording.usable & ~scene.dark).all(axis=1)),
    )
    for name in ("source", "shot", "detector"):  # A term that no channel shows.
        if (errors.get(name) or 0) > values[name]:
            errors[name] = None
    unscaled = _spectral_errors(spectrum, colour="colour")
    errors |= {name: error and error / level for name, error in unscaled.items()}
    errors["bandwidth"] = 0.0
    weights = _weights("noise", spectrum, chosen)
    columns = {"size": size, **_correlations("noise", spectrum, weights)}
    columns["bend"] = fit_bend(recording.od)
    _fill(columns, expected_noise(values, scene), recording.usable)
    part = make_part(
        InstrumentNoise,
        **values,
        colour=colour / level,
        bandwidth=recording.sfreq / 2,
        channels=ChannelTable.from_arrays(scene, **columns),
    )
    return part, errors
