"""The options of a call, validated once."""

import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

import numpy as np

from polarmed.checks import choice, integer, number, show
from polarmed.errors import SpecError
from polarmed.estimators import Estimator, resolve_method
from polarmed.kernels.compile import Counts
from polarmed.spec.families import check_family

Inference = Literal["percentile", "bca", "sobel", "aroian", "product"]
Alternative = Literal["two-sided", "less", "greater"]
StdErrors = Literal["bootstrap", "model"]
Contrast = Literal["difference", "absolute"]
OnError = Literal["warn", "ignore", "raise"]
Moderated = Literal["a", "b", "d", "direct"]

DEFAULT_REPLICATES = 5000
MAX_REPLICATES = 1_000_000


@dataclass(frozen=True)
class Options:
    """Everything but the columns. Build it with `check_options`."""

    method: Any = "mm"
    model: str = "parallel"
    inference: str | None = "percentile"
    n_boot: int = DEFAULT_REPLICATES
    level: float = 0.95
    alternative: str = "two-sided"
    std_errors: str | None = None
    contrast: str | None = None
    indirect: str = "product"
    standardize: str | None = None
    moderates: Any = None
    moderator_at: float | Mapping[str, float] | None = None
    family: str | Mapping[str, str] | None = None
    interaction: bool = False
    exposure_at: tuple[float, float] | None = None
    reliability: Mapping[str, float] | None = None
    within: bool = False
    seed: int = 0
    resamples: Counts | None = None
    on_error: str = "warn"
    n_threads: int | None = None
    progress: bool | None = None

    @property
    def estimator(self) -> Estimator:
        return resolve_method(self.method)

    @property
    def bootstraps(self) -> bool:
        return self.inference in ("percentile", "bca")

    @property
    def model_errors(self) -> bool:
        return self.std_errors == "model" or not self.bootstraps


OPTION_NAMES = tuple(option.name for option in fields(Options))


def check_seed(seed: object) -> int:
    """A seed, drawn if it is None; drawn ones fit any JSON reader's integers."""
    return secrets.randbits(53) if seed is None else integer("seed", seed, 0, 2**64 - 1)


def _check_resamples(resamples: Any) -> Counts:
    wanted = "Give an array of shape (replicates, n) of zero-based row numbers."
    try:
        array = np.asarray(resamples)
    except ValueError:
        raise SpecError(f"resamples has rows of unequal length. {wanted}") from None
    if array.ndim != 2 or array.dtype.kind not in "iuf" or array.shape[1] == 0:
        raise SpecError(f"resamples has shape {array.shape} and type {array.dtype}. {wanted}")
    integer("the number of resamples", len(array), 2, MAX_REPLICATES)
    valid = (array >= 0) & (array < array.shape[1]) & (array == np.floor(array))
    if not valid.all():
        raise SpecError(
            f"resamples holds {array[~valid][0]}, which is not among the rows "
            f"0 to {array.shape[1] - 1}. {wanted}"
        )
    return array.astype(np.int32)


def _check_moderates(moderates: object) -> tuple[str, ...]:
    paths = (
        list(moderates) if isinstance(moderates, list | tuple | set) and moderates else [moderates]
    )
    for path in paths:
        if not (isinstance(path, str) and "->" in path):  # the plan knows the single links
            choice("moderates", path, get_args(Moderated))
    return tuple(sorted(set(map(str, paths))))


def _check_exposure_at(given: Any) -> tuple[float, float]:
    pair = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    if len(pair) != 2 or pair[0] == pair[1]:
        raise SpecError(f"exposure_at={show(given)} is not two different values, such as (0, 2).")
    return number("exposure_at", pair[0]), number("exposure_at", pair[1])


def _check_reliability(given: Any) -> dict[str, float] | None:
    if not isinstance(given, Mapping):
        raise SpecError(f'reliability={show(given)} is not a dict. Give one like {{"m": 0.8}}.')
    above_one = math.nextafter(1, 2)
    return {k: number(f"reliability[{k!r}]", v, 0, above_one) for k, v in given.items()} or None


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "family": check_family,
    "exposure_at": _check_exposure_at,
    "reliability": _check_reliability,
}


def check_options(**given: Any) -> Options:
    """Check each option by itself, and those that conflict whatever the columns are."""
    values = {**vars(Options()), **given}
    resolve_method(values["method"])
    choices: dict[str, Sequence[str | None]] = {
        "model": ("parallel", "serial"),
        "inference": (*get_args(Inference), None),
        "alternative": get_args(Alternative),
        "std_errors": (*get_args(StdErrors), None),
        "contrast": (*get_args(Contrast), None),
        "indirect": ("product", "difference"),
        "standardize": ("partial", "full", None),
        "on_error": get_args(OnError),
    }
    for name, allowed in choices.items():
        choice(name, values[name], allowed)
    values["n_boot"] = integer("n_boot", values["n_boot"], 2, MAX_REPLICATES)
    values["level"] = number("level", values["level"], 0, 1)
    values["seed"] = check_seed(values["seed"])
    if values["n_threads"] is not None:
        values["n_threads"] = integer("n_threads", values["n_threads"], 1, 4096)
    if not (values["progress"] is None or isinstance(values["progress"], bool)):
        raise SpecError(
            f"progress={show(values['progress'])} is not known. Use True, False or None."
        )
    if values["moderates"] is not None:
        values["moderates"] = _check_moderates(values["moderates"])
    if isinstance(held := values["moderator_at"], Mapping):
        values["moderator_at"] = {k: number(f"moderator_at[{k!r}]", v) for k, v in held.items()}
    elif held is not None:
        values["moderator_at"] = number("moderator_at", values["moderator_at"])
    for name in ("interaction", "within"):
        if not isinstance(values[name], bool):
            raise SpecError(f"{name}={show(values[name])} is not known. Use True or False.")
    for name, check in _CHECKS.items():
        values[name] = None if values[name] is None else check(values[name])
    if values["resamples"] is not None:
        values["resamples"] = _check_resamples(values["resamples"])
        count = len(values["resamples"])
        if values["n_boot"] not in (DEFAULT_REPLICATES, count):
            raise SpecError(
                f"n_boot={values['n_boot']} disagrees with the {count} resamples. Leave n_boot out."
            )
        values["n_boot"] = count
    options = Options(**values)
    _check_inference(options)
    return options


def _check_inference(options: Options) -> None:
    test = f"inference={options.inference!r}"
    remedy = 'Use inference="percentile" or "bca".'
    if not options.bootstraps:
        if options.std_errors == "bootstrap":
            raise SpecError(f'std_errors="bootstrap" needs a bootstrap, but {test}. {remedy}')
        if options.resamples is not None:
            raise SpecError(f"resamples needs a bootstrap, but {test}. {remedy}")
        if options.inference is None and options.alternative != "two-sided":
            raise SpecError(
                f"alternative={options.alternative!r} needs a test, but {test}. {remedy}"
            )
    if options.inference in ("sobel", "aroian", "product"):
        if options.indirect == "difference":
            raise SpecError(f'{test} tests a product, but indirect="difference". {remedy}')
        if options.standardize:
            raise SpecError(f"{test} ignores the error in the scales of standardize. {remedy}")
    if options.standardize and options.std_errors == "model":
        raise SpecError(
            'std_errors="model" ignores the error in the scales of standardize. '
            'Use std_errors="bootstrap".'
        )
