"""The tables across groups, and the report, without the whole input in memory."""

import tempfile
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from polarmed.batch.inputs import place_of
from polarmed.batch.ledger import Ledger
from polarmed.batch.settings import JobSettings
from polarmed.batch.shards import Shards, analyse_rows
from polarmed.batch.task import count_clusters
from polarmed.engine.analysis import Analysis
from polarmed.errors import warn
from polarmed.files import writing
from polarmed.frames.keys import find_groups, hash_keys
from polarmed.results import across_groups, discoveries
from polarmed.results.tables import BUILDERS
from polarmed.results.view import ResultView
from polarmed.store.buckets import Bucket
from polarmed.store.manifest import CLUSTERS, DIFFERENCES, JOINT_TESTS, Manifest
from polarmed.store.parts import Part, in_key_order, scan_parts
from polarmed.store.places import Place


def _reference_key(settings: JobSettings, keys: pl.DataFrame) -> pl.DataFrame:
    return keys[across_groups.find_group(keys, settings.get("reference"), "reference")]


def check_comparison(settings: JobSettings, keys: pl.DataFrame) -> None:
    """Refuse what the keys of all groups show to be impossible."""
    reference = settings.get("reference")
    if reference is not None:
        _reference_key(settings, keys)
    across_groups.check_pairs(keys.height if reference is None else min(keys.height, 2))


def with_pieces(
    manifest: Manifest, earlier: Manifest | None, settings: JobSettings, shards: Shards
) -> Manifest:
    """Add what each shard has to give to the whole tables, having checked that they can be made."""
    reported = settings.get("report") and manifest["by"]
    wanted = {
        JOINT_TESTS: settings.get("adjust") or reported,
        CLUSTERS: (settings.get("heterogeneity") or reported) and manifest["options"]["cluster"],
        DIFFERENCES: settings.get("reference") is not None,
    }
    manifest = manifest | {"pieces": [piece for piece, needed in wanted.items() if needed]}
    if not settings.get("compare"):
        return manifest
    if (
        earlier is not None
        and all(earlier[key] == manifest[key] for key in ("digests", "input"))
        and all(
            earlier["options"].get(k) == manifest["options"].get(k)
            for k in ("compare", "reference")
        )
    ):
        return manifest | {"reference_shard": earlier["reference_shard"]}
    keys = shards.dealt.keys
    check_comparison(settings, keys)
    if wanted[DIFFERENCES]:
        home = shards.shard_of(hash_keys(_reference_key(settings, keys)))
        manifest["reference_shard"] = int(home[0])
    return manifest


class FollowUps:
    """Works from the stored parts, and goes through the shards one by one for what they lack."""

    def __init__(self, settings: JobSettings, place: Place, ledger: Ledger, shards: Shards) -> None:
        self._settings, self._place, self._ledger, self.shards = settings, place, ledger, shards
        self.n_keys = len(ledger.manifest["by"])

    @cached_property
    def outline(self) -> Analysis:
        """The model and the options, as an analysis of no groups."""
        return analyse_rows(self.shards.dealt.plan.but(progress=False), self.shards.empty())

    @cached_property
    def reference(self) -> Any:
        """The reference group's replicates; an error if it has no result."""
        key = _reference_key(self._settings, self.shards.dealt.keys)
        return across_groups.reference_of(self.shards.analyse_groups(key), key.row(0))

    def _stored(self, table: str, count: int) -> pl.DataFrame | None:
        parts = [Part(table, number) for number in range(count)]
        if not all(map(self._ledger.has, parts)):
            return None
        return scan_parts(self._place, list(map(self._ledger.name, parts)), self.n_keys).collect()

    def gather(self, table: str, build: Callable[[Analysis], pl.DataFrame]) -> pl.DataFrame:
        stored = self._stored(table, self.shards.count)
        if stored is not None:
            return stored
        parts = [build(self.shards.analyse(shard)) for shard in range(self.shards.count)]
        return in_key_order(pl.concat(parts).lazy(), self.n_keys).collect()

    def adjust(self, method: str, on: str = "p_joint") -> pl.DataFrame:
        tests = self.gather(JOINT_TESTS, discoveries.joint_tests)
        return discoveries.adjust_tests(tests, method, on)

    def heterogeneity(self) -> pl.DataFrame:
        effects, outline = self.gather("effects", BUILDERS["effects"]), self.outline
        clustered = outline.plan.having("cluster")
        units = self.gather(CLUSTERS, count_clusters)["n"].to_numpy() if clustered else None
        return across_groups.heterogeneity(effects, outline.effects, outline.options.level, units)

    def compare(self) -> pl.DataFrame:
        """With the job's reference, or else all pairs, whose number is limited."""
        if (stored := self._stored("comparisons", 1)) is not None:
            return stored
        if self._settings.get("reference") is not None:
            return self.gather(DIFFERENCES, lambda a: across_groups.compare_with(a, self.reference))
        analyses = map(self.shards.analyse, range(self.shards.count))
        found = [group for analysis in analyses for group in across_groups.references(analysis)]
        _, rank = find_groups(pl.concat(group.key for group in found).get_columns())
        ordered, outline = [found[k] for k in np.argsort(rank)], self.outline
        return across_groups.compare_pairs(ordered, outline.effects, outline.options.level)

    def whole_table(self, table: str) -> pl.DataFrame:
        if table == "adjusted":
            return self.adjust(self._settings.get("adjust"))
        if reason := across_groups.why_incomparable(self.outline.model, self.outline.options):
            warn(reason)
        return self.heterogeneity() if table == "heterogeneity" else self.compare()

    def view(self) -> ResultView:
        return ShardedView(self) if self.n_keys else ResultView(self.shards.analyse(0))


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
