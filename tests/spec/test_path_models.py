"""Several moderators and outcomes, and covariates by equation."""

import re

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
import statsmodels.formula.api as smf
from pyprocessmacro import Process
from support import ROOT, SIMPLE, design, effect, sample

import polarmed
from polarmed import SpecError

RNG = np.random.default_rng(5)
DATA = (
    sample(240)
    .with_columns(w=RNG.normal(2, 1, 240), z=RNG.normal(-1, 1, 240), e=RNG.normal(size=240))
    .with_columns(m=pl.col("m") + 0.4 * pl.col("x") * (pl.col("w") - 2))
    .with_columns(y=pl.col("y") + 0.3 * pl.col("m") * pl.col("z"), y2=pl.col("m2") + pl.col("e"))
)
OLS = {"method": "ols", "std_errors": "model", "n_boot": 20}


def claimed_models():
    """The table of docs/migrating.md: a model's number, and its `moderator`."""
    text = (ROOT / "docs" / "migrating.md").read_text(encoding="utf-8")
    return {
        int(n): eval(code) for n, code in re.findall(r"^\| (\d+) \| `(\{.*\})` \|$", text, re.M)
    }


def peer_roles(number, moderator):
    """PyProcessMacro has the first PROCESS's letters: v and q for what moderates b and not a."""
    early, late = iter("wz"), iter("vq")
    kinds = {
        name: [links] if isinstance(links, str) else links for name, links in moderator.items()
    }
    return {next(late if "b" in k and "a" not in k else early): name for name, k in kinds.items()}


@pytest.mark.parametrize("number", [n for n in claimed_models() if n < 80])
def test_least_squares_equals_process(number):
    moderator = claimed_models()[number]
    at = {name: [0.5, 1.5] for name in moderator}
    roles = {"x": "x", "m": ["m", "m2"], "y": "y", **peer_roles(number, moderator)}
    peer = Process(DATA.to_pandas(), number, modval=at, boot=20, suppr_init=True, **roles)
    result = DATA.mediate("y ~ m(m, m2) + x", moderator=moderator, **OLS)
    for outcome, fit in peer.outcome_models.items():
        theirs = fit.coeff_summary().rename(
            index=lambda name: name.replace("Cons", "(Intercept)").replace("*", ":")
        )
        ours = result.coefficients.filter(outcome=outcome).to_pandas().set_index("term")
        assert set(ours.index) == set(theirs.index)
        np.testing.assert_allclose(
            ours.loc[theirs.index, ["estimate", "std_error"]], theirs[["coeff", "se"]], rtol=1e-8
        )
    table = result.conditional(at)
    for kind, model in (("indirect", peer.indirect_model), ("direct", peer.direct_model)):
        np.testing.assert_allclose(
            np.unique(table.filter(effect=kind)["estimate"].round(9)),
            np.unique(model.coeff_summary()["Effect"].astype(float).round(9)),
            atol=2e-9,
        )


# The products in each equation, in PROCESS's serial models.
SERIAL = {
    83: ("x", "", ""),
    84: ("x", "x", ""),
    85: ("x", "x", "x"),
    86: ("x", "", "x"),
    87: ("", "", "m2"),
    88: ("", "", "m1 m2"),
    89: ("", "", "x m1 m2"),
    90: ("", "", "x m2"),
    91: ("", "m1", ""),
    92: ("x", "x m1", "x m1 m2"),
}


@pytest.mark.parametrize("number", [n for n in claimed_models() if n > 80])
def test_moderated_serial_models_are_their_regressions(number):
    data = DATA.rename({"m": "m1"})
    result = data.mediate("y ~ serial_m(m1, m2) + x", moderator=claimed_models()[number], **OLS)
    slopes = {}
    for k, (outcome, moderated) in enumerate(zip(("m1", "m2", "y"), SERIAL[number], strict=True)):
        terms = ["x", "m1", "m2"][: k + 1] + [f"{source}*w" for source in moderated.split()]
        fit = smf.ols(f"{outcome} ~ {' + '.join(terms)}", data.to_pandas()).fit().params
        ours = dict(result.coefficients.filter(outcome=outcome)["term", "estimate"].rows())
        assert ours == pytest.approx(dict(fit.rename({"Intercept": "(Intercept)"})))
        slopes |= {
            (s, outcome): fit[s] + 3 * fit.get(f"{s}:w", 0) for s in ["x", "m1", "m2"][: k + 1]
        }
    chain = result.conditional(3).filter(path="x -> m1 -> m2 -> y")["estimate"].item()
    assert chain == pytest.approx(slopes["x", "m1"] * slopes["m1", "m2"] * slopes["m2", "y"])


