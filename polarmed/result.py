"""The result of a mediation analysis."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import numpy as np
import polars as pl

from polarmed.results import across_groups
from polarmed.results.analysis import Analysis, analyse_sample
from polarmed.results.conditional import conditional_effects
from polarmed.results.description import Spec, describe
from polarmed.results.document import Summary
from polarmed.results.messages import report_failures
from polarmed.results.summary import brief_blocks, summary_blocks
from polarmed.results.tables import BUILDERS
from polarmed.spec.options import Alternative, Contrast, Inference, StdErrors, check_options
from polarmed.spec.plan import check_combination, check_contrasts

if TYPE_CHECKING:
    from polarmed.plots.accessor import Plots

_SAME: Any = type("Same", (), {"__repr__": lambda self: "<same>"})()


class Mediation:
    """The immutable result of `polarmed.mediate`.

    Every table is a long Polars frame that starts with the ``by`` columns. It has the same
    columns for every method, with nulls where something does not apply.

    Examples
    --------
    >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose")
    >>> result.effects["effect"].to_list()
    ['a', 'b', 'indirect', 'direct', 'total']
    """

    __slots__ = ("__weakref__", "_analysis", "_tables")
    _analysis: Analysis
    _tables: dict[str, pl.DataFrame]

    def __init__(self, analysis: Analysis) -> None:
        object.__setattr__(self, "_analysis", analysis)
        object.__setattr__(self, "_tables", {})

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Mediation is immutable; retest() gives a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A Mediation is immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Mediation, (replace(self._analysis),)  # a copy, without what was built on demand

    def __repr__(self) -> str:
        return str(Summary.of(brief_blocks(self)))

    def _repr_html_(self) -> str:
        return Summary.of(brief_blocks(self))._repr_html_()

    def _table(self, name: str) -> pl.DataFrame:
        if name not in self._tables:
            self._tables[name] = BUILDERS[name](self._analysis)
        return self._tables[name].clone()  # frames can be changed in place; a clone shares memory

    @property
    def effects(self) -> pl.DataFrame:
        """One row per effect: the paths, and the indirect, direct and total effects."""
        return self._table("effects")

    @property
    def coefficients(self) -> pl.DataFrame:
        """One row per term of each regression."""
        return self._table("coefficients")

    @property
    def equations(self) -> pl.DataFrame:
        """One row per regression, with its scale and fit statistics."""
        return self._table("equations")

    @property
    def weights(self) -> pl.DataFrame:
        """One row per regression and input row: fitted value, residual, weight, outlier flag."""
        return self._table("weights")

    @property
    def replicates(self) -> pl.DataFrame:
        """One row per usable bootstrap replicate and effect."""
        return self._table("replicates")

    @property
    def groups(self) -> pl.DataFrame:
        """One row per group: rows used and dropped, usable replicates, status and message."""
        return self._table("groups")

    @property
    def variables(self) -> pl.DataFrame:
        """One row per model column and input row: the value that was analysed."""
        return self._table("variables")

    @property
    def powers(self) -> pl.DataFrame:
        """One row per column that ``method="boxcox"`` transformed; empty for other methods."""
        return self._table("powers")

    @property
    def spec(self) -> Spec:
        """The model's columns and the options of the call."""
        return describe(self._analysis)

    @property
    def seed(self) -> int:
        """The seed of the resamples; the one that was drawn, if the call gave None."""
        return self._analysis.options.seed

    @property
    def plot(self) -> "Plots":
        """The plots of `polarmed.plot`, bound to this result."""
        from polarmed.plots.accessor import Plots

        return Plots(self)

    def summary(self) -> Summary:
        """Describe each regression and the effects: text, which notebooks show as HTML.

        With several groups it lists their indirect effects; ``group(key).summary()`` has the rest.

        Examples
        --------
        >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose")
        >>> print(result.summary())
        Mediation analysis by MM regression, percentile bootstrap
        x: dose
        ...
        """
        return Summary.of(summary_blocks(self))

    def group(self, key: Any) -> "Mediation":
        """Take one group's result. With several ``by`` columns, ``key`` is a tuple or a dict.

        Examples
        --------
        >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose", by="site")
        >>> result.group("north").groups["n"].to_list()
        [100]
        """
        return self._take([across_groups.find_group(self._analysis.sample.keys, key, "group")])

    def _take(self, positions: Sequence[int]) -> "Mediation":
        return Mediation(self._analysis.take(np.array(positions, np.int64)))

    def retest(
        self,
        *,
        level: float = _SAME,
        inference: Inference | None = _SAME,
        alternative: Alternative = _SAME,
        contrast: Contrast | None = _SAME,
        std_errors: StdErrors | None = _SAME,
    ) -> "Mediation":
        """Test again with the same fits and replicates; what is not given stays as it is.

        Examples
        --------
        >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose")
        >>> wider = result.retest(level=0.99, inference="bca")
        >>> wider.replicates.equals(result.replicates)
        True
        """
        old = self._analysis
        asked = {
            "level": level,
            "inference": inference,
            "alternative": alternative,
            "contrast": contrast,
            "std_errors": std_errors,
        }
        changes = {name: value for name, value in asked.items() if value is not _SAME}
        inherited = vars(old.options).copy()
        if changes.get("inference", "bca") not in ("percentile", "bca"):  # these lapse with it
            inherited.update(resamples=None, std_errors=None)
        if changes.get("inference", "bca") is None:
            inherited.update(alternative="two-sided")
        plan = replace(old.plan, options=check_options(**inherited | changes))
        check_combination(plan)
        check_contrasts(plan.options, len(old.model.exposures), len(old.model.mediators))
        return Mediation(
            report_failures(analyse_sample(plan, old.sample, old.model, old.replicates))
        )

    def conditional(self, at: Any = None) -> pl.DataFrame:
        """Give the direct and indirect effects at values of the moderator.

        Parameters
        ----------
        at
            One or more values or levels. By default, each group's 16th, 50th and 84th
            percentiles, or every level.

        Examples
        --------
        >>> study = polarmed.datasets.sleep_study()
        >>> result = study.mediate("mood ~ m(sleep) + dose", moderator="age", moderates="a")
        >>> result.conditional(at=[30, 60]).select("effect", "at").rows()
        [('indirect', 30.0), ('indirect', 60.0), ('direct', 30.0), ('direct', 60.0)]
        """
        return conditional_effects(self._analysis, at)

    def compare(self, reference: Any = None) -> pl.DataFrame:
        """Test the differences of effects between groups, with two-sided percentile intervals.

        Each row is a group's effect minus that of the group in ``<by>_reference``.

        Parameters
        ----------
        reference
            The key of the group to compare all others with. By default, all pairs.

        Examples
        --------
        >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose", by="site")
        >>> result.compare(reference="north").columns[:5]
        ['site', 'site_reference', 'effect', 'path', 'estimate']
        """
        return across_groups.compare(self._analysis, reference)

    def heterogeneity(self) -> pl.DataFrame:
        """Give each effect's Cochran's Q, I² and random-effects pooled estimate over the groups.

        Over many small groups that estimate of an indirect effect is biased towards zero.
        ``estimate_by_n``, the mean weighted by rows, is not.

        Examples
        --------
        >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose", by="site")
        >>> result.heterogeneity().select("effect", "n_groups", "df").row(2)
        ('indirect', 6, 5)
        """
        across_groups.require_groups(self._analysis, "heterogeneity")
        return across_groups.heterogeneity(self.effects, self._analysis.effects, self.spec.level)

    def adjust(
        self,
        method: Literal["bh", "by", "holm", "bonferroni"] = "bh",
        *,
        on: Literal["p_joint", "p_value"] = "p_joint",
    ) -> pl.DataFrame:
        """Give the indirect rows, with p-values adjusted over all of them.

        Parameters
        ----------
        method
            ``"bh"`` and ``"by"`` control the false discovery rate, the others the familywise one.
        on
            What to adjust. ``p_joint`` is the largest two-sided p-value along the path. Unlike a
            bootstrap ``p_value`` it has no floor, so it can pass a threshold for many tests.

        Examples
        --------
        >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose", by="site")
        >>> result.adjust("holm").columns[-2:]
        ['p_joint', 'p_adjusted']
        """
        return across_groups.adjust(self.effects, self._analysis.effects, method, on)

    def report(self, path: str | PathLike[str], *, reference: Any = None) -> Path:
        """Write a self-contained HTML report, and return its path.

        With groups it compares them: all pairs of a few, or each with ``reference``.

        Examples
        --------
        >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose")
        >>> result.report("report.html").name
        'report.html'
        """
        from polarmed.reports.page import write_report

        return write_report(self, Path(path), reference)

    def write_parquet(
        self,
        directory: str | PathLike[str],
        *,
        tables: Sequence[str] | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write ``directory/<table>/*.parquet`` and a manifest; `polarmed.read_results` opens them.

        Parameters
        ----------
        tables
            By default, all but ``weights`` and ``replicates``, which can be large.
        overwrite
            Whether to replace a result that polarmed wrote there earlier.

        Examples
        --------
        >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose")
        >>> sorted(polarmed.read_results(result.write_parquet("out")).tables)
        ['coefficients', 'effects', 'equations', 'groups']
        """
        from polarmed.batch.store import write_result

        return write_result(self, Path(directory), tables, overwrite)

    def simulate(
        self,
        n: int | None = None,
        *,
        runs: int | None = None,
        errors: Literal["fitted", "resample"] = "fitted",
        explanatory: Literal["fitted", "resample"] = "resample",
        seed: int | None = 0,
    ) -> pl.DataFrame:
        """Draw new data from the fitted model.

        Parameters
        ----------
        n
            Rows per data set; by default, as many as were analysed.
        runs
            How many data sets to draw. If given, a ``run`` column numbers them.
        errors
            Draw errors from the fitted distribution (normal, but for the likelihood methods), or
            resample the residuals, outliers included.
        explanatory
            Resample the rows of the exposures, moderator and covariates, or draw the continuous
            ones from a normal distribution fitted to them.

        Examples
        --------
        >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose")
        >>> result.simulate(50, runs=3).shape
        (150, 4)
        """
        from polarmed.studies.fitted import simulate_fitted

        return simulate_fitted(self._analysis, n, runs, errors, explanatory, seed)

    def power(
        self,
        n: int | Sequence[int],
        *,
        methods: Any = None,
        runs: int = 1000,
        n_boot: int = 999,
        errors: Literal["fitted", "resample"] = "fitted",
        explanatory: Literal["fitted", "resample"] = "resample",
        seed: int | None = 0,
    ) -> pl.DataFrame:
        """Estimate power at sample sizes ``n``, taking the fitted model as the truth.

        The frame is that of `polarmed.power`; ``methods`` defaults to this result's own.

        Examples
        --------
        >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose")
        >>> result.power([50, 100], runs=20, n_boot=199).select("n", "method", "effect").rows()
        [(50, 'mm', 'indirect'), (100, 'mm', 'indirect')]
        """
        from polarmed.studies.fitted import power_of_fitted

        return power_of_fitted(self._analysis, n, methods, runs, n_boot, errors, explanatory, seed)
