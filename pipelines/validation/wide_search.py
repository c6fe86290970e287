"""What the S search withstands with dozens of terms, beside Peña and Yohai's (1999) starts.

A fit is broken if its slopes lie over three times as far from the truth as those of least squares
on the clean rows. Starting from the truth shows what the S-estimate itself can do.
"""

import time
from collections.abc import Iterator

import numpy as np
import polars as pl
from common import finish, parse_arguments

import polarmed  # noqa: F401 (adds df.mediate)

ROWS, S_TUNING, M_TUNING = 500, 1.54764, 3.443689


def weights(r: np.ndarray, cutoff: float) -> np.ndarray:
    return np.maximum(0, 1 - (r / cutoff) ** 2) ** 2


def s_scale(r: np.ndarray, p: int) -> float:
    scale = np.median(np.abs(r)) / 0.6745
    for _ in range(25):
        scale *= np.sqrt(np.sum(1 - weights(r, S_TUNING * scale) ** 1.5) / ((len(r) - p) / 2))
    return scale


def least_squares(x: np.ndarray, y: np.ndarray, w: np.ndarray) -> np.ndarray:
    return np.linalg.solve(x.T * w @ x, x.T @ (w * y))


def refine(x: np.ndarray, y: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, float]:
    """The MM-estimate and the S-scale that a start leads to."""
    for _ in range(100):
        scale = s_scale(y - x @ beta, len(beta))
        beta = least_squares(x, y, weights(y - x @ beta, S_TUNING * scale))
    for _ in range(30):
        beta = least_squares(x, y, weights(y - x @ beta, M_TUNING * scale))
    return beta, scale


def sensitivity_starts(x: np.ndarray, y: np.ndarray, kept: np.ndarray) -> Iterator[np.ndarray]:
    """Least squares, and then without the extreme half along each sensitivity component."""
    x, y = x[kept], y[kept]
    q = np.linalg.qr(x).Q
    yield least_squares(x, y, np.ones(len(y)))
    deleted = (y - q @ (q.T @ y)) / (1 - (q * q).sum(axis=1))
    for component in (q @ np.linalg.eigh(q.T * deleted**2 @ q).eigenvectors).T:
        for order in (component, -component, np.abs(component)):
            yield least_squares(x, y, 1.0 * (order <= np.median(order)))


def pena_yohai(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    kept, best = np.ones(len(y), bool), []
    for _ in range(3):
        best = [
            min([*best, *sensitivity_starts(x, y, kept)], key=lambda b: s_scale(y - x @ b, len(b)))
        ]
        kept = np.abs(y - x @ best[0]) < 2 * s_scale(y - x @ best[0], x.shape[1])
    return best[0]


def one_study(
    seed: int, p: int, share: float, far: float
) -> Iterator[tuple[str, bool, float, float]]:
    """All slopes are 1. Bad rows lie 10 above the plane, and ``far`` out in one predictor."""
    rng, bad = np.random.default_rng([seed, p]), np.arange(ROWS) < share * ROWS
    x = np.c_[np.ones(ROWS), rng.normal(size=(ROWS, p - 1))]
    x[bad, 1] += far
    y = x.sum(axis=1) + rng.normal(size=ROWS) + bad * (10 + 2 * far)
    limit = 3 * np.linalg.norm(least_squares(x, y, 1.0 * ~bad)[1:] - 1)
    frame = pl.DataFrame(np.c_[y, x[:, 1:]])
    outcome, m, exposure, *covariates = frame.columns

    def ours() -> tuple[np.ndarray, float]:
        result = frame.mediate(x=exposure, m=m, y=outcome, covariates=covariates, inference=None)
        return result.coefficients["estimate"][-p:].to_numpy(), result.equations["scale"][1]

    searches = {
        "polarmed": ours,
        "Peña-Yohai": lambda: refine(x, y, pena_yohai(x, y)),
        "from the truth": lambda: refine(x, y, np.ones(p)),
    }
    for name, search in searches.items():
        start = time.process_time()
        beta, scale = search()
        yield name, bool(np.linalg.norm(beta[1:] - 1) > limit), scale, time.process_time() - start


def main() -> None:
    arguments = parse_arguments(__doc__)
    cases = [(0.0, 0), (0.2, 0), (0.3, 0), (0.1, 5), (0.2, 5), (0.1, 20)]
    runs = [
        (p, share, far, *line)
        for p in ((12,) if arguments.quick else (25, 60))
        for share, far in cases[: 1 if arguments.quick else None]
        for seed in range(1 if arguments.quick else 10)
        for line in one_study(seed, p, share, far)
    ]
    keys = ["terms", "bad rows", "far", "search"]
    table = pl.DataFrame(runs, [*keys, "broken", "scale", "seconds"], orient="row")
    finish(table.group_by(keys, maintain_order=True).mean().to_dicts(), arguments.out)


if __name__ == "__main__":
    main()
