"""Several people who are recorded at the same time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ..io import TemplateLike
from ..io.snirf import write_snirf
from ..signals import Model, Trials
from ..signals.stages import Group
from ..utils.checks import check_count, check_number
from ..utils.files import PathLike
from ..utils.log import Verbose, log_level
from ..utils.seeds import NamedDraws, RandomState, as_seed, child, stream
from .networks import Network
from .options import Options, check_options, shows_options
from .result import Simulation
from .simulator import Simulator

#: The arguments of which each person may have their own.
_PERSONAL = ("activations", "model", "head", "forward")
#: The parameters that must be the same for people to do a thing together.
_IN_STEP = {"breathing": ("frequency", "width"), "motion": ("cap_rate",)}


class Hyperscan(list[Simulation]):
    """The list of simulations, one for each person, of :func:`simulate_hyperscanning`.

    Examples
    --------
    >>> import mne_fnirsim as fs
    >>> people = fs.simulate_hyperscanning("motor", duration=60, rng=0)
    >>> raws = [person.to_raw() for person in people]
    >>> people.to_snirf("dyad.snirf").name
    'dyad.snirf'
    """

    def to_snirf(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write one SNIRF file with a ``/nirs`` group for each person.

        Parameters
        ----------
        path : path-like
            A file that ends in ``.snirf``.
        overwrite : bool
            Whether to replace a file that exists.

        Returns
        -------
        Path
            The file.
        """
        return write_snirf([person.export() for person in self], path, overwrite)


class GroupSimulator:
    """A simulator for each person, and what they do together."""

    def __init__(
        self,
        template: TemplateLike,
        n_people: int,
        *,
        breathing_together: float = 0.0,
        moving_together: float = 0.0,
        **options: Any,
    ) -> None:
        check_options(options)
        n = check_count(n_people, "n_people", low=2, high=100)
        shares = {
            "breathing": check_number(
                breathing_together, "breathing_together", low=0, high=1
            ),
            "motion": check_number(moving_together, "moving_together", low=0, high=1),
        }
        self.together = {name: share for name, share in shares.items() if share}
        each = {k: for_each(options.pop(k), n, k) for k in _PERSONAL if k in options}
        networks = _between(options.pop("networks", None), n)
        self.people = [
            Simulator(
                template,
                networks=networks,
                person=i,
                **options,
                **{name: values[i] for name, values in each.items()},
            )
            for i in range(n)
        ]
        for name in self.together:
            if not all(_can_join(person.model, name) for person in self.people):
                raise ValueError(
                    f"Doing it together needs the default model's part {name!r} in "
                    "every person's model, and a background takes the place of "
                    "breathing. Use another model, or leave the argument out."
                )

    def simulate(
        self,
        seed: np.random.SeedSequence,
        subjects: Sequence[RandomState] | None = None,
        change: Callable[[Model], Model] = lambda model: model,
    ) -> Hyperscan:
        """Simulate everyone once, on one design, after a ``change`` of the models."""
        first, n = self.people[0], len(self.people)
        if not isinstance(subjects, list | tuple | None):
            raise TypeError(
                "One subject seed would make everyone the same person. Pass a list "
                "with one for each."
            )
        seeds = [
            child(seed, 1, i) if subject is None else as_seed(subject)
            for i, subject in enumerate(for_each(subjects, n, "subject"))
        ]
        sfreq, n_times, design = first.timing
        if isinstance(design, Trials):
            design = design.make_events(n_times / sfreq, stream(seed, "trials"))
        elif first.background:
            design = design.retimed(n_times / sfreq, stream(seed, "trials"))
        pace = {k: first.model[k].draw(NamedDraws.of(seeds[0])) for k in self.together}
        found = Hyperscan()
        for i, person in enumerate(self.people):
            model = person.model
            for name, part in pace.items():
                model = model.update(
                    name, **{k: getattr(part, k) for k in _IN_STEP[name]}
                )
            found.append(
                person.replace(model=change(model)).simulate(
                    child(seed, 0, i),
                    subject=seeds[i],
                    events=design,
                    group=Group(seed, self.together),
                )
            )
        return found


def _can_join(model: Model, name: str) -> bool:
    return name in model and all(hasattr(model[name], key) for key in _IN_STEP[name])


def for_each(value: Any, n: int, name: str) -> list[Any]:
    """Give one value for each person, of a list or of one for all."""
    if not isinstance(value, list | tuple):
        return [value] * n
    if len(value) != n:
        raise ValueError(
            f"{name} has {len(value)} values for {n} people. Give one each."
        )
    return list(value)


def _between(networks: Any, n: int) -> Any:
    """Check the people of networks, and give everyone those that name none."""
    networks = [networks] if isinstance(networks, Network) else networks or []
    found = []
    for network in networks:
        regions = getattr(network, "regions", ())
        people = [item[0] for item in regions if isinstance(item, tuple | list)]
        if regions and not people:
            found += [
                replace(network, regions=[(i, k) for k in regions]) for i in range(n)
            ]
        elif len(people) < len(regions) or max(people, default=0) >= n:
            raise ValueError(
                f"Each region of a network between people is (person, region), with a "
                f"person from 0 to {n - 1}, unlike those of {regions}."
            )
        else:
            found.append(network)
    return found


@shows_options
def simulate_hyperscanning(
    template: TemplateLike = "motor",
    n_people: int = 2,
    *,
    breathing_together: float = 0.0,
    moving_together: float = 0.0,
    rng: RandomState = None,
    subject: Sequence[RandomState] | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Unpack[Options],
) -> Hyperscan:
    """Simulate people who are recorded together, on one design.

    Each has a body of their own, and they are coupled only where you say: between their
    cortices by ``networks``, by the task that they share, and by the two confounds
    below. With ``head=Population()`` each has a head of their own too.

    Parameters
    ----------
    template : Raw | Info | Recording | path-like | str
        The montage that each of them wears.
    n_people : int
        The number of people.
    breathing_together : float
        The correlation of their breathing, from 0 to 1. Above 0 they all breathe at
        the first person's rate.
    moving_together : float
        The share of their head movements that they make at the same moment.
    rng : int | Generator | SeedSequence | None
        The seed.
    subject : list | None
        A subject's seed for each person, to record the same people again.
    n_jobs : int | None
        The number of cores for the forward models. By default, all.
    verbose : bool | str | int | None
        MNE's log level.
    **options
        The arguments of :func:`simulate`. A region of ``networks`` is
        ``(person, region)``, from person 0; a network that names no person is in each
        of them, uncoupled. ``activations``, ``model``, ``head`` and ``forward`` may be
        lists with one for each person. Pass ``events=[]`` for no task.

    Returns
    -------
    Hyperscan
        A list of :class:`Simulation`, which can be written as one SNIRF file.

    Examples
    --------
    >>> import mne_fnirsim as fs
    >>> bond = fs.Network([(0, "Precentral_L"), (1, "Precentral_L")], 0.7, lags=[0, 2])
    >>> leader, follower = fs.simulate_hyperscanning(networks=[bond], events=[], rng=0)
    >>> follower.run.regions
    ('Precentral_L',)
    """
    seed = as_seed(rng)
    with log_level(verbose):
        group = GroupSimulator(
            template,
            n_people,
            breathing_together=breathing_together,
            moving_together=moving_together,
            n_jobs=n_jobs,
            **options,
        )
        return group.simulate(seed, subject)
