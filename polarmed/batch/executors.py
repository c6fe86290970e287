"""Run shards here or on a Dask cluster, and show how far they are."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from polarmed.batch.shards import ShardTask
from polarmed.checks import show
from polarmed.engine.threads import is_interactive, progress_bar
from polarmed.errors import PolarmedError, SpecError

_CONNECT_SECONDS = 15


class ClusterError(PolarmedError):
    """The scheduler cannot be reached, or a shard keeps killing its workers."""


@contextlib.contextmanager
def show_progress(wanted: bool | None, done: int, total: int) -> Iterator[Callable[[], object]]:
    """A bar on a terminal. Elsewhere, if asked for, a line for each hundredth."""
    if wanted is not False and is_interactive():
        with progress_bar(total=total, initial=done, unit="shard") as bar:
            yield bar.update
        return

    def advance() -> None:
        nonlocal done
        done += 1
        if wanted and 100 * done // total > 100 * (done - 1) // total:
            print(f"polarmed: {done} of {total} shards done", file=sys.stderr, flush=True)

    if wanted and done:
        print(f"polarmed: keeping {done} of {total} finished shards", file=sys.stderr, flush=True)
    yield advance


@contextlib.contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A Dask client, or None for this process. A caller's client is left open."""
    if scheduler is None or hasattr(scheduler, "scheduler_info"):
        yield scheduler
        return
    if not isinstance(scheduler, str):
        raise SpecError(f"scheduler={show(scheduler)} is neither an address nor a Dask Client.")
    try:
        from distributed import Client
    except ImportError:
        raise SpecError("scheduler needs Dask. Install polarmed with its 'dask' extra.") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client


def run_shards(
    task: ShardTask, shards: Sequence[int], client: Any, advance: Callable[[], object]
) -> None:
    if client is None:
        for shard in shards:
            task(shard)
            advance()
        return
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    # Dask runs a shard on each worker thread, and repeats a shard whose worker dies.
    task = replace(
        task, plan=task.plan.but(n_threads=task.plan.options.n_threads or 1, progress=False)
    )
    futures = [
        client.submit(task, shard, key=f"polarmed-{task.scratch.name}-{shard}") for shard in shards
    ]
    try:
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()
            advance()
    except (KilledWorker, CancelledError, OSError) as error:
        raise ClusterError(
            f"The cluster failed: {error}. Finished shards are kept; run again to resume."
        ) from None
    finally:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            client.cancel(futures)
