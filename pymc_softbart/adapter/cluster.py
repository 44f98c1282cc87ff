"""Chains, or many fits, on a Dask cluster."""

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import xarray as xr

from ..support.numbers import check_count
from . import compat
from .tuned import read_tuned, with_tuned

_ONE_JOB_AT_A_TIME = threading.Lock()  # PyTensor's compiler is not thread-safe
_LOCAL_ONLY = ("cores", "mp_ctx", "trace", "callback", "return_inferencedata", "model")


def sample_on_cluster(
    client: Any,
    model: pm.Model | Sequence[pm.Model],
    *,
    chains: int = 4,
    random_seed: Any = None,
    **sample_kwargs: Any,
) -> Any:
    """Run `pm.sample` with each chain as a task on a Dask cluster.

    For a model with a SoftBART term, the draws equal those of a local `pm.sample` with the same
    arguments, given the same package versions and kind of CPU.

    Parameters
    ----------
    client : distributed.Client
        Its workers need pymc-softbart. Each worker process runs one chain at a time.
    model : pm.Model or sequence of pm.Model
    chains : int
        Chains for each model.
    random_seed : int or Generator, optional
        As for `pm.sample`. Every model gets the same one.
    **sample_kwargs
        For `pm.sample`, such as `draws`, `tune`, `var_names` or `initvals`.

    Returns
    -------
    DataTree or InferenceData, or a list of them
        One trace with all chains for each model.
    """
    is_many = isinstance(model, Sequence)
    models = list(model) if is_many else [model]
    if not hasattr(client, "submit") or not all(isinstance(each, pm.Model) for each in models):
        raise TypeError("Pass a distributed.Client, and then a pm.Model or a list of them.")
    if refused := [name for name in _LOCAL_ONLY if name in sample_kwargs]:
        raise TypeError(f"These arguments of pm.sample do not apply on a cluster: {refused}.")
    check_count("chains", chains, 1, 10_000)
    starts = sample_kwargs.get("initvals")
    if isinstance(starts, Sequence) and len(starts) != chains:
        raise ValueError(f"`initvals` has {len(starts)} entries, but there are {chains} chains.")

    futures = []
    try:
        for each in models:
            jobs = list(enumerate(compat.chain_seeds(random_seed, chains)))
            futures.append(_submit(client, partial(_sample_chain, each, sample_kwargs), jobs))
        traces = [_join_chains(client.gather(tasks)) for tasks in futures]
    finally:
        client.cancel([task for tasks in futures for task in tasks])
    if sample_kwargs.get("compute_convergence_checks", True) and not sample_kwargs.get("quiet"):
        for trace, each in zip(traces, models, strict=True):
            compat.log_convergence(trace, each)
    return traces if is_many else traces[0]


def run_on_cluster(client: Any, function: Callable[..., Any], jobs: Sequence[Any]) -> Iterator[Any]:
    """``function(*job)`` for each job, in order. All are queued at once, and may sample.

    The function travels once, so bind to it whatever is large and common to the jobs.
    """
    if not hasattr(client, "submit"):
        raise TypeError(f"`client` must be a distributed.Client, not a {type(client).__name__}.")
    futures = _submit(client, function, jobs)
    try:
        for future in futures:
            yield future.result()
    finally:
        client.cancel(futures)


def _submit(client: Any, function: Callable[..., Any], jobs: Sequence[Any]) -> list[Any]:
    """The function goes as bytes, so that each job gets a copy of its own.

    They are a task, and no scattered data, so that the scheduler still has them if a worker dies.
    """
    content = client.submit(bytes, cloudpickle.dumps(function), pure=False)
    return [client.submit(_run_job, content, *job, pure=False) for job in jobs]


def _run_job(function: bytes, *arguments: Any) -> Any:
    with _ONE_JOB_AT_A_TIME:
        return cloudpickle.loads(function)(*arguments)


def _join_chains(traces: list[Any]) -> Any:
    """One trace from traces of one chain each."""
    chains = [compat.groups_of(trace) for trace in traces]
    groups = dict(chains[0])
    for name, first in chains[0].items():
        if "chain" in first.dims:
            parts = [chain[name] for chain in chains]
            joined = xr.concat(parts, "chain", data_vars="minimal", join="exact")
            groups[name] = joined.assign_coords(chain=np.arange(len(parts)))
    if tuned := {n: each for n, trace in enumerate(traces) for each in read_tuned(trace).values()}:
        groups["constant_data"] = with_tuned(groups["constant_data"], tuned)
    return compat.as_trace(groups)


def _sample_chain(model: pm.Model, options: dict[str, Any], chain: int, seed: Any) -> Any:
    options = options | {"progressbar": False, "compute_convergence_checks": False}
    if isinstance(options.get("initvals"), Sequence):
        options["initvals"] = options["initvals"][chain]
    with model:
        return pm.sample(chains=1, cores=1, random_seed=seed, **options)
