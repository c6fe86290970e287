"""The public record of what was analysed, and how."""

from dataclasses import dataclass
from typing import Any

from polarmed.engine.analysis import Analysis


@dataclass(frozen=True)
class Spec:
    """The model and the options behind a result, as ``result.spec``.

    Categorical exposures and covariates are listed by their indicators.

    Examples
    --------
    >>> study = polarmed.datasets.sleep_study()
    >>> spec = study.mediate("mood ~ m(sleep) + dose + covariates(sex)").spec
    >>> spec.mediators, spec.covariates, spec.method
    (('sleep',), ('sex[male]',), 'mm')
    """

    outcome: str
    mediators: tuple[str, ...]
    exposures: tuple[str, ...]
    covariates: tuple[str, ...]
    moderator: str | None
    moderates: tuple[str, ...]
    moderator_at: float | None
    model: str
    by: tuple[str, ...]
    cluster: str | None
    method: str
    settings: Any
    inference: str | None
    n_boot: int | None
    level: float
    alternative: str
    std_errors: str
    contrast: str | None
    indirect: str
    standardize: str | None
    seed: int
    own_resamples: bool


def describe(analysis: Analysis) -> Spec:
    plan, model, options = analysis.plan, analysis.model, analysis.options
    estimator = options.estimator

    def names(columns: tuple[int, ...]) -> tuple[str, ...]:
        return tuple(model.names[c] for c in columns)

    def single(role: str) -> str | None:
        return next((variable.name for variable in plan.having(role)), None)

    return Spec(
        outcome=model.names[model.outcome],
        mediators=names(model.mediators),
        exposures=names(model.exposures),
        covariates=names(model.covariates),
        moderator=single("moderator"),
        moderates=options.moderates or (),
        moderator_at=options.moderator_at,
        model=options.model,
        by=tuple(plan.key_schema()),
        cluster=single("cluster"),
        method=estimator.name,
        settings=estimator.settings,
        inference=options.inference,
        n_boot=options.n_boot if options.bootstraps else None,
        level=options.level,
        alternative=options.alternative,
        std_errors="model" if options.model_errors else "bootstrap",
        contrast=options.contrast,
        indirect=options.indirect,
        standardize=options.standardize,
        seed=options.seed,
        own_resamples=options.resamples is not None,
    )
