"""One piece of work for each person, here or on a Dask cluster. Neither the order nor the place changes a result."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from bci.errors import InputError

_R = TypeVar("_R")
_MOST_JOBS, _WAIT = 256, 10


def _on_cluster(work: Callable[..., _R], arguments: Sequence[tuple[Any, ...]], address: str) -> Iterator[_R]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask. Install it with: pip install 'hybrid-bci[dask]'") from None
    try:
        client = Client(address, timeout=_WAIT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at '{address}' ({error}). Start one, or use --jobs.") from None
    with client:
        try:
            client.wait_for_workers(1, _WAIT)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at '{address}' has no worker. Start one with 'dask worker'."
            ) from None
        for future in [client.submit(work, *own, pure=False) for own in arguments]:
            yield future.result()


def each(work: Callable[..., _R], arguments: Sequence[tuple[Any, ...]], jobs: int, dask: str | None) -> Iterator[_R]:
    """The results in the order of ``arguments``. ``jobs`` of -1 takes every core."""
    if not (jobs == -1 or 1 <= jobs <= _MOST_JOBS):
        raise InputError(f"--jobs must be from 1 to {_MOST_JOBS}, or -1 for every core; got {jobs}.")
    if dask is not None:
        return _on_cluster(work, arguments, dask)
    from joblib import Parallel, delayed, effective_n_jobs

    pool = Parallel(min(effective_n_jobs(jobs), len(arguments)), return_as="generator")
    return iter(pool(delayed(work)(*own) for own in arguments))
