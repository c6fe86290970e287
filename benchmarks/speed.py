"""polarmed against its peers, as ratios in one run: python benchmarks/speed.py [SECTION ...].

Unless a row says otherwise: method "mm", 5,000 replicates, warm, all cores, through to the effects.
"""

import sys
import tempfile
import warnings

import numpy as np
import peers
from harness import (
    FORMULA,
    analysis,
    at_most,
    duration,
    faster,
    in_new_process,
    race,
    row,
    start_table,
)

from polarmed import simulate

PROCESS = "PyProcessMacro"


def analyses() -> None:
    for n, rounds, target in ((89, 31, 15), (10_000, 7, 50)):
        data = simulate(n)
        ours = analysis(data)
        times = race({"ours": ours, PROCESS: peers.process_macro(data)}, rounds)
        faster(f"One analysis, n = {n:,}", times["ours"], PROCESS, times[PROCESS], target)
        others = {"pingouin": peers.pingouin_analysis(data)}
        if n == 89 and peers.has_r():
            others["R's lmrob and boot"] = peers.in_r(data, "analysis")
        times = race({"ours": ours} | others, 3)
        for peer in others:
            faster(f"One analysis, n = {n:,}", times["ours"], peer, times[peer])

    many = simulate(200, runs=1000)
    times = race(
        {"ours": analysis(many, by="run"), PROCESS: peers.process_macro(many.head(200))}, 9
    )
    faster("1,000 groups of 200, per group", times["ours"] / 1000, PROCESS, times[PROCESS], 60)

    wide = simulate(1000, a=[0.4] * 3, covariates=[0.1] * 10)
    m, covariates = wide.columns[1:4], wide.columns[5:]
    ours = analysis(wide, f"y ~ m({', '.join(m)}) + x + covariates({', '.join(covariates)})")
    times = race({"ours": ours, PROCESS: peers.process_macro(wide, m, covariates)}, 5)
    faster("3 mediators and 10 covariates, n = 1,000", times["ours"], PROCESS, times[PROCESS], 10)


def fits() -> None:
    """polarmed has no call for one regression, so a call's time is divided among its fits."""
    many = simulate(200, runs=100)
    one = many.head(200)
    others = {"pylmrob": peers.pylmrob_fit(one), "statsmodels": peers.statsmodels_fit(one)}
    if peers.has_r():
        others["R's lmrob"] = peers.in_r(one, "fit")
    calls = {
        "many": analysis(many, by="run", inference=None, n_threads=1),
        "one": analysis(one, inference=None),
    }
    times = race(calls | others, 9)
    for peer in others:
        faster(
            "One MM fit, n = 200, of 200 on one thread",
            times["many"] / 200,
            peer,
            times[peer],
            30 if peer == "pylmrob" else None,
        )
    faster(
        "One MM fit, n = 200, half of a whole call",
        times["one"] / 2,
        "pylmrob",
        times["pylmrob"],
        30,
    )


def methods() -> None:
    targets = {
        "ols": 15,
        "covariance": 15,
        "winsorized": 15,
        "median": 1,
        "huber": 1 / 3,
        "select": 0.01,
    }
    data, peer = simulate(200), peers.process_macro(simulate(200))
    cases = [(f"`{method}`, n = 200", data, method) for method in targets]
    for work, rows, method in [
        *cases,
        ("`select`, n = 200, t errors", simulate(200, errors="t"), "select"),
    ]:
        times = race(
            {"ours": analysis(rows, method=method), PROCESS: peer}, 3 if method == "select" else 21
        )
        faster(work, times["ours"], PROCESS, times[PROCESS], targets[method])


def threads() -> None:
    sizes = np.r_[60_000, 20_000, 5000, np.full(10, 1000), np.full(200, 50)]
    unequal = simulate(int(sizes.sum())).with_columns(run=np.repeat(np.arange(len(sizes)), sizes))
    cases = {
        "1,000 groups of 200": (simulate(200, runs=1000), "run"),
        "groups of 50 to 60,000": (unequal, "run"),
        "one group of 100,000": (simulate(100_000), None),
    }
    for name, (data, by) in cases.items():
        calls = {str(n): analysis(data, by=by, n_threads=n) for n in (1, 2)}
        times = race(calls | {f"floor {n}": peers.floor_on(n) for n in (1, 2)}, 11)
        work = f"Two threads, {name} (the floor gains {times['floor 1'] / times['floor 2']:.2f}×)"
        faster(work, times["2"], "one thread", times["1"], 1.8)


def rows() -> None:
    sizes = (10_000, 1_000_000)
    times = race({str(n): analysis(simulate(n)) for n in sizes}, 3)
    small, large = (times[str(n)] / (n * peers.N_BOOT) for n in sizes)
    at_most(
        "Per resampled row, n = 1,000,000",
        duration(large),
        f"n = 10,000: {duration(small)}",
        large / small,
        1.5,
    )
    peak = in_new_process(
        f"import polarmed; polarmed.simulate(1_000_000).mediate({FORMULA!r}).effects"
    )["mb"]
    at_most("Peak memory, n = 1,000,000", f"{peak:.0f} MB", "", peak, 600, " MB")
    times = race(
        {
            "ours": analysis(simulate(10_000), n_threads=1),
            "floor": lambda: [peers.floor(200, 250_000)],
        },
        9,
    )
    ours, floor = (times[name] / 5e7 for name in ("ours", "floor"))
    row(
        "Per resampled row, n = 10,000, one thread",
        duration(ours),
        f"the floor: {duration(floor)}",
        f"{ours / floor:.3g}× the floor",
        "",
    )


def start() -> None:
    call = f"import polarmed; polarmed.simulate(89).mediate({FORMULA!r}).effects"
    times = race(
        {
            "ours": lambda: in_new_process(call)["wall"],
            "import": lambda: in_new_process("import polars, numba")["wall"],
        },
        9,
    )
    base = f"importing polars and numba: {duration(times['import'])}"
    at_most(
        "New process, cache present",
        duration(times["ours"]),
        base,
        times["ours"] / times["import"],
        3,
    )
    with tempfile.TemporaryDirectory() as empty:
        cold = in_new_process(call, NUMBA_CACHE_DIR=empty)["wall"]
    at_most("New environment, first result", duration(cold), base, cold / times["import"], 50)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers' own
    sections = {
        section.__name__: section for section in (analyses, fits, methods, threads, rows, start)
    }
    start_table()
    for name in sys.argv[1:] or sections:
        sections[name]()
