"""Running one piece of work for each person: here, in worker processes, or on a Dask cluster.

Neither the order nor the place changes a result.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from bci.errors import InputError
from bci.spelling import option

_R = TypeVar("_R")
_MAX_JOBS = 256
_TIMEOUT = 10  # seconds, for the scheduler and for its first worker


def _on_cluster(work: Callable[..., _R], arguments: Sequence[tuple[Any, ...]], address: str) -> Iterator[_R]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"{option('dask')} needs Dask. Install it with: pip install 'hybrid-bci[dask]'") from None
    try:
        client = Client(address, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({error}). Start one, or use {option('jobs')}."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, _TIMEOUT)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at '{address}' has no worker. Start one with 'dask worker'."
            ) from None
        futures = [client.submit(work, *person, pure=False) for person in arguments]
        for future in futures:
            yield future.result()


def run_for_each_person(
    work: Callable[..., _R], arguments: Sequence[tuple[Any, ...]], jobs: int, dask: str | None
) -> Iterator[_R]:
    """Call ``work`` with each tuple of ``arguments``, and give the results in that order.

    ``jobs`` is the number of processes, where -1 takes every core. ``dask`` is a scheduler's address to use instead.
    """
    if not (jobs == -1 or 1 <= jobs <= _MAX_JOBS):
        raise InputError(f"{option('jobs')} must be from 1 to {_MAX_JOBS}, or -1 for every core; got {jobs}.")
    if dask is not None:
        return _on_cluster(work, arguments, dask)
    from joblib import Parallel, delayed, effective_n_jobs

    pool = Parallel(min(effective_n_jobs(jobs), len(arguments)), return_as="generator")
    return iter(pool(delayed(work)(*person) for person in arguments))
