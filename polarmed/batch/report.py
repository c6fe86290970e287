"""A job's report, without the whole input in memory."""

import inspect
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from polarmed.batch.follow_ups import FollowUps
from polarmed.batch.inputs import place_of
from polarmed.batch.settings import JobSettings
from polarmed.files import writing
from polarmed.results import across_groups
from polarmed.results.tables import BUILDERS
from polarmed.results.view import ResultView
from polarmed.store.buckets import Bucket


class ShardedView(ResultView):
    """A job's result as a report reads it. A group's rows are fetched when the group is taken."""

    __slots__ = ("_job", "_taken")
    _job: FollowUps
    _taken: dict[tuple[int, ...], ResultView]

    def __init__(self, job: FollowUps) -> None:
        super().__init__(job.outline)
        object.__setattr__(self, "_job", job)
        object.__setattr__(self, "_taken", {})

    def _table(self, name: str) -> pl.DataFrame:
        if name not in self._tables:
            self._tables[name] = self._job.gather(name, BUILDERS[name])
        return self._tables[name].clone()

    def _keys(self) -> pl.DataFrame:
        return self.groups[:, : self._job.n_keys]

    def group(self, key: Any) -> Any:
        return self.take([across_groups.find_group(self._keys(), key, "group")])

    def take(self, positions: Sequence[int]) -> Any:
        chosen = tuple(positions)
        if chosen not in self._taken:
            distinct, order = np.unique(np.array(chosen, np.int64), return_inverse=True)
            analysis = self._job.shards.analyse_groups(self._keys()[distinct])
            self._taken[chosen] = ResultView(analysis.take(order))
        return self._taken[chosen]

    def adjust(self, method: str = "bh", *, on: str = "p_joint") -> pl.DataFrame:
        return self._job.adjust(method, on)

    def heterogeneity(self) -> pl.DataFrame:
        return self._job.heterogeneity()

    def compare(self, reference: Any = None) -> pl.DataFrame:
        return self._job.compare()  # a report is given the job's own reference


def _shard_by_shard(name: str) -> Callable[..., pl.DataFrame]:
    def gathered(self: ShardedView, *arguments: Any, **options: Any) -> pl.DataFrame:
        return self._job.compute(
            lambda part: getattr(ResultView(part), name)(*arguments, **options)
        )

    return gathered


# Every other method that gives a table works group by group. Inherited, it would see no groups.
for _name, _method in inspect.getmembers(ResultView, inspect.isfunction):
    if _method.__annotations__.get("return") is pl.DataFrame and _name not in vars(ShardedView):
        setattr(ShardedView, _name, _shard_by_shard(_name))


def view_of(job: FollowUps) -> ResultView:
    return ShardedView(job) if job.n_keys else ResultView(job.shards.analyse(0))


def write_report(result: ResultView, settings: JobSettings) -> None:
    from polarmed.reports.page import write_report as write_page

    target = place_of(settings, "report")
    if not isinstance(target, Bucket):
        write_page(result, Path(target.root), settings.get("reference"))
        return
    with tempfile.TemporaryDirectory() as folder:
        page = write_page(result, Path(folder, "report.html"), settings.get("reference"))
        with writing(target.root):
            target.write("", page.read_bytes())
