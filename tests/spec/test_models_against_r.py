"""R's estimates for general models."""

import pytest
from answers import REFERENCE, cases, expected, run_case

MODELS = REFERENCE / "models"
KEYS = {"effects": ["effect", "path"], "coefficients": ["outcome", "term"]}


@pytest.mark.parametrize("name", [c["name"] for c in cases(MODELS)])
def test_estimates(name):
    result = run_case(MODELS, name)
    assert expected(MODELS, "effects", name).height >= 3
    for table, keys in KEYS.items():
        ours = getattr(result, table).rows_by_key(keys, named=True, unique=True)
        for *key, value in expected(MODELS, table, name).iter_rows():
            assert abs(ours[tuple(key)]["estimate"] - value) <= 1e-3 * abs(value) + 1e-5, key
