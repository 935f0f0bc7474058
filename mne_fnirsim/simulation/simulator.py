"""Everything that is done once for a montage, so that each run is only arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import FrozenInstanceError, replace
from functools import partial
from typing import Any

import numpy as np

from ..anatomy import Person, Population
from ..io import Template, TemplateLike
from ..light import Engine, Forward, extinction
from ..probe import read_template
from ..signals import InstrumentNoise, Model, ScalpResponse, Scene, Trials
from ..signals.context import RegionResponse
from ..signals.events import Events
from ..signals.model import as_model
from ..signals.response import CorticalResponse
from ..signals.run import Run
from ..signals.stages import Group, run_steps
from ..utils.checks import check_count
from ..utils.files import PathLike
from ..utils.log import Verbose, log_level, logger
from ..utils.seeds import NamedDraws, RandomState, as_seed, stream
from ..utils.steps import Steps, finish
from .activations import Plan, check_activations, is_auto, with_events
from .auto_regions import choose_activations
from .background import Backgrounds, Piece, load_background, read_backgrounds
from .lighting import Lighting
from .networks import Network, place_networks
from .options import Activations, HeadLike
from .result import Simulation
from .seat import Activity, Seat, assumed_ppf
from .timing import Timing, make_timing

_PEOPLE_KEPT = 500


class Simulator:
    """A montage, a design and a model that are ready for many simulations.

    Preparing takes the time; each :meth:`draw` after it takes milliseconds.

    Parameters
    ----------
    template : Raw | Info | Recording | path-like | str
        The recording or built-in montage.
    activations, networks, events, duration, sfreq, model, head, forward, background
        As in :func:`simulate`.
    unit, orientation, anchors, engine, n_jobs, verbose
        As in :func:`simulate`.
    person : int | None
        Which of several people this is, for networks that span them.

    Attributes
    ----------
    model : Model
        The model, less the parts that a background replaces.
    forward : Forward | None
        The forward model. A pickled copy has none, which keeps it small.
    seat : Seat
        The montage on the head. For a population, on that of its typical person.
    timing : Timing
        ``sfreq``, ``n_times``, ``design`` and ``conditions``.
    background : Backgrounds | None
        The real recordings from which runs take their pieces.

    Examples
    --------
    >>> from mne_fnirsim.simulation import Simulator
    >>> simulator = Simulator("motor", duration=60)
    >>> runs = [simulator.simulate(rng=run, subject=7) for run in range(3)]
    >>> still = simulator.replace(model=simulator.model.replace(motion=None))
    """

    def __init__(
        self,
        template: TemplateLike = "motor",
        *,
        activations: Activations = "auto",
        networks: Network | Sequence[Network] | None = None,
        events: Any = None,
        duration: float | None = None,
        sfreq: float | None = None,
        model: Model | PathLike = "default",
        head: HeadLike = "colin27",
        forward: Forward | PathLike | None = None,
        background: TemplateLike | Sequence[TemplateLike] | None = None,
        unit: str | None = None,
        orientation: str | None = None,
        anchors: Mapping[str, Any] | None = None,
        engine: str | Engine = "auto",
        n_jobs: int | None = None,
        verbose: Verbose = None,
        person: int | None = None,
    ) -> None:
        with log_level(verbose):
            # Every check comes before the forward model, which may trace photons.
            self.model, auto = as_model(model), is_auto(activations)
            source = read_template(template)
            real = [] if background is None else read_backgrounds(background)
            self.timing = make_timing(
                source,
                events=events,
                duration=duration,
                sfreq=sfreq,
                trials=self.model.trials,
                activations=with_events(activations),
                background=min(real, key=lambda item: item.n_times or 0, default=None),
            )
            placement = {"unit": unit, "orientation": orientation, "anchors": anchors}
            self._light = Lighting.of(source, head, forward, placement, engine, n_jobs)
            usual, conditions, plan = self._light.head, self.timing.conditions, []
            if isinstance(activations, Mapping):
                plan = check_activations(activations, conditions, usual, source.probe)
                _check_response(self.model, plan)
            coupled = place_networks(networks, conditions, usual, source.probe, person)
            extinction(source.probe.wavelengths, self.model.extinction)
            self.background, self._measured = None, source.baseline()
            if real:
                fitted = self._light.fitted(usual)
                ppf = assumed_ppf(usual, source.probe.wavelengths)
                loaded = tuple(load_background(item, fitted, ppf) for item in real)
                self.background = Backgrounds(loaded, self.timing.sfreq)
                self.model = _without_physiology(self.model)
                theirs = loaded[0].baseline
                self._measured = np.where(np.isnan(theirs), self._measured, theirs)

            self.forward: Forward | None = self._light.usual
            if auto and conditions:
                marked = replace(source, bads=self._output(self.forward).bads)
                plan = choose_activations(conditions, marked, self.forward, self.model)
            elif auto and not networks:
                logger.info("There are no events, so this is a recording at rest.")
            self._activity = Activity(plan, *coupled)
            self.seat = self._seat(self.forward)
        self._people: dict[bytes, Seat] = {}
        self._frozen = True

    def __setattr__(self, name: str, value: Any) -> None:
        if getattr(self, "_frozen", False):
            raise FrozenInstanceError(
                f"A Simulator is frozen. Use replace({name}=...)."
            )
        super().__setattr__(name, value)

    @property
    def template(self) -> Template:
        """The channels, positions and timing of the output."""
        return self.seat.template

    @property
    def scene(self) -> Scene:
        """The pathlengths that the model's parts work with."""
        return self.seat.scene

    @property
    def responses(self) -> tuple[RegionResponse, ...]:
        """Which of the scene's regions responds to which condition."""
        return self.seat.responses

    @property
    def population(self) -> Population | None:
        """The people, if each subject has a head of their own."""
        return self._light.population

    def replace(
        self,
        *,
        model: Model | None = None,
        timing: Timing | None = None,
        forward: Forward | None = None,
    ) -> "Simulator":
        """Return a copy with some changes, without preparing the rest again.

        Parameters
        ----------
        model : Model | None
            Another model, with the same table of extinction coefficients.
        timing : Timing | None
            Another length or design, with the same conditions and sampling rate.
        forward : Forward | None
            The same montage at another place on the same head.

        Returns
        -------
        Simulator
            The copy.
        """
        new = object.__new__(Simulator)
        changes = vars(new)
        changes.update(vars(self), timing=timing or self.timing)
        if model is not None:
            if model.extinction != self.model.extinction:
                raise ValueError("Another extinction table needs a new Simulator.")
            changes["model"] = _without_physiology(model) if self.background else model
        if forward is not None:
            changes["forward"], changes["seat"] = forward, self._seat(forward)
        return new

    def _output(self, forward: Forward) -> Template:
        source = self._light.fitted(forward.head)
        scale = forward.registration.check_serves(source.probe)
        output = output_template(source, *self.timing[:2], scale)
        real = self.background.recordings if self.background else ()
        bads = [*output.bads, *(name for item in real for name in item.bads)]
        return replace(output, bads=list(dict.fromkeys(bads)))

    def _seat(self, forward: Forward, person: Person | None = None) -> Seat:
        given = self._output(forward), self._measured, self.model.extinction
        return self._activity.seat(*given, forward, self._light.usual, person)

    def seat_of(self, subject: np.random.SeedSequence) -> Seat:
        """Give the montage on a subject's head, tracing photons if it is their own."""
        if self.population is None:
            return self.seat
        if (key := NamedDraws.of(subject).key) not in self._people:
            if len(self._people) >= _PEOPLE_KEPT:
                self._people.clear()
            person, forward = self._light.of_subject(subject)
            self._people[key] = self._seat(forward, person)
        return self._people[key]

    def _piece(self, seed: np.random.SeedSequence, start: int | None) -> Piece | None:
        if self.background is None:
            return None
        if start is None:
            return self.background.draw(self.timing.n_times, stream(seed, "background"))
        last = self.background.recordings[0].od.shape[2] - self.timing.n_times
        return Piece(0, check_count(start, "start", low=0, high=last))

    def draw(
        self,
        rng: RandomState = None,
        *,
        subject: RandomState = None,
        events: Events | None = None,
        start: int | None = None,
        group: Group | None = None,
    ) -> Run:
        """Simulate one run as plain arrays.

        Parameters
        ----------
        rng : int | Generator | SeedSequence | None
            The seed of the run.
        subject : int | Generator | SeedSequence | None
            The seed of the model's parameters, the channels' gains and the optodes'
            coupling. Runs with one ``subject`` share them. By default, ``rng``.
        events : Events | None
            Arrays ``onset``, ``duration`` and ``condition`` in place of the design.
        start : int | None
            The first sample of the background to use. By default a piece is drawn,
            outside ``BAD`` annotations, and the design's timing with it.
        group : Group | None
            What this person shares with others who are recorded at the same time.

        Returns
        -------
        Run
            The components, the cortical truth and all that was drawn.
        """
        return finish([self._steps(rng, subject, events, start, group)])[0]

    def _steps(
        self,
        rng: RandomState,
        subject: RandomState,
        events: Events | None,
        start: int | None = None,
        group: Group | None = None,
    ) -> Steps[Run]:
        seed, (sfreq, n_times, design) = as_seed(rng), self.timing
        subject = None if subject is None else as_seed(subject)
        seat, piece = self.seat_of(subject or seed), self._piece(seed, start)
        background, baseline = None, seat.baseline
        if events is not None:
            design = replace(events, longest=events.longest or design.longest)
        elif isinstance(design, Trials):
            design = design.make_events(n_times / sfreq, stream(seed, "trials"))
        elif piece and start is None:
            # Else the same slow waves would meet the same events in every run.
            design = design.retimed(n_times / sfreq, stream(seed, "trials"))
        if piece and self.background:
            real = self.background.recordings[piece.recording]
            background = real.od[:, :, piece.start : piece.start + n_times]
            baseline = np.where(np.isnan(real.baseline), baseline, real.baseline)
        run = yield from run_steps(
            self.model,
            seat.scene,
            seat.responses,
            design,
            sfreq=sfreq,
            n_times=n_times,
            baseline=baseline,
            seed=seed,
            subject=subject,
            background=background,
            networks=seat.networks,
            group=group,
        )
        run.parameters.update(seat.person)
        if piece and self.background:
            run.parameters["background.recording"] = piece.recording
            run.parameters["background.start"] = piece.start / sfreq
            span = slice(piece.start, piece.start + n_times)
            run = replace(run, read_aux=partial(real.add_aux, run.read_aux, span))
        return run

    def simulate(
        self,
        rng: RandomState = None,
        *,
        subject: RandomState = None,
        events: Events | None = None,
        start: int | None = None,
        group: Group | None = None,
    ) -> Simulation:
        """Simulate one run.

        Parameters
        ----------
        rng, subject : int | Generator | SeedSequence | None
            As in :meth:`draw`.
        events, start, group
            As in :meth:`draw`.

        Returns
        -------
        Simulation
            The recording and its ground truth.
        """
        seed = as_seed(rng)
        subject = None if subject is None else as_seed(subject)
        run = self.draw(seed, subject=subject, events=events, start=start, group=group)
        seat, forward = self.seat_of(subject or seed), self.forward
        if self.population is not None:
            forward = self._light.of_subject(subject or seed)[1]
        template = seat.template
        if self.background and (piece := self._piece(seed, start)):
            marks = self.background.marks(piece, self.timing.n_times)
            template = replace(template, annotations=marks)
        return Simulation(
            template,
            run,
            model=self.model,
            seed=seed,
            subject=subject,
            forward=forward,
            ppf=seat.ppf,
            patterns=seat.patterns,
            method="Monte Carlo" + (", real background" if self.background else ""),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "forward": None}

    def __repr__(self) -> str:
        sfreq, n_times, _ = self.timing
        return (
            f"<Simulator | {len(self.scene.channels)} pairs, {n_times / sfreq:g} s at "
            f"{sfreq:.4g} Hz, model {self.model.name}>"
        )


