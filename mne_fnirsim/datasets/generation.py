"""Datasets in memory, on disk, or a batch at a time."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import count, tee
from typing import TYPE_CHECKING, Unpack

from ..io import TemplateLike
from ..simulation.options import Options, shows_options
from ..utils.checks import check_count
from ..utils.files import PathLike
from ..utils.log import Verbose, log_level, logger, show_progress
from ..utils.parallel import count_workers, run_bounded
from ..utils.seeds import RandomState, read_seed
from .batches import Batch, Target, empty_series, make_batch, place
from .labels import attributes, coordinates, to_xarray
from .reading import read_dataset
from .recipe import KEEP, Recipe
from .settings import check_settings, describe
from .sizes import check_memory, choose_batch_size, chunk_spans, tapered_spans
from .store import check_path, open_store

if TYPE_CHECKING:
    import xarray as xr

_AHEAD = 20  # the batches that a worker may make before they are taken


@shows_options
def simulate_dataset(
    template: TemplateLike = "motor",
    n: int = 100,
    *,
    path: PathLike | None = None,
    kind: str | None = None,
    keep: str | Sequence[str] = KEEP,
    tmin: float | None = None,
    tmax: float | None = None,
    rest: bool | None = None,
    n_subjects: int | None = None,
    batch_size: int | None = None,
    rng: RandomState = None,
    subject: RandomState = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Simulate many labelled fNIRS trials or recordings, with their ground truth.

    Use it to train or test a classifier, a denoiser or a motion-artifact detector.
    Item ``i`` depends on the settings, the seed and ``i``, and not on ``n``,
    ``batch_size`` or the workers.

    Parameters
    ----------
    template : Raw | Info | Recording | path-like | str
        A recording, or the name of a built-in montage. It is not changed.
    n : int
        The number of items.
    path : path-like | None
        A Zarr folder to stream into. The same call resumes it, and a larger ``n``
        extends it. A folder that holds anything else is refused, and so is an ``n``
        that cannot fit on the disk. A store does not grow under a release that
        simulates by another method.
    kind : "trials" | "recordings" | None
        A trial is an epoch with one stimulus, at time zero, of one of the events'
        conditions. A recording has the whole block or event-related design. By
        default trials, unless ``duration`` is given.
    keep : str | list of str
        Any of ``"od"`` (optical density), ``"intensity"``, ``"evoked"`` (the
        haemodynamic response alone), ``"physiology"`` (systemic and superficial
        signals), ``"motion"`` (motion artifacts), ``"noise"`` (instrument noise),
        ``"cortex"`` (cortical ΔHbO and ΔHbR), ``"aux"`` (the auxiliary sensors),
        ``"artifact_mask"`` and ``"parameters"``.
        Labels, events and baseline intensities are always kept.
    tmin, tmax : float | pint.Quantity | None
        Where a trial starts and stops, in seconds from its stimulus. By default 5 s
        before it and 20 s after the longest, or the mean rests of drawn trials.
    rest : bool | None
        Whether trials without a stimulus make a class ``"rest"``. By default they do
        if there are fewer than two conditions.
    n_subjects : int | None
        The number of subjects, who take turns. One subject's items share the model's
        parameters. By default each item has its own.
    batch_size : int | None
        The number of items in a task and in a chunk of a new store. By default, those
        that hold two million samples. A larger value is lowered to ``n``, and to the
        items that fit in 512 MiB.
    rng : int | Generator | SeedSequence | None
        The seed. With None, a store that exists goes on with its own.
    subject : int | Generator | SeedSequence | None
        A seed that makes all items those of one subject.
    n_jobs : int | None
        The number of processes. By default one, or as ``joblib.parallel_config`` says.
    verbose : bool | str | int | None
        MNE's log level.
    **options
        The arguments of :func:`simulate`, such as ``activations``, ``events``,
        ``duration``, ``model`` and ``forward``.

    Returns
    -------
    xarray.Dataset
        ``od`` and the components are changes in optical density (ΔOD) by (item,
        channel, wavelength, time), with the coordinates ``label``, ``subject`` and,
        for trials, ``target``. With ``path``, samples are read when they are used.

    See Also
    --------
    iter_batches : The same items, without keeping them.
    to_epochs : Trials as ``mne.Epochs``.

    Examples
    --------
    Four finger-tapping trials, as a classifier's inputs and targets:

    >>> import mne_fnirsim as fs
    >>> trials = fs.simulate_dataset("motor", 4, tmin=-2, tmax=18, rng=0)
    >>> trials.od.dims
    ('item', 'channel', 'wavelength', 'time')
    >>> X, y = trials.od.values, trials.target.values
    >>> sorted(y.tolist())
    [0, 0, 1, 1]
    """
    from tqdm.auto import tqdm

    n = check_count(n, "n")
    size = None if batch_size is None else check_count(batch_size, "batch_size")
    workers = count_workers(n_jobs)
    folder, header = (None, None) if path is None else check_path(path, n)
    if rng is None and header is not None:
        rng = read_seed(header["seed"])
    with log_level(verbose):
        recipe = Recipe(
            template,
            kind=kind,
            keep=keep,
            tmin=tmin,
            tmax=tmax,
            rest=rest,
            n_subjects=n_subjects,
            rng=rng,
            subject=subject,
            n_jobs=n_jobs,
            **options,
        )
        coords = coordinates(recipe)
        size = choose_batch_size(recipe, size, n)

        def batches(
            spans: Iterable[range], done: int, make: Callable[..., Batch] = make_batch
        ) -> Generator[tuple[range, Batch]]:
            spans, tasks = tee(spans)
            results = run_bounded(make, recipe, tasks, n_jobs=n_jobs, ahead=_AHEAD)
            title, quiet = f"Simulating {recipe.kind}", not show_progress()
            bar = tqdm(desc=title, total=n, initial=done, disable=quiet)
            with closing(results), bar:
                for items, batch in zip(spans, results, strict=True):
                    yield items, batch
                    bar.update(len(items))

        if folder is None:
            remedy = "Pass path= to stream it to disk, or use iter_batches."
            check_memory(recipe, n, "This dataset", remedy)
            if batch_size is None and workers > 1:
                spans = tapered_spans(n, size, workers)
            else:
                spans = chunk_spans(0, n, size)
            whole = empty_series(recipe, n)
            make = partial(make_batch, into=Target(whole))
            with closing(batches(spans, 0, make)) as made:
                for items, batch in made:
                    place(whole, n, items, batch)
            return to_xarray(whole, range(n), coords, attributes(recipe))

        if header is not None and header["n_done"]:
            logger.info(f"{folder} holds {header['n_done']} items already.")
        if header is not None and header["n_done"] >= n:
            check_settings(folder, header, describe(recipe))
        else:
            with open_store(folder, recipe, n, size) as store:
                spans = chunk_spans(store.n_done, n, store.batch_size)
                with closing(batches(spans, store.n_done)) as made:
                    for items, batch in made:
                        store.write(items, batch)
    return read_dataset(folder, partial=True).isel(item=slice(n))