def test_indices_are_differences_of_conditional_effects():
    result = DATA.mediate(SIMPLE, moderator={"w": "a", "z": "b"}, moderator_at={"w": 1, "z": 0})
    grid = result.conditional({"w": [1, 2], "z": [0, 1]}).filter(effect="indirect")
    assert grid["w", "z"].rows() == [(1, 0), (1, 1), (2, 0), (2, 1)]
    base, z, w, both = grid["estimate"]
    assert dict(result.effects.filter(effect="moderation_index")["path", "estimate"].rows()) == (
        pytest.approx(
            {
                "x -> m -> y | w": w - base,
                "x -> m -> y | z": z - base,
                "x -> m -> y | w:z": both - w - z + base,
            }
        )
    )
    assert result.groups["message"][0] == "Effects hold at w = 1.0 and z = 0.0."
    quadratic = DATA.mediate(SIMPLE, moderator={"w": ["a", "b"], "z": "a"})
    assert quadratic.effects.filter(effect="moderation_index")["path"].to_list() == [
        "x -> m -> y | z"
    ]


def test_level_contrasts_are_the_indices_under_another_reference():
    options = {"moderator": "arm", "moderates": ["a", "b", "direct"], "method": "ols"}
    table = DATA.mediate(SIMPLE, **options).level_contrasts()
    assert table.height == 6
    ours = table.filter(effect="indirect", level="c", reference="b").row(0, named=True)
    other = DATA.mediate(SIMPLE, levels={"arm": ["b", "a", "c"]}, **options)
    theirs = effect(other, "moderation_index", path="x -> m -> y | arm[c]")
    for column in ("estimate", "conf_low", "conf_high", "p_value"):
        assert ours[column] == pytest.approx(theirs[column])
    model = DATA.mediate(SIMPLE, std_errors="model", **options).level_contrasts()
    slope = other.retest(std_errors="model").coefficients.filter(outcome="y", term="x:arm[c]")
    direct = model.filter(effect="direct", level="c", reference="b")
    assert direct["std_error", "p_value"].row(0) == pytest.approx(
        slope["std_error", "p_value"].row(0)
    )


@pytest.mark.parametrize("inference", ["percentile", "bca", "sobel"])
def test_an_interval_ends_at_zero_on_each_boundary(inference):
    data = pl.concat([DATA, DATA.with_columns(pl.col("w") * -3, g=pl.col("g") + 1)])
    moderator = {"w": ["a", "direct"], "z": "b"}
    options = {"moderator_at": {"z": 0}, "inference": inference, "n_boot": 999}
    result = data.mediate(SIMPLE, moderator=moderator, by="g", **options)
    found = result.johnson_neyman()
    assert found.filter(moderator="w", effect="indirect").drop_nulls("at").height >= 2
    for line in found.drop_nulls("at").iter_rows(named=True):
        one, name = result.group(line["g"]), line["moderator"]
        at = {k: [v] for k, v in one.held_at["moderator", "at"].rows()}
        at[name] = [line["at"] + step for step in (-0.02, 0, 0.02)]
        low, high = one.conditional(at).filter(effect=line["effect"])["conf_low", "conf_high"]
        assert min(abs(low[1]), abs(high[1])) < 0.002 * (high[1] - low[1])
        for k, verdict in ((0, line["below"]), (2, line["above"])):
            assert (low[k] > 0, high[k] < 0) == (verdict == "positive", verdict == "negative")
        assert line["share_below"] == (data.filter(g=line["g"])[name] < line["at"]).mean()


def test_an_effect_without_a_boundary_keeps_its_verdict():
    data = polarmed.simulate(2000, moderation={"a": 0.01})
    line = data.mediate(SIMPLE, moderator="w", n_boot=199).johnson_neyman()
    assert line["at", "below", "above"].rows() == [(None, "positive", "positive")]


