import numpy as np
import pytest

from polarmed.estimators.columns import Block
from polarmed.estimators.guard import far_rows

N = 200


def far(*columns, groups=1):
    data = np.array(columns, float)
    offsets = np.arange(groups + 1) * (data.shape[1] // groups)
    status, none = np.zeros(groups, np.int64), np.zeros(groups, bool)
    block = Block(data, offsets, np.arange(0), [], status, none, np.empty(0))
    return far_rows(block.locate(), np.arange(len(data)))


COLUMNS = {
    "uniform": lambda r, n: r.random(n),
    "indicator": lambda r, n: r.random(n) < 0.5,
    "rare indicator": lambda r, n: r.random(n) < 0.04,
    "five points": lambda r, n: r.integers(1, 6, n),
    "ceiling": lambda r, n: r.choice([1, 2, 3, 4, 5], n, p=[0.01, 0.02, 0.04, 0.13, 0.8]),
    "doses": lambda r, n: np.resize([0, 1, 10, 100], n),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_bounded_columns_lose_no_row(name):
    assert not far(COLUMNS[name](np.random.default_rng(1), 50 * N), groups=50).any()


@pytest.mark.parametrize("name", [name for name in COLUMNS if name != "doses"])
@pytest.mark.parametrize("code", [-99, 99, 999])
@pytest.mark.parametrize("count", [1, 10])
def test_codes_are_far_and_nothing_else_is(name, code, count):
    values = COLUMNS[name](np.random.default_rng(2), N).astype(float)
    values[:count] = code
    assert np.flatnonzero(far(values)).tolist() == list(range(count))


def test_a_nine_on_a_five_point_scale_is_far():
    values = np.resize([1.0, 2, 3, 4, 5], N)
    values[:6] = 9
    assert np.flatnonzero(far(values)).tolist() == list(range(6))


def test_long_tails_are_mostly_kept():
    rng = np.random.default_rng(3)
    assert far(rng.normal(size=100 * N), groups=100).mean() < 0.001
    assert far(rng.lognormal(size=100 * N), groups=100).mean() < 0.01


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9), (0.1, 0.3)])
def test_units_do_not_matter(factor, shift):
    rng = np.random.default_rng(4)
    for values in (rng.standard_t(2, 50 * N), rng.geometric(0.4, 50 * N)):
        expected = far(values, groups=50)
        assert expected.any()
        assert (far(values * factor + shift, groups=50) == expected).all()


def test_a_level_that_differs_as_a_whole_is_judged_by_itself():
    treated = np.arange(N) < 20
    m = 30 * treated + np.random.default_rng(5).uniform(size=N)
    m[[0, 50]] = -99
    assert np.flatnonzero(far(treated, m)).tolist() == [0, 50]


def test_a_group_that_is_not_finite_costs_the_others_nothing():
    values = np.tile(np.r_[-99, np.linspace(0, 1, 29)], 2)
    values[5] = np.inf
    assert np.flatnonzero(far(values, groups=2)).tolist() == [30]
