# SPDX-License-Identifier: GPL-3.0-or-later
"""Running many independent jobs on every core or on a Dask cluster, and resuming."""

import contextlib
import functools
import hashlib
import json
import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

import threadpoolctl

from .. import __version__
from ..errors import NearfarError
from ..io.files import write_text

_Results = Generator[tuple[str, Any], None, None]


class Job(NamedTuple):
    """The arguments hold the seed, so the result is the same wherever and whenever it runs."""

    function: Callable[..., Any]
    arguments: dict[str, Any]

    @property
    def key(self) -> str:
        identity = json.dumps([__version__, self.function.__name__, self.arguments], sort_keys=True)
        return hashlib.sha256(identity.encode()).hexdigest()[:32]


def _perform(job: Job) -> Any:
    with threadpoolctl.threadpool_limits(1):
        return json.loads(json.dumps(job.function(**job.arguments)))


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _on_this_machine(jobs: dict[str, Job], workers: int | None) -> _Results:
    # Forking would copy GNU Radio's and BLAS's locks without their threads.
    context = multiprocessing.get_context("spawn")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    pool = futures.ProcessPoolExecutor(workers or cores, context, _ignore_interrupts)
    try:
        keys = {pool.submit(_perform, job): key for key, job in jobs.items()}
        for future in futures.as_completed(keys):
            yield keys[future], future.result()
    except BaseException:
        for process in context.active_children():
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _on_a_cluster(jobs: dict[str, Job], address: str) -> _Results:
    try:
        import distributed
    except ImportError:
        raise NearfarError("--scheduler needs Dask: python3 -m pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise NearfarError(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        # Passed as an argument, a tuple that starts with a function would be called by Dask.
        keys = {
            client.submit(functools.partial(_perform, job), pure=False): key
            for key, job in jobs.items()
        }
        for future in distributed.as_completed(keys):
            yield keys[future], future.result()


def run_jobs(
    jobs: Sequence[Job],
    cache: Path,
    on_done: Callable[[int, int], None],
    scheduler: str | None = None,
    workers: int | None = None,
) -> dict[str, Any]:
    """Results by job key. Each is kept in `cache` as it arrives, and not computed again."""
    cache.mkdir(exist_ok=True)
    unique = {job.key: job for job in jobs}
    results = {}
    for key in unique:
        with contextlib.suppress(OSError, ValueError):
            results[key] = json.loads((cache / f"{key}.json").read_text())
    missing = {key: job for key, job in unique.items() if key not in results}
    on_done(len(results), len(unique))
    if missing:
        finished = (
            _on_a_cluster(missing, scheduler) if scheduler else _on_this_machine(missing, workers)
        )
        with contextlib.closing(finished):
            for key, result in finished:
                write_text(cache / f"{key}.json", json.dumps(result))
                results[key] = result
                on_done(len(results), len(unique))
    return results