@pytest.mark.parametrize(
    ("values", "points", "held"),
    [
        ([0] * 216 + [1] * 24, [0, 1], 0),
        ([0, 1] * 120, [0, 1], 0),
        ([3] * 24 + [7] * 216, [3, 7], 7),
        ([0] * 213 + [1, 2, 9] * 9, [0, 2], 0),
        ([1] * 15 + [2] * 210 + [5] * 15, [1, 2, 5], 2),
    ],
)
def test_a_tied_moderator_is_shown_at_distinct_values_that_occur(values, points, held):
    result = DATA.with_columns(w=pl.Series(values)).mediate(SIMPLE, moderator="w", **OLS)
    assert result.conditional().filter(effect="indirect")["at"].to_list() == points
    assert result.held_at["at"].item() == held


@pytest.mark.parametrize("method", ["mm", "ols"])
def test_several_outcomes_share_their_resamples_and_mediators(method):
    options = {"method": method, "contrast": "difference", "standardize": "partial", "n_boot": 99}
    both = DATA.mediate("y + y2 ~ m(m, m2) + x", **options)
    assert both.equations["outcome"].to_list() == ["m", "m2", "y", "y2"]
    assert both.spec.outcomes == ("y", "y2")
    given = RNG.integers(0, 240, (99, 240))
    both = DATA.mediate(x="x", m=["m", "m2"], y=["y", "y2"], resamples=given, **options)
    for y in ("y", "y2"):
        alone = DATA.mediate(x="x", m=["m", "m2"], y=y, resamples=given, **options).effects
        same = alone["effect", "path"].join(both.effects, ["effect", "path"], maintain_order="left")
        np.testing.assert_allclose(
            same["estimate", "conf_low"], alone["estimate", "conf_low"], 1e-6
        )


def test_parallel_mediators_with_their_own_covariates_correlate_as_least_squares_says():
    covariates = {"m": ["c"], "m2": ["w", "arm"], "y": "c"}
    data = DATA.with_columns(w=pl.col("w") + pl.col("x"), arm=pl.col("arm") == "a")
    result = data.mediate(
        "y ~ m(m, m2) + x", covariates=covariates, method="ols", inference="sobel"
    )
    assert dict(result.spec.covariates_of) == {"m": ("c",), "m2": ("w", "arm"), "y": ("c",)}
    assert effect(result, "total")["std_error"] is None
    designs = (
        design(data, "x", "c"),
        design(data, "x", "w", "arm"),
        design(data, "m", "m2", "x", "c"),
    )
    maps = [np.linalg.pinv(x) for x in designs]
    responses = data["m", "m2", "y"].to_numpy().T
    beta = [h @ v for h, v in zip(maps, responses, strict=True)]
    scaled = [
        (v - x @ b) / np.sqrt(240 - len(b))
        for v, x, b in zip(responses, designs, beta, strict=True)
    ]
    a, b = np.array([beta[0][1], beta[1][1]]), beta[2][1:3]
    of_a = [[scaled[e] @ scaled[f] * (maps[e][1] @ maps[f][1]) for f in (0, 1)] for e in (0, 1)]
    of_b = scaled[2] @ scaled[2] * maps[2][1:3] @ maps[2][1:3].T
    assert effect(result, "indirect_total")["std_error"] == pytest.approx(
        np.sqrt(b @ of_a @ b + a @ of_b @ a)
    )


def test_a_moderator_may_be_a_covariate_where_it_moderates_nothing():
    result = DATA.mediate(SIMPLE, moderator="w", covariates={"y": "w", "m": "w"}, **OLS)
    fit = smf.ols("y ~ m + x + w", DATA.to_pandas()).fit().params
    assert result.coefficients.filter(outcome="y")["estimate"].to_list() == pytest.approx(list(fit))