@shows_options
def iter_batches(
    template: TemplateLike = "motor",
    n: int | None = None,
    *,
    batch_size: int = 32,
    start: int = 0,
    kind: str | None = None,
    keep: str | Sequence[str] = KEEP,
    tmin: float | None = None,
    tmax: float | None = None,
    rest: bool | None = None,
    n_subjects: int | None = None,
    rng: RandomState = None,
    subject: RandomState = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Unpack[Options],
) -> Iterator[xr.Dataset]:
    """Simulate labelled trials or recordings a batch at a time, for a training loop.

    Memory stays bounded, and nothing is written to disk.

    Parameters
    ----------
    template : Raw | Info | Recording | path-like | str
        A recording, or the name of a built-in montage. It is not changed.
    n : int | None
        The number of items. None never stops.
    batch_size : int
        The number of items in a batch. The last may have fewer. A batch that cannot
        fit in memory is refused.
    start : int
        The first item, to go on from a checkpoint or to give each loader its share.
    kind, keep, tmin, tmax, rest, n_subjects, rng, subject
        As in :func:`simulate_dataset`.
    n_jobs : int | None
        The number of processes. By default one, or as ``joblib.parallel_config`` says.
    verbose : bool | str | int | None
        MNE's log level.
    **options
        The arguments of :func:`simulate`.

    Returns
    -------
    iterator of xarray.Dataset
        The items that :func:`simulate_dataset` gives with these settings, in order.

    Examples
    --------
    >>> import mne_fnirsim as fs
    >>> for batch in fs.iter_batches("motor", 5, batch_size=3, rng=0):
    ...     noisy, clean = batch.od.values, batch.evoked.values
    ...     print(batch["item"].values)
    [0 1 2]
    [3 4]
    """
    size = check_count(batch_size, "batch_size")
    start = check_count(start, "start", low=0)
    stop = None if n is None else start + check_count(n, "n")
    count_workers(n_jobs)
    with log_level(verbose):
        recipe = Recipe(
            template,
            kind=kind,
            keep=keep,
            tmin=tmin,
            tmax=tmax,
            rest=rest,
            n_subjects=n_subjects,
            rng=rng,
            subject=subject,
            n_jobs=n_jobs,
            **options,
        )
    size = size if stop is None else min(size, stop - start)
    check_memory(recipe, size, f"A batch of {size:,} items", "Lower batch_size.")
    coords, attrs = coordinates(recipe), attributes(recipe)

    def spans() -> Iterator[range]:
        for i in count(start, size) if stop is None else range(start, stop, size):
            yield range(i, min(i + size, stop or i + size))

    made = run_bounded(make_batch, recipe, spans(), n_jobs=n_jobs, ahead=4, idle=True)
    return (
        to_xarray(batch, items, coords, attrs)
        for items, batch in zip(spans(), made, strict=True)
    )
