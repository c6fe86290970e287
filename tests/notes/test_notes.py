import numpy as np
import polars as pl
import pytest
from support import SIMPLE, STUDY

import polarmed
from polarmed.notes import REGISTRY

pytestmark = pytest.mark.filterwarnings("ignore::polarmed.DiagnosticWarning")


def clean(n=200, groups=1, seed=0):
    rng = np.random.default_rng(seed)
    x, u, v = rng.normal(size=(3, n * groups))
    m = 4 + 0.35 * x + u
    g, i = np.divmod(np.arange(n * groups), n)
    return pl.DataFrame({"g": g, "i": i, "x": x, "m": m, "y": 0.35 * m + v})


def spoil(frame, column, count, value):
    spoiled = pl.when(pl.col("i") < count).then(value).otherwise(column)
    return frame.with_columns(spoiled.alias(column))


def notes(frame, formula=SIMPLE, **options):
    return frame.mediate(formula, **{"n_boot": 199, "on_error": "ignore"} | options).notes


def found(frame, **options):
    return set(notes(frame, **options).select("code", "outcome", "term").rows())


def share(frame, code=None, **options):
    table = notes(frame, by="g", **options)
    return (table.filter(code=code) if code else table)["g"].n_unique() / frame["g"].n_unique()


def arms(n, treated, ratio, errors, groups=1):
    rng = np.random.default_rng(1)
    frame = clean(n, groups).with_columns(x=(pl.col("i") < treated).cast(pl.Float64))
    m = errors(rng, frame.height) * (1 + (ratio - 1) * frame["x"].to_numpy())
    return frame.with_columns(m=m, y=0.5 * m + rng.normal(size=frame.height))


