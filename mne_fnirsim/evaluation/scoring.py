"""Running pipelines on the same simulations."""

import warnings
from collections.abc import Mapping
from contextlib import closing
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..io import TemplateLike
from ..io.events import match_condition
from ..signals.serialize import callable_name
from ..simulation import Simulator
from ..simulation.hyperscanning import GroupSimulator
from ..simulation.options import Options, check_options, shows_options
from ..utils.checks import check_count, check_number, match_name
from ..utils.log import Verbose, log_level, show_progress
from ..utils.parallel import count_workers, run_jobs
from ..utils.seeds import RandomState, as_seed
from .bench import Bench, Pipeline, run_once
from .bootstrap import as_evidence
from .scores import Scores

_FEW_PIECES = 3


@shows_options
def score(
    pipeline: Pipeline | Mapping[str, Pipeline],
    template: TemplateLike = "motor",
    *,
    n: int = 20,
    condition: str | None = None,
    statistic: str = "auto",
    alpha: float = 0.05,
    threshold: float | None = None,
    ppf: float | None = None,
    reference: Pipeline | None = None,
    n_people: int = 1,
    breathing_together: float = 0.0,
    moving_together: float = 0.0,
    rng: RandomState = None,
    subject: RandomState = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Unpack[Options],
) -> Scores:
    """Run analysis pipelines on the same simulations, and score them by the truth.

    Parameters
    ----------
    pipeline : callable | dict of callable
        A function, or several by name. It takes a Raw of intensities with the events,
        which it may change. It returns either a cleaned Raw, or a statistic for each
        channel: a dict or Series by channel name, a table with ``ch_name`` and
        ``p_value`` or ``t``, or an array in the order of the input's pairs or
        channels. The second kind also gets each run without its response. Or it
        returns a connectivity matrix: a square DataFrame by channel name, or an array
        in the order of all pairs or of the long ones. Or it returns an image: an array
        on ``head.cortex``, or a DataArray on ``vertex`` as Cedalion gives it.
    template : Raw | Info | Recording | path-like | str
        A recording, or the name of a built-in montage. It is not changed.
    n : int
        The number of runs, at least 2.
    condition : str | None
        The condition that a statistic tests or an image shows, so that only its
        channels and regions count as active. By default those of any condition do.
    statistic : "auto" | "p" | "z" | "greater"
        A p-value, a z or t of either sign, or a value that is larger where there is
        activity. ``"auto"`` goes by a Series' or column's name, and else takes values
        that all lie from 0 to 1 as p, and others as z. Booleans are decisions.
    alpha : float
        The false-positive rate that a test claims.
    threshold : float | None
        Where a statistic counts as a detection. By default ``alpha`` for p, and
        otherwise the normal quantile that belongs to it.
    ppf : float | None
        The DPF of the pipelines' ``beer_lambert_law``. By default 6, or on a head with
        an age that of the age, which is ``Simulation.ppf``.
    reference : callable | None
        What to do to the clean twin before a cleaned Raw is compared with it. By
        default it is only converted to the output's type. For connectivity, the
        function that gives the true matrix from a recording of the cortex alone; by
        default Pearson's correlation.
    n_people : int
        With 2, a pipeline takes a list of two Raws, and returns the connectivity of the
        first person's channels (rows) with the second's (columns).
    breathing_together, moving_together : float
        For two people; see :func:`simulate_hyperscanning`.
    rng, subject : int | Generator | SeedSequence | None
        The seed, and one that makes all runs those of one subject.
    n_jobs : int | None
        The number of processes. By default one, or as ``joblib.parallel_config`` says.
    verbose : bool | str | int | None
        MNE's log level. Within the pipelines it is ``"warning"``.
    **options
        The arguments of :func:`simulate`, such as ``activations``, ``duration`` and
        ``model``.

    Returns
    -------
    Scores
        Tables with confidence intervals, and a plot.

    Examples
    --------
    >>> import mne_fnirsim as fs
    >>> from mne.preprocessing.nirs import beer_lambert_law, optical_density
    >>> def plain(raw):
    ...     return beer_lambert_law(optical_density(raw), ppf=6)
    >>> fs.score(plain, "motor", n=3, duration=70, rng=0, verbose=False)
    <Scores | plain; 3 runs>
    """
    from tqdm.auto import tqdm

    pipelines = _named(pipeline)
    n = check_count(n, "n", low=2)
    statistic = match_name(statistic, ("auto", "p", "z", "greater"), "statistic")
    alpha = check_number(alpha, "alpha", positive=True, high=0.5)
    ppf = None if ppf is None else check_number(ppf, "ppf", positive=True)
    n_people = check_count(n_people, "n_people", high=2)
    if n_people == 1 and (breathing_together or moving_together):
        raise ValueError("It takes two to breathe or move together. Pass n_people=2.")
    if threshold is not None:
        threshold = check_number(threshold, "threshold")
    if reference is not None and not callable(reference):
        raise TypeError(f"reference must be a function of a Raw, not {reference!r}.")
    check_options(options)
    count_workers(n_jobs)
    seed = as_seed(rng)

    by_run: list[pd.DataFrame] = []
    found: dict[str, list[pd.DataFrame]] = {name: [] for name in pipelines}
    with log_level(verbose):
        prepared: Simulator | GroupSimulator
        if n_people == 1:
            prepared = Simulator(template, n_jobs=n_jobs, **options)
            subject = None if subject is None else as_seed(subject)
        else:
            prepared = GroupSimulator(
                template,
                n_people,
                breathing_together=breathing_together,
                moving_together=moving_together,
                n_jobs=n_jobs,
                **options,
            )
        bench = Bench(pipelines, prepared, seed, subject, None, ppf, reference)
        simulator = bench.first
        if condition is not None:
            driven = [source.condition for source in simulator.responses]
            known = [*simulator.timing.conditions, *driven]
            bench.condition = match_condition(condition, known)
        channels = bench.channels(simulator.seat)
        jobs = run_jobs(run_once, bench, range(n), n_jobs=n_jobs, prefer="processes")
        with closing(jobs):
            for own, result in tqdm(jobs, "Scoring", n, disable=not show_progress()):
                for name, table in bench.score_images(len(by_run), result):
                    found[name].append(table)
                by_run.append(own)

    runs = []
    for name, tables in found.items():
        if len({"value" in table for table in tables}) > 1:
            raise ValueError(f"{name!r} returned a Raw for some runs only.")
        said = dict(tables[0].attrs)
        gain = np.median([table.attrs.get("gain", 1) for table in tables])
        for table in tables:
            table.attrs = {}
        table = pd.concat(tables, ignore_index=True)
        if "value" in table:
            kind = said["statistic"]
            if statistic != "auto" and kind != "decision":
                kind = statistic
            table = as_evidence(name, table, kind, alpha, threshold)
        elif gain > 3:
            warnings.warn(
                f"{name!r} returns {gain:.0f} times the haemoglobin that "
                f"ppf={ppf or simulator.seat.ppf:g} gives, so its rmse is misleading. "
                "Pass the pipeline's own ppf=.",
                RuntimeWarning,
                stacklevel=2,
            )
        table.insert(0, "pipeline", name)
        runs.append(table)
    independent = None
    if simulator.background:
        independent = simulator.background.independent(simulator.timing.n_times)
        if independent < _FEW_PIECES:
            warnings.warn(
                f"The background holds only {independent:.1f} runs' worth of data, "
                "which makes the intervals wide whatever n is. Pass a list of "
                "backgrounds, or a shorter duration=.",
                RuntimeWarning,
                stacklevel=2,
            )
    return Scores(
        pd.concat(runs, ignore_index=True), channels, alpha, independent, by_run
    )


def _named(pipeline: Any) -> dict[str, Pipeline]:
    if callable(pipeline):
        return {callable_name(pipeline): pipeline}
    functions = pipeline.values() if isinstance(pipeline, Mapping) else ()
    if functions and all(map(callable, functions)):
        return {str(name): function for name, function in pipeline.items()}
    raise TypeError(
        "pipeline must be a function of a Raw, or a dict of such functions by name, "
        f"not {pipeline!r}."
    )
