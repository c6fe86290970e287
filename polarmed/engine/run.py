"""Cut a job into pieces of work, and run them on all cores."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from polarmed.engine.fitting import Fitted, Share
from polarmed.engine.outcome import Job, Outcome, Replicates
from polarmed.engine.resampling import resample
from polarmed.engine.testing import infer
from polarmed.engine.threads import Crew, Task
from polarmed.estimators import Estimator
from polarmed.kernels.compile import Floats

# Work is counted in estimated nanoseconds. The estimates only size the pieces.
_PIECE = 40e6
_WORTH_SHARING = 2e6
_CHUNK_BYTES = 16e6
_REPLICATE_STEP = 256  # what the linear bootstrap takes at once

# Compiling is slow and deaf to Ctrl-C, so a kernel's first call is always left to a worker.
_compiled: set[tuple[str, str | None, bool]] = set()


def _in_turn(tasks: Iterable[Task]) -> None:
    for task in tasks:
        task()


def _estimate_work(job: Job, estimator: Estimator) -> tuple[Floats, Floats, Floats]:
    """Each group's work to fit and to resample, and the bytes that it needs meanwhile."""
    n = job.sample.sizes.astype(float)
    terms = sum(len(equation.terms) for equation in job.model.resampled)
    products = sum(len(equation.terms) ** 2 for equation in job.model.resampled)
    n_boot = job.options.n_boot if job.options.bootstraps else 0
    per_row = 0.6 + 0.03 * products + estimator.refit_cost * terms + 10 * len(job.model.scaled)
    drawing = n_boot * (2.0 * len(job.effects.rows) + (0 if job.drawn else per_row) * n)
    fitting = 2000 + estimator.fit_cost * terms * np.minimum(n, 2000 + n / 10)
    return fitting, drawing, 8 * (terms * (n_boot + 4 * n) + 4 * products)


def _chunks(work: Floats, memory: Floats, threads: int) -> Iterator[tuple[slice, bool]]:
    """Runs of groups, each with whether it is one group that the threads should share."""
    total = work.sum()
    shared = (work > max(_WORTH_SHARING, total / (8 * threads))) & (threads > 1)
    piece = min(_PIECE, max(_WORTH_SHARING, total / (8 * threads)))
    load = np.maximum(work / piece, memory / _CHUNK_BYTES)
    alone = shared | (load >= 1)
    starts = np.diff(np.floor(np.cumsum(load) - load), prepend=-1) > 0
    starts |= alone | np.roll(alone, 1)
    for first, last in pairwise([*np.flatnonzero(starts).tolist(), len(work)]):
        yield slice(first, last), bool(shared[first])


def run(job: Job) -> Outcome:
    options, estimator = job.options, job.options.estimator
    outcome = Outcome.empty(job)
    fitting, drawing, memory = _estimate_work(job, estimator)
    work = fitting + drawing

    def analyse(groups: slice, share: Share, sharers: int) -> None:
        with np.errstate(all="ignore"):  # failed groups carry NaN and leftovers until the end
            fitted = Fitted(job, estimator, groups, outcome.take(groups), share, crew.stop)
            crew.advance(fitting[groups].sum())
            replicates = job.replicates.take(groups) if job.replicates else None
            if options.bootstraps and not job.drawn:
                replicates = replicates or Replicates.empty(
                    len(fitted.alive), job.model, options.n_boot
                )
                share(draw_in_pieces(fitted, groups, replicates, sharers))
            if not crew.stop[0]:
                infer(fitted, groups, replicates if options.bootstraps else None)
                if job.row_values is not None:
                    fitted.write_row_values(job.row_values)

    def draw_in_pieces(
        fitted: Fitted, groups: slice, out: Replicates, sharers: int
    ) -> Iterator[Task]:
        cost = drawing[groups].sum()
        step = _REPLICATE_STEP if type(estimator).refit_kernel is None else 1
        piece = _PIECE / 4 if sharers > 1 else _PIECE  # smaller, so that the threads end together
        each = min(math.ceil(cost / (piece * sharers)), options.n_boot // (step * sharers))
        pieces = sharers * max(1, each)

        def draw(first: int, last: int) -> None:
            resample(fitted, groups, first, last, out)
            crew.advance(cost * (last - first) / options.n_boot)

        edges = [options.n_boot * k // pieces for k in range(pieces + 1)]
        return (partial(draw, first, last) for first, last in pairwise(edges))

    kernels = (estimator.name, options.inference, bool(job.model.scaled))
    with Crew(options.n_threads, options.progress, work.sum()) as crew:
        if 0 < work.sum() < _WORTH_SHARING and kernels in _compiled and not options.progress:
            analyse(slice(0, len(work)), _in_turn, 1)  # over before a thread would have started
            return outcome
        chunks = sorted(_chunks(work, memory, crew.size), key=lambda chunk: -work[chunk[0].start])
        crew.finish(
            [
                crew.submit(partial(analyse, groups, crew.share, crew.size), coordinate=True)
                if shared
                else crew.submit(partial(analyse, groups, _in_turn, 1))
                for groups, shared in chunks
            ]
        )
    _compiled.add(kernels)
    return outcome