def output_template(
    template: Template, sfreq: float, n_times: int, scale: float = 1.0
) -> Template:
    """Keep a template's channels and positions, and none of its samples or notes."""
    locs = np.array([ch["loc"][:9] for ch in template.make_info(scale=scale)["chs"]])
    return Template(
        template.probe.scaled(scale),
        list(template.ch_names),
        sfreq,
        n_times=n_times,
        first_samp=round(template.first_samp * sfreq / template.sfreq),
        bads=list(template.bads),
        locs=locs,
    )


def _check_response(model: Model, plan: Plan) -> None:
    stated = [(a.amplitude, a.hrf, a.regressor, a.inverted or None) for _, a in plan]
    explicit = any(value is not None for values in stated for value in values)
    if explicit and not isinstance(model.response, CorticalResponse | None):
        raise ValueError(
            "An Activation's amplitude and hrf need a model whose response is one "
            "Response or PaperResponse. Leave them out, or change the model."
        )


def _without_physiology(model: Model) -> Model:
    """Drop what a real recording has already; a task-locked part it has not."""
    parts = [(slot, part) for slot, _, part in model.parts()]
    return model.replace(
        physiology=[
            p
            for slot, p in parts
            if slot == "physiology" and isinstance(p, ScalpResponse) and p.on_background
        ],
        noise=[
            p
            for slot, p in parts
            if slot == "noise" and not isinstance(p, InstrumentNoise)
        ],
        name=model.name,
    )
