"""Which models have natural effects. The others are refused by name."""

from collections.abc import Mapping, Sequence

from polarmed.errors import SpecError
from polarmed.estimators.glm import METHODS_WITH_FAMILIES
from polarmed.spec.families import Family
from polarmed.spec.options import Options
from polarmed.spec.variables import Variable


def _obstacle(
    variables: Sequence[Variable], options: Options, links: Mapping[str, str]
) -> str | None:
    """What keeps this model from having natural effects, and the remedy."""
    method = options.estimator.name
    mediators, exposures = ([v.name for v in variables if v.role == role] for role in "mx")
    binary = [name for name in mediators if name in links]
    obstacles = {
        f"are not built for method={method!r}. Use one of {METHODS_WITH_FAMILIES}.": (
            method not in METHODS_WITH_FAMILIES if links else method == "boxcox"
        ),
        "are not built for a count mediator. Leave its family out.": any(
            links[name] == "poisson" for name in binary
        ),
        'are not identified along serial mediators. Use model="parallel", whose indirect_total '
        "is the effect through all of them.": options.model == "serial" and len(mediators) > 1,
        "are not defined for a binary mediator beside others unless the outcome is linear, since "
        "the mediators' joint distribution is unknown. Analyse it by itself.": (
            binary and len(mediators) > 1 and len(links) > len(binary)
        ),
        "are not built with moderator. Pass it as by, and use compare().": any(
            v.role == "moderator" for v in variables
        ),
        "are not built for several exposures with interaction. Make the others covariates.": (
            options.interaction and len(exposures) > 1
        ),
        "are not built with standardize. Rescale the columns beforehand.": options.standardize,
        "are not built with reliability. Leave it out.": options.reliability,
        "are not built with within=True. Use cluster alone.": options.within,
        'are no difference of regressions. Use indirect="product".': options.indirect != "product",
        f'have no inference={options.inference!r}. Use "percentile" or "bca".': (
            options.inference in ("sobel", "aroian", "product")
        ),
    }
    return next((text for text, holds in obstacles.items() if holds), None)


def check_natural(
    variables: Sequence[Variable], options: Options, families: Mapping[str, Family]
) -> bool:
    """Whether the model's effects are natural ones. If they would be but cannot, it is refused."""
    links = {name: family.name for name, family in families.items() if family.name != "gaussian"}
    if not links and not options.interaction:
        return False
    if (obstacle := _obstacle(variables, options, links)) is None:
        return True
    cause, escape = "interaction=True", ""
    for name in links:
        cause = f"family={{{name!r}: {links[name]!r}}}"
        if families[name].detected:
            cause = f"{name!r} has two values, so its equation is logistic. That"
            escape = ' Or fit it as linear, with method="ols".'
    raise SpecError(f"{cause} calls for natural effects, which {obstacle}{escape}")
