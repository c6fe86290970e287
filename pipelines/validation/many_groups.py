"""The error rates of `adjust` and `heterogeneity`, by seeded simulation."""

import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from common import finish, mean_and_error, parse_arguments
from scipy.stats import norm

import polarmed

Record = dict[str, Any]
Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
STRONG = 2.0
REAL = {30: 1.0, 50: 0.7, 200: 0.4}  # a and b of a real effect, by the group's rows
CLUSTER = 5


def normal(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return rng.standard_normal(shape)


def clustered(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    shared = rng.standard_normal((shape[0], shape[1] // CLUSTER)).repeat(CLUSTER, axis=1)
    return (shared + rng.standard_normal(shape)) / np.sqrt(2)


def arms(share: float) -> Draw:
    """Coded 0 and 2, so that equal arms have a standard deviation of one."""
    return lambda _, shape: np.broadcast_to(2.0 * (np.arange(shape[1]) < share * shape[1]), shape)


def item(values: np.ndarray) -> np.ndarray:
    """Five points, with 10, 20, 40, 20 and 10% of each group's normal curve."""
    z = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    return 1.0 + np.searchsorted(norm.ppf([0.1, 0.3, 0.7, 0.9]), z)


@dataclass(frozen=True)
class Kind:
    x: Draw = normal
    errors: Draw = normal
    spread: Callable[[np.ndarray], Any] = lambda x: 1.0  # of both errors
    answer: Callable[[np.ndarray], np.ndarray] = lambda values: values
    outliers: float = 0.0
    boost: float = 1.0  # of real effects, where they would otherwise never be found
    options: dict[str, Any] = field(default_factory=dict)


KINDS = {
    "normal": Kind(),
    "binary x": Kind(x=arms(0.5)),
    "4 covariates": Kind(options={"covariates": ["c1", "c2", "c3", "c4"]}),
    "t(3) errors": Kind(errors=lambda rng, shape: rng.standard_t(3, shape)),
    "skewed errors": Kind(errors=lambda rng, shape: rng.exponential(size=shape) - 1),
    "2% of y far out": Kind(outliers=0.02),
    "a fifth with 3 times the spread": Kind(x=arms(0.2), spread=lambda x: (1 + x) / 2, boost=4),
    "spread grows with x": Kind(spread=lambda x: np.exp(0.4 * x)),
    "5-point items": Kind(x=arms(0.5), answer=item),
    "clusters of 5": Kind(x=clustered, errors=clustered, boost=3, options={"cluster": "cluster"}),
    "serial": Kind(options={"m": ["first", "m"], "model": "serial"}),
    "moderated": Kind(options={"moderator": "c1", "moderates": ["a", "b"]}),
}


def generator(*names: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def draw(
    rng: np.random.Generator, kind: Kind, n: int, a: np.ndarray, b: np.ndarray
) -> pl.DataFrame:
    """A group of n rows for each a and b. In a serial model, a is the step between mediators."""
    shape = (len(a), n)
    x = kind.x(rng, shape)
    first = STRONG * x + normal(rng, shape)
    cause = first if kind.options.get("model") == "serial" else x
    m = kind.answer(a[:, None] * cause + kind.spread(x) * kind.errors(rng, shape))
    y = kind.answer(b[:, None] * m + kind.spread(x) * kind.errors(rng, shape))
    y = y + 15 * (rng.random(shape) < kind.outliers)
    columns = {"x": x, "first": first, "m": m, "y": y}
    columns |= {f"c{k}": normal(rng, shape) for k in range(1, 5)}
    row = pl.int_range(pl.len())
    frame = pl.DataFrame({name: values.ravel() for name, values in columns.items()})
    return frame.with_columns(group=row // n, cluster=row // CLUSTER)


def analyse(data: pl.DataFrame, kind: Kind, method: str) -> polarmed.Mediation:
    options = {"m": "m", "n_boot": 499 if method in ("mm", "ols") else 99} | kind.options
    return data.mediate(x="x", y="y", by="group", method=method, on_error="ignore", **options)


def discoveries(
    case: Record, mixture: Sequence[tuple[float, float, int]], families: int, adjustments: list[str]
) -> Iterator[Record]:
    """Independent families, each with ``mixture``'s count of groups for each a and b."""
    a, b, counts = np.array(mixture).T
    a, b = a.repeat(counts.astype(int)), b.repeat(counts.astype(int))
    real, kind, rng = a * b != 0, KINDS[case["data"]], generator(*case.values())
    path = "first -> m" if kind.options.get("model") == "serial" else "m"
    found: dict[str, list[np.ndarray]] = {adjustment: [] for adjustment in adjustments}
    for _ in range(families):
        result = analyse(draw(rng, kind, case["n"], a, b), kind, case["method"])
        for adjustment, hits in found.items():
            table = result.adjust(adjustment).filter(pl.col("p_adjusted") <= 0.05)
            hits.append(real[table["group"].to_numpy()] & (table["mediator"] == path).to_numpy())
    for adjustment, hits in found.items():
        for study, values in (
            ("false discovery rate", [(~hit).sum() / max(1, len(hit)) for hit in hits]),
            ("real effects found", [hit.sum() / max(1, real.sum()) for hit in hits]),
        ):
            line = {"study": study, **case, "adjust": adjustment}
            yield line | mean_and_error(pl.Series(values))


def adjust_studies(quick: bool) -> Iterator[Record]:
    """In the worst case every null has one strong step; 5% of the groups have a real effect."""
    cases = [("mm", "normal", n, 5 if n == 200 else 15, 2000) for n in REAL]
    cases += [("mm", name, n, 6, 1000) for name in list(KINDS)[1:] for n in (30, 50)]
    hard = ("t(3) errors", "a fifth with 3 times the spread", "5-point items", "clusters of 5")
    cases += [("mm", name, 200, 4, 1000) for name in hard]
    cases += [("ols", name, n, 6, 1000) for name in ("normal", *hard) for n in REAL]
    cases += [
        (method, name, n, 3, 1000)
        for method in ("huber", "median")
        for name in ("normal", *hard[1:3])
        for n in (30, 50)
    ]
    for method, name, n, families, groups in [("mm", "normal", 50, 2, 200)] if quick else cases:
        for nulls, a, b in (("b = 0", STRONG, 0.0), ("a = 0", 0.0, STRONG)):
            case = {"method": method, "data": name, "n": n, "groups": nulls}
            real = REAL[n] * KINDS[name].boost
            mixture = [(real, real, groups // 20), (a, b, groups - groups // 20)]
            yield from discoveries(case, mixture, families, ["bh"])


def far_tail_studies(quick: bool) -> Iterator[Record]:
    """With few effects or none to be found, the threshold lies much further out."""
    for name, real in (("b = 0, no real effect", 0), ("b = 0, a = b = 0.7 in 5%", 25)):
        case = {"method": "mm", "data": "normal", "n": 30, "groups": name}
        mixture = [(0.7, 0.7, real), (STRONG, 0.0, 500 - real)]
        yield from discoveries(case, mixture, 2 if quick else 100, ["bh"])


def hdmt_studies(quick: bool) -> Iterator[Record]:
    """1% real effects, with a = b = 0.3. The others' steps are zero, or 0.4 in some."""
    for single, groups, families in ((0.02, 2000, 20), (0.5, 2000, 5), (0.02, 100, 150)):
        groups, families = (100, 2) if quick else (groups, families)
        name = f"{groups}, {2 * single:.0%} with one step"
        real, one = groups // 100, int(single * groups * 0.99)
        rest = groups - real - 2 * one
        mixture = [(0.3, 0.3, real), (0.4, 0.0, one), (0.0, 0.4, one), (0.0, 0.0, rest)]
        case = {"method": "mm", "data": "normal", "n": 200, "groups": name}
        yield from discoveries(case, mixture, families, ["bh", "hdmt"])


def pooling(
    method: str, name: str, sizes: dict[int, int], a: float, tau: float, runs: int
) -> Iterator[Record]:
    """``sizes`` counts the groups by their rows. Indirect effects are a² with deviation tau."""
    kind, rng, count = KINDS[name], generator(method, name, sizes, a, tau), sum(sizes.values())
    parts, first = [], 0
    for n, groups in sizes.items():
        b = a + tau / (a or 1) * rng.standard_normal(groups * runs)
        run, place = pl.col("group") // groups, pl.col("group") % groups
        part = draw(rng, kind, n, np.full(len(b), a), b)
        parts.append(part.with_columns(group=run * count + first + place))
        first += groups
    result = analyse(pl.concat(parts), kind, method)
    studies = np.arange(runs * count).reshape(runs, count).tolist()
    rows = pl.concat(result.take(s).heterogeneity() for s in studies).filter(effect="indirect")
    groups = " and ".join(f"{groups} of {n}" for n, groups in sizes.items())
    case = {"method": method, "data": name, "groups": f"{groups}, a = {a}, tau = {tau}"}
    for study, values in (
        ("interval covers", (rows["conf_low"] <= a * a) & (a * a <= rows["conf_high"])),
        ("Q rejects", rows["q_p_value"] < 0.05),
        ("mean I²", rows["i_squared"]),
        ("mean tau² × 100", 100 * rows["tau_squared"]),
    ):
        yield {"study": study, **case} | mean_and_error(values)


def heterogeneity_studies(quick: bool) -> Iterator[Record]:
    designs = [({50: 3}, 500), ({50: 10}, 500), ({50: 100}, 200)]
    designs += [({30: 5, 300: 1}, 500), ({30: 40, 200: 10}, 200)]
    cases = [("mm", "normal", s, 0.4, tau, runs) for s, runs in designs for tau in (0.0, 0.1)]
    cases += [
        ("mm", "normal", {50: 30}, 0.0, 0.0, 200),
        ("mm", "t(3) errors", {50: 30}, 0.4, 0.0, 200),
        ("ols", "normal", {50: 1000}, 0.4, 0.0, 100),
        ("ols", "clusters of 5", {50: 100}, 0.4, 0.0, 200),
    ]
    for case in [("mm", "normal", {30: 4, 60: 2}, 0.4, 0.1, 10)] if quick else cases:
        yield from pooling(*case)


def main() -> None:
    arguments = parse_arguments(__doc__)
    warnings.simplefilter("ignore", polarmed.DiagnosticWarning)
    studies = (adjust_studies, far_tail_studies, hdmt_studies, heterogeneity_studies)
    finish([line for study in studies for line in study(arguments.quick)], arguments.out)


if __name__ == "__main__":
    main()
