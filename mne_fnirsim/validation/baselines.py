"""The two baselines of Eastmond et al.: simulators without light transport."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..io import Template, TemplateLike
from ..io.channels import PPF
from ..light import extinction
from ..probe import read_template
from ..signals import Context, Model, PaperPhysiology, Scene, Trials
from ..signals.context import RegionResponse
from ..signals.model import as_model
from ..signals.run import Run
from ..signals.stages import run_model
from ..simulation import Simulation
from ..simulation.simulator import output_template
from ..simulation.timing import make_timing
from ..utils.checks import check_count, check_number, match_name
from ..utils.files import PathLike
from ..utils.seeds import RandomState, as_seed, stream
from .samples import read_samples

Channels = Mapping[str, str | Sequence[str]] | None
CORTICAL_GAIN, SYSTEMIC_GAIN = 500.0, 1500.0  # g1 and g2, in mm
CROSSTALK = 0.1


def simulate_jacobian_free(
    template: TemplateLike,
    *,
    activations: Channels = None,
    events: Any = None,
    duration: float | None = None,
    model: Model | PathLike = "finger-tapping",
    rng: RandomState = None,
) -> Simulation:
    """Simulate with a mixing matrix in place of the Jacobian (Eastmond et al.).

    No sensitivity profile is computed. An activation has the weight 1 in its channel.
    Crosstalk of up to 0.1 is added in every channel, and its weights are scaled to a
    sum of 1. The cortical response then counts with a pathlength of (1 - ζ) x 500 mm,
    and the systemic physiology with ζ x 1500 mm. The response, ζ and σ_C are the
    model's, so a preset is read as it is in :func:`~mne_fnirsim.simulate`.

    Parameters
    ----------
    template : Raw | Info | Recording | path-like | str
        A recording, or the name of a built-in montage.
    activations : dict | None
        For each condition a channel such as ``"S1_D1"``, or a list. None gives a
        resting-state recording.
    events, duration
        As in :func:`~mne_fnirsim.simulate`.
    model : Model | str | path-like
        ``"finger-tapping"``, ``"pain"``, ``"surgical"``, or a model whose physiology is
        a :class:`~mne_fnirsim.signals.PaperPhysiology`.
    rng : int | Generator | SeedSequence | None
        The seed.

    Returns
    -------
    Simulation
        Its regions are named as ``"under S1_D1"``.

    References
    ----------
    Eastmond C, Bracher N, Intes X, Radev ST. A High-Fidelity 3D Simulator for Synthetic
    fNIRS Data Generation.

    Examples
    --------
    >>> from mne_fnirsim.validation import simulate_jacobian_free
    >>> active = {"Tapping": "S1_D1"}
    >>> sim = simulate_jacobian_free("motor", activations=active, events="model", rng=0)
    >>> sim.truth.evoked.max(["wavelength", "time"]).idxmax().item()
    'S1_D1'
    """
    model, seed = as_model(model), as_seed(rng)
    physiology = model.physiology
    if not isinstance(physiology, PaperPhysiology) or not all(
        isinstance(value, int | float) for value in physiology.zeta
    ):
        raise ValueError(
            "The Jacobian-free simulator needs the paper's physiology with a fixed "
            'zeta. Pass model="finger-tapping", "pain" or "surgical".'
        )
    design = _Design(read_template(template), model, activations, events, duration)
    wavelengths = np.array(design.template.probe.wavelengths)
    zeta = np.interp(wavelengths, wavelengths[[0, -1]], physiology.zeta)
    mixing = design.active + stream(seed, "crosstalk").uniform(
        0, CROSSTALK, design.active.shape
    )
    mixing /= mixing.sum(axis=0)
    cortical = CORTICAL_GAIN * (1 - zeta)[:, None] * mixing[:, None]
    # The part carries the full model's factor sqrt(ζ / (1 - ζ)); this makes it ζ.
    systemic = SYSTEMIC_GAIN * np.sqrt(zeta * (1 - zeta))
    run = design.run(model, cortical, systemic, seed)
    run.parameters["mixing"] = mixing
    return Simulation(
        design.output, run, model=model, seed=seed, method="Jacobian-free"
    )


def simulate_autoregressive(
    recording: TemplateLike | Simulation,
    *,
    activations: Channels = None,
    amplitude: float = 1e-6,
    weights: str = "random",
    order: int = 10,
    events: Any = None,
    duration: float | None = None,
    rng: RandomState = None,
) -> Simulation:
    """Simulate autoregressive noise with a recording's covariance and scale.

    Correlated Gaussian innovations go through an all-pole filter for each channel and
    wavelength, and the result is scaled to the standard deviation of the real ΔOD.
    This is the autoregressive (AR) baseline of Eastmond et al.

    Parameters
    ----------
    recording : Raw | Recording | Simulation | path-like
        It is the template too. Its bad channels get no noise.
    activations : dict | None
        For each condition a channel such as ``"S1_D1"``, or a list. They get the
        default model's response on top of the noise. None gives a resting-state
        recording.
    amplitude : float | pint.Quantity
        The peak ΔHbO in those channels, in molar, by the modified Beer-Lambert law
        with a differential pathlength factor (DPF) of 6.
    weights : "random" | "fitted"
        Random weights fall with lag and sum to 0.99, as in the NIRS Brain AnalyzIR.
        Fitted ones solve the recording's Yule-Walker equations.
    order : int
        The number of weights.
    events, duration
        As in :func:`~mne_fnirsim.simulate`.
    rng : int | Generator | SeedSequence | None
        The seed.

    Returns
    -------
    Simulation
        The noise is its ``physiology``, and the weights are in its ``parameters``.

    References
    ----------
    Eastmond C, Bracher N, Intes X, Radev ST. A High-Fidelity 3D Simulator for Synthetic
    fNIRS Data Generation.

    Santosa H, Zhai X, Fishburn F, Huppert T (2018). The NIRS Brain AnalyzIR Toolbox.
    Algorithms 11(5), 73.

    Examples
    --------
    >>> from mne_fnirsim import validation
    >>> raw = validation.simulate_jacobian_free("motor", duration=60, rng=0).to_raw()
    >>> sim = validation.simulate_autoregressive(raw, weights="fitted", order=4, rng=0)
    >>> sim.parameters["weights"].shape[1:]  # wavelengths, lags
    (2, 4)
    """
    from scipy.signal import lfilter

    if isinstance(recording, Simulation):
        recording = recording.to_raw()
    template, seed = read_template(recording), as_seed(rng)
    fitted = match_name(weights, ("random", "fitted"), "weights") == "fitted"
    amplitude = check_number(amplitude, "amplitude", unit="M", low=-1e-3, high=1e-3)
    od = read_samples(template).od
    order = check_count(order, "order", high=od.shape[2] // 4)
    good = np.isfinite(od[:, :, 0])
    real = od[good]
    if fitted:
        taps = np.array([_yule_walker(row, order) for row in real])
    else:
        taps = (
            stream(seed, "weights").random((len(real), order)).cumsum(axis=1)[:, ::-1]
        )
        taps = 0.99 * taps / taps.sum(axis=1, keepdims=True)
    poles = np.column_stack([np.ones(len(taps)), -taps])
    drive = real
    if fitted:
        pairs = zip(poles, real, strict=True)
        drive = np.array([np.convolve(row, a, "valid") for a, row in pairs])
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(drive)))
    factor = vectors * np.sqrt(np.maximum(values, 0))

    def autoregressive(context: Context, rng: np.random.Generator) -> np.ndarray:
        # The filters start from rest, and need this long to forget it.
        start = 300 * order
        white = factor @ rng.standard_normal((len(real), start + len(context.times)))
        pairs = zip(poles, white, strict=True)
        series = np.array([lfilter([1.0], a, row)[start:] for a, row in pairs])
        series -= series.mean(axis=1, keepdims=True)
        noise = np.zeros(context.shape)
        noise[good] = series * (real.std(axis=1) / series.std(axis=1))[:, None]
        return noise

    model = Model(physiology=autoregressive, motion=None, noise=None)
    design = _Design(template, model, activations, events, duration, amplitude)
    lengths = PPF * template.probe.distances[:, None] * design.active
    run = design.run(model, np.repeat(lengths[:, None], od.shape[1], axis=1), 0.0, seed)
    run.parameters["weights"] = np.zeros((*good.shape, order))
    run.parameters["weights"][good] = taps
    method = f"autoregressive, {'fitted' if fitted else 'random'} weights"
    return Simulation(design.output, run, seed=seed, method=method)


def _yule_walker(series: np.ndarray, order: int) -> np.ndarray:
    from scipy.linalg import solve_toeplitz

    lagged = [series[lag:] @ series[: len(series) - lag] for lag in range(order + 1)]
    return solve_toeplitz(lagged[:-1], lagged[1:])


class _Design:
    """The timing, and activations that are tied to channels in place of regions."""

    def __init__(
        self,
        template: Template,
        model: Model,
        activations: Channels,
        events: Any,
        duration: float | None,
        amplitude: float | None = None,
    ) -> None:
        if not isinstance(activations, Mapping | None):
            raise TypeError(
                "A baseline has no head, so activations must map conditions to "
                f'channels, as in {{"Tapping": "S1_D1"}}, not {activations!r}.'
            )
        self.template, channels = template, template.probe.channels
        self.timing = make_timing(
            template,
            events=events,
            duration=duration,
            sfreq=None,
            trials=model.trials,
            activations=activations,
            background=None,
        )
        self.output = output_template(template, self.timing.sfreq, self.timing.n_times)
        plan = [
            (
                match_name(str(condition), self.timing.conditions, "condition"),
                match_name(name, channels, "channel"),
            )
            for condition, names in (activations or {}).items()
            for name in (names if isinstance(names, list | tuple) else [names])
        ]
        self.names = list(dict.fromkeys(name for _, name in plan))
        self.sources = tuple(
            RegionResponse(c, self.names.index(n), amplitude) for c, n in plan
        )
        #: (channel, region): 1 where the region lies under the channel.
        self.active = np.eye(len(channels))[:, [channels.index(n) for n in self.names]]

    def run(
        self,
        model: Model,
        cortical: np.ndarray,
        systemic: np.ndarray | float,
        seed: np.random.SeedSequence,
    ) -> Run:
        """Run a model with these pathlengths, in mm."""
        probe, baseline = self.template.probe, self.template.baseline()
        ones = np.ones(baseline.shape)
        scene = Scene(
            channels=probe.channels,
            wavelengths=np.array(probe.wavelengths),
            pairs=probe.pairs,
            distances=probe.distances,
            extinction=extinction(probe.wavelengths, model.extinction),
            pathlength={"scalp": systemic * ones},
            regions=tuple(f"under {name}" for name in self.names),
            region_pathlength=cortical,
            light=ones,
            measured=np.isfinite(baseline),
            dark=ones == 0,
            patches={},
        )
        sfreq, n_times, events = self.timing
        if isinstance(events, Trials):
            events = events.make_events(n_times / sfreq, stream(seed, "trials"))
        return run_model(
            model,
            scene,
            self.sources,
            events,
            sfreq=sfreq,
            n_times=n_times,
            baseline=np.where(scene.measured, baseline, 1.0),
            seed=seed,
        )