def clustered(clusters, between, size=8, groups=1):
    frame = clean(clusters * size, groups).with_columns(id=pl.col("i") // size)
    shared = np.random.default_rng(2).normal(size=clusters * groups).repeat(size)
    return frame.with_columns(m=pl.col("m") + shared, y=pl.col("y") + between * pl.Series(shared))


def test_the_codes_are_the_documented_ones():
    assert set(REGISTRY) == {
        *("leverage", "missing_code", "ties", "uneven_spread", "small_sample"),
        *("few_clusters", "rare_level", "lost_level", "within_cluster"),
    }


@pytest.mark.parametrize("method", ["mm", "ols", "auto"])
def test_clean_groups_seldom_get_a_note(method):
    assert share(clean(60, 200), method=method) <= 0.03


@pytest.mark.parametrize("by", [None, "site"])
def test_faulty_records_that_mm_rejects_get_no_note(by):
    study = polarmed.datasets.sleep_study()
    assert notes(study, STUDY, by=by).is_empty()
    assert notes(study, STUDY + " + covariates(age, sex)", by=by).is_empty()
    assert "leverage" in notes(study, STUDY, by=by, method="ols")["code"]


@pytest.mark.parametrize("column", ["x", "m", "y"])
@pytest.mark.parametrize(("count", "code"), [(1, -99), (1, 999.9), (6, 23), (60, -9), (110, -999)])
def test_a_code_is_named(column, count, code):
    table = notes(spoil(clean(), column, count, code), method="ols").filter(code="missing_code")
    assert table["term"].to_list() == [column]
    assert table["message"][0].startswith(f"'{column}' is {code} in {count} of 200 rows")


def test_a_code_in_a_moderator_is_named_as_it_was_entered():
    frame = spoil(clean().with_columns(w=pl.col("x").shuffle(1) + 40.3), "w", 4, -99)
    table = notes(frame, moderator="w").filter(code="missing_code")
    assert table["message"][0].startswith("'w' is -99 in 4 of")


def test_a_code_is_found_after_cluster_means_are_removed():
    frame = spoil(clustered(30, 0.35), "m", 1, -99)
    table = notes(frame, cluster="id", within=True, method="ols")
    assert table["code"].to_list() == ["missing_code", "leverage"]
    assert "is -99 in 1 of 240" in table["message"][0]


def survey(groups=1):
    """Whole ages, a mean of ratings from 1 to 7, and a single rating."""
    return clean(300, groups).with_columns(
        x=(45 + 28 * pl.col("x").tanh()).round(),
        m=((4 * pl.col("m")).round() / 4).clip(1, 7),
        y=(pl.col("y") + 1.6).round().clip(1, 5),
    )


@pytest.mark.parametrize("method", ["mm", "auto"])
@pytest.mark.parametrize(
    ("column", "codes"), [("x", [99]), ("x", [98, 99]), ("m", [0]), ("m", [9]), ("y", [7, 8, 9])]
)
def test_a_code_near_the_data_is_named(column, codes, method):
    assert notes(survey(), method=method).filter(code="missing_code").is_empty()
    frame = spoil(survey(), column, 24, pl.Series(np.resize(codes, 300), dtype=pl.Float64))
    table = notes(frame, method=method).filter(code="missing_code")
    assert table["message"][0].startswith(f"'{column}' is {codes[-1]} in {24 // len(codes)} of 300")


def test_a_code_near_a_moderator_is_named_as_it_was_entered():
    frame = spoil(survey().with_columns(w=pl.col("x").shuffle(1)), "w", 24, 99)
    table = notes(frame, moderator="w", method="ols").filter(code="missing_code")
    assert table["message"][0].startswith("'w' is 99 in 24 of 300 rows, set apart")


@pytest.mark.parametrize(
    "values",
    [
        (pl.col("m") - 2.7).clip(0),
        (15 * pl.col("m") + 20).round().clip(0, 99),
        (1.7 * pl.col("m")).round().clip(1, 9),
        (pl.col("m") - 3.5).mul(0.7).exp().floor(),
    ],
    ids=["a floor at 0", "a ceiling at 99", "a 9-point item", "a count"],
)
def test_the_ends_of_a_scale_are_no_codes(values):
    frame = clean(groups=100).with_columns(m=values)
    assert share(frame, "missing_code", method="ols") <= 0.02


def test_a_zero_that_fits_the_model_is_no_code():
    frame = spoil(survey(), "x", 24, 0)
    assert ("missing_code", None, "x") in found(frame, method="ols")
    rest = frame.filter(pl.col("i") >= 24)
    for column in ("m", "y"):
        frame = spoil(frame, column, 24, np.polyfit(rest["x"], rest[column], 1)[1])
    assert ("missing_code", None, "x") not in found(frame, method="ols")


def test_levels_of_a_design_are_no_codes():
    for doses in ([-1, 0, 1], [1, 3, 9], [0, 5, 10, 20, 40], [0, 1, 10, 100]):
        assert not found(clean().with_columns(x=np.resize(doses, 200)), method="ols")


def test_far_rows_that_flatten_a_path_are_noted_until_they_are_guarded():
    frame = spoil(clean(), "m", 8, pl.col("m") + 25)
    assert found(frame, method="ols") == {("leverage", "y", "m")}
    assert not found(frame, method=polarmed.MM(leverage=True))


def test_far_rows_are_noted_in_a_logistic_equation_unless_it_is_robust():
    frame = spoil(clean(), "m", 8, pl.col("m") + 12)
    frame = frame.with_columns(y=(pl.col("y") > 1.4) & (pl.col("i") >= 8))
    assert ("leverage", "y", "m") in found(frame, method="ols", family={"y": "binomial"})
    assert not found(frame)


def test_the_shift_is_that_of_a_refit():
    frame = spoil(
        clean().with_columns(pl.col("x").tanh(), (pl.col("m") - 4).tanh()), "m", 8, pl.col("m") + 25
    )
    options = {"method": "ols", "inference": "sobel"}
    rest = frame.filter(pl.col("i") >= 8).mediate(SIMPLE, **options)
    whole = frame.mediate(SIMPLE, **options)
    b, b_rest = (r.effects.filter(effect="b").row(0, named=True) for r in (whole, rest))
    error = b["std_error"] * rest.equations["scale"][1] / whole.equations["scale"][1]
    shift = abs(b_rest["estimate"] - b["estimate"]) / error
    assert f"moves by {shift:.3g} of" in whole.notes.filter(code="leverage")["message"][0]


def test_far_rows_on_the_line_of_a_long_tail_are_not_noted():
    frame = clean(groups=200).with_columns(pl.col("x").exp())
    frame = frame.with_columns(m=pl.col("m").shuffle(1) + 0.35 * pl.col("x"))
    assert share(frame.with_columns(pl.col("y").shuffle(2)), "leverage") <= 0.03


TIED = {
    "lowest value in": pl.col("y").clip(1.0),
    "highest value in": pl.col("y").clip(None, 1.8),
    "only 4 distinct": pl.col("y").round().clip(-1, 2),
    "like a count": (4 * pl.col("y").exp()).ceil() + 3,
}


@pytest.mark.parametrize("seen", TIED)
def test_ties_are_noted_under_mm_and_cured_by_auto(seen):
    frame = clean(400).with_columns(y=TIED[seen])
    table = notes(frame).filter(code="ties")
    assert table["outcome"].to_list() == ["y"]
    assert seen in table["message"][0]
    assert not found(frame, method="auto")


@pytest.mark.parametrize("method", ["median", "huber"])
@pytest.mark.parametrize("top", [4, 7])
def test_no_fit_by_absolute_values_passes_on_a_single_item(method, top):
    frame = clean(100, 20).with_columns(pl.col("m").round().clip(3, top))
    result = frame.mediate(SIMPLE, by="g", method=method, n_boot=49, on_error="ignore")
    assert set(result.groups.filter(status="ok")["g"]) == set(result.notes.filter(code="ties")["g"])


def test_select_does_not_pass_on_a_floor():
    frame = clean(100, 4).with_columns(pl.col("y").clip(1.7))
    result = frame.mediate(SIMPLE, by="g", method="select", n_boot=12, on_error="ignore")
    assert set(result.groups.filter(status="ok")["g"]) == set(result.notes.filter(code="ties")["g"])


def test_tied_replicates_are_noted_where_no_column_is_blamed():
    frame = clean(200, 20).with_columns(x=pl.col("i") % 2, m=(pl.col("m").shuffle(1) * 3).round())
    table = notes(frame, by="g", method="median")
    assert table["message"].str.contains("of the resamples").sum() >= 10


def test_a_small_arm_with_a_wide_spread_is_noted():
    frame = arms(100, 20, 3, lambda r, n: r.normal(size=n), 60)
    assert share(frame, "uneven_spread") > 0.85
    assert share(frame, "uneven_spread", method="ols") == 0
    assert share(frame, "uneven_spread", method="ols", inference="sobel") > 0.85


def test_skewed_errors_are_noted_only_if_their_spread_changes():
    assert share(arms(400, 200, 1.5, lambda r, n: r.exponential(size=n) - 1, 60)) > 0.85
    assert share(arms(400, 200, 1.0, lambda r, n: r.exponential(size=n) - 1, 100)) < 0.08


@pytest.mark.parametrize("method", ["mm", "ols", "auto", "winsorized"])
def test_a_cluster_of_faulty_rows_that_pulls_the_fit_is_noted(method):
    frame = spoil(spoil(clean(groups=40), "m", 40, pl.col("m") + 3), "y", 40, pl.col("y") - 3)
    assert share(frame, "uneven_spread", method=method) >= 0.9
    assert share(frame.filter(pl.col("i") >= 40), method=method) <= 0.05


def test_outliers_that_the_fit_has_rejected_are_seldom_noted():
    frame = polarmed.simulate(1000, outliers=0.02, runs=60, seed=0).rename({"run": "g"})
    assert share(frame) <= 0.15


def test_a_curve_is_noted_unless_it_is_slight():
    curved = clean().with_columns(y=pl.col("y") + 0.5 * (pl.col("m") - 4) ** 2)
    assert "'y' does not follow a straight line in 'm'" in notes(curved, method="ols")["message"][0]
    slight = clean(20_000).with_columns(y=pl.col("y") + 0.05 * (pl.col("m") - 4) ** 2)
    assert not found(slight, method="ols")


def test_what_clusters_share_is_no_curve():
    frame = clustered(30, 0.35, size=20, groups=60)
    frame = frame.with_columns(pl.col("x").first().over("g", "id"))
    assert share(frame, "uneven_spread", method="ols", cluster="id") <= 0.02


def test_a_lognormal_outcome_is_noted():
    frame = clean(groups=100).with_columns(y=(0.7 * pl.col("y")).exp())
    assert share(frame, "uneven_spread") >= 0.65
    assert share(frame.with_columns(pl.col("y").log())) <= 0.03


def test_small_samples_and_few_events():
    assert found(clean(20), method="ols") == {("small_sample", "y", None)}
    assert not found(clean(30), method="ols")
    rare = clean().with_columns(y=pl.col("i") < 6)
    assert "events" in notes(rare).filter(code="small_sample", outcome="y")["message"][0]
    assert not found(clean().with_columns(pl.col("y") > 1.4))


def test_few_or_unequal_clusters():
    options = {"method": "ols", "cluster": "id"}
    assert found(clustered(10, 0.35), **options) == {("few_clusters", None, "id")}
    assert not found(clustered(30, 0.35), **options)
    lumped = clean().with_columns(id=pl.col("i").clip(None, 29))
    assert "count as about 1." in notes(lumped, **options).filter(code="few_clusters")["message"][0]


def test_slopes_that_differ_between_clusters():
    options = {"method": "ols", "cluster": "id"}
    assert share(clustered(40, -0.5, groups=20), "within_cluster", **options) == 1
    assert share(clustered(40, 0.35, groups=100), "within_cluster", **options) <= 0.03
    assert not found(clustered(40, -0.5), within=True, **options)


@pytest.mark.parametrize("rare", ["a", "c"])
def test_a_rare_level_is_named_even_if_it_is_the_reference(rare):
    others = np.resize(sorted({"a", "b", "c"} - {rare}), 193)
    table = notes(clean().with_columns(x=pl.Series([rare] * 7 + list(others))), method="ols")
    assert table["message"][0].startswith(f"'x' is '{rare}' in only 7 of the rows")


def test_a_rare_indicator_counts_clusters_if_there_are_any():
    frame = clustered(30, 0.35).with_columns(x=(pl.col("id") < 4) * 1.0)
    assert ("rare_level", None, "x") in found(frame, method="ols", cluster="id")
    assert ("rare_level", None, "x") not in found(frame, method="ols")


def test_a_lost_level_names_the_reference_in_use():
    frame = clean(90, 2).with_columns(c=pl.Series(np.resize(["a", "b", "c"], 180)))
    lost = pl.col("c") == "a"
    options = {"method": "ols", "formula": SIMPLE + " + covariates(c)"}
    everywhere = notes(frame.with_columns(y=pl.when(~lost).then("y")), **options)
    assert "'c' is 'a' has a missing" in everywhere["message"][0]
    assert "reference level of 'c' is 'b'" in everywhere["message"][0]
    in_one = frame.with_columns(y=pl.when(~lost | (pl.col("g") == 0)).then("y"))
    table = notes(in_one, by="g", **options)
    assert table["g"].to_list() == [1]
    assert "reference level of 'c' is 'c'" in table["message"][0]


def messy():
    return pl.concat(
        frame.with_columns(g=pl.lit(g))
        for g, frame in enumerate(
            [
                spoil(clean(), "m", 10, -99),
                clean(2),
                clean().with_columns(y=None).cast({"y": pl.Float64}),
                spoil(clean(), "m", 1, np.inf),
                clean().with_columns(pl.col("y").clip(1.0)),
                arms(100, 20, 5, lambda r, n: r.normal(size=n)),
                clean(20),
            ]
        )
    )


def test_a_group_gets_the_same_notes_alone_and_failed_ones_get_none():
    frame = messy()
    together = notes(frame, by="g")
    assert together["g"].unique(maintain_order=True).to_list() == [0, 4, 5, 6]
    for g in (0, 4, 5, 6):
        assert notes(frame.filter(g=g).reverse(), by="g").equals(together.filter(g=g))


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9)])
def test_units_do_not_matter(factor, shift):
    moved = messy().with_columns(pl.col("x", "m", "y") * factor + shift)
    assert notes(moved, by="g").drop("message").equals(notes(messy(), by="g").drop("message"))


def test_names_stay_text():
    name = "{term} ^.*$"
    frame = spoil(clean(), "m", 10, -99).rename({"m": name})
    table = frame.mediate(x="x", m=name, y="y", n_boot=99).notes
    assert table["message"][0].startswith(f"'{name}' is -99")


def test_pieces_on_several_threads_give_the_same_notes(monkeypatch):
    expected = notes(messy(), by="g")
    monkeypatch.setattr("polarmed.notes.evidence._PIECE_ROWS", 150)
    assert notes(messy(), by="g", n_threads=2).equals(expected)