def test_simulation_from_a_wide_model_gives_it_back():
    call = {
        "formula": "y + y2 ~ serial_m(m, m2) + x",
        "moderator": {"w": "x -> m", "arm": "d"},
        "moderator_at": {"w": 2},
        "covariates": {"y2": "c"},
        "method": "ols",
        "n_boot": 50,
    }
    result = DATA.mediate(**call)
    again = result.simulate(100_000).mediate(**call)
    np.testing.assert_allclose(again.effects["estimate"], result.effects["estimate"], atol=0.03)
    power = result.power(100, runs=5, n_boot=19)
    tested = power.join(result.effects, ["effect", "path"])
    assert tested.height == power.height > 8
    np.testing.assert_allclose(tested["truth"], tested["estimate"], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"moderator": {"w": "m2 -> y"}},
            "links are 'x -> m', 'm -> y', 'x -> y'; 'a', 'b', 'direct'",
        ),
        ({"moderator": "w", "moderates": "d"}, "'d' is not a link.*'x -> m'"),
        ({"moderator": {"w": []}}, "is not a link"),
        ({"moderator": {"w": "a"}, "moderates": "b"}, "Leave moderates out"),
        ({"moderator": ["w", "z", "c", "e", "arm"]}, "at most 4"),
        ({"moderator": ["w", "z"], "moderator_at": 1}, "could mean any"),
        ({"moderator": ["w", "z"], "moderator_at": {"c": 1}}, "'c' is not a moderator"),
        ({"covariates": {"x": "c"}}, "'x' has no equation"),
        ({"covariates": {"y": ["c", "c"]}}, "twice"),
        ({"covariates": (pl.col("m") - pl.col("m").mean()).alias("k")}, "from the mediator 'm'"),
        ({"covariates": {"m": pl.col("y").rank().alias("k")}}, "from the outcome 'y'"),
        ({"covariates": pl.col("y").mean().over("arm").alias("k")}, "from the outcome 'y'"),
        ({"covariates": (cs.by_name("m", "c") ** 2).name.suffix("²")}, "from the mediator 'm'"),
        ({"covariates": cs.starts_with("y").abs().name.suffix("_size")}, "from the outcome 'y'"),
        ({"moderator": (pl.col("m") > 0).alias("k")}, "from the mediator 'm'"),
        ({"formula": "y ~ m(m) + x + covariates(exp(m))"}, "from the mediator 'm'"),
        ({"formula": "y ~ m(m) + x + (1|g)"}, "cluster="),
        ({"formula": "y ~ m(m) + x + (1 + x | g)"}, "cluster="),
        ({"n_bot": 9}, "Did you mean 'n_boot'"),
    ],
)
def test_refusals(options, message):
    roles = {} if "formula" in options else {"x": "x", "m": "m", "y": "y"}
    with pytest.raises(SpecError, match=message):
        polarmed.mediate(DATA, **roles, **options)


def test_the_expression_refuses_a_leak_too():
    with pytest.raises(SpecError, match="'k' is computed from the outcome 'y'"):
        pl.col("y").mediate(x="x", m="m", covariates=pl.col("y").abs().alias("k"))


def test_lags_baselines_and_a_mediators_cluster_mean_are_no_leaks():
    covariates = [
        pl.col("y").shift().over("arm").alias("lag"),
        pl.col("m").mean().over("arm").alias("k"),
    ]
    assert DATA.mediate(x="x", m="m", y="y", covariates=covariates, **OLS).groups["n"][0] == 237
    change = DATA.mediate(x="x", m="m", y=pl.col("y") - pl.col("c"), covariates="c", **OLS)
    plain = DATA.mediate(x="x", m="m", y="y", covariates="c", **OLS)
    assert effect(change)["estimate"] == pytest.approx(effect(plain)["estimate"])


def test_words_are_scored_in_the_order_given():
    words = ["Never", "Sometimes", "Often", "Always"]
    data = DATA.with_columns(pl.when(pl.col("c") < 2).then(pl.col("m").round().clip(-1, 2) + 2))
    worded = data.with_columns(pl.col("m").replace_strict(dict(enumerate(words, 1))))
    assert worded.mediate(SIMPLE, levels={"m": words}, **OLS).effects.equals(
        data.mediate(SIMPLE, **OLS).effects
    )
    with pytest.raises(SpecError, match="holds 'Always'"):
        worded.mediate(SIMPLE, levels={"m": words[:3]})
    with pytest.raises(SpecError, match="score its words"):
        worded.mediate(SIMPLE)
