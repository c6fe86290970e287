"""Markers, signs, codes and spellings, in every format that can hold them."""

import unicodedata

import pandas as pd
import polars as pl
import pyreadstat
import pytest
from polars.testing import assert_frame_equal
from reading import CELL_FORMATS, SCORES, SIMPLE, TYPED_FORMATS, read, save_rows, save_table

import polarmed

FORMATS = [*CELL_FORMATS, "jsonl", *TYPED_FORMATS]
WITH_C = {"formula": "y ~ m(m) + x + covariates(c)"}
HOLED = SCORES.with_columns(SCORES["m"].clone().scatter(2, None))
WORDS = ["Never", "Rarely", "Sometimes", "Often", "Always"]


def with_m(cells, kind="csv"):
    rows = ([x, m, y] for (x, _, y), m in zip(SCORES.rows(), cells, strict=True))
    return save_rows([SCORES.columns, *rows], kind)


def with_cell(cell, kind="csv"):
    return with_m([cell if m is None else m for m in HOLED["m"]], kind)


def with_c(labels, kind):
    return save_table(SCORES.with_columns(c=pl.Series((labels * 12)[:12])), kind)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_numeric_marker_is_compared_by_value(kind):
    path = save_table(HOLED.fill_null(-999), kind)
    for marker in (-999, "-999", "-999.00", "-999,0"):
        table, said = read(path, missing=[marker])
        assert (table.equals(HOLED), said) == (True, "")
    assert read(path, {}, missing=[-999])[0]["m"].null_count() == 1
    table, said = read(path)
    assert table["m"][2] == -999
    assert f" {3 + (kind in CELL_FORMATS)}: 'm' holds -999 among values from 1 to 7" in said
    assert "holds -999" in read(path, {"formula": "y ~ m(x) + factor(m)"})[1]


def test_markers_in_every_type_of_column():
    types = [pl.Int16, pl.Float32, pl.Decimal(6, 1), pl.String, pl.Categorical]
    table = pl.DataFrame({str(k): pl.Series(["1", "-99"]).cast(t) for k, t in enumerate(types)})
    table = table.with_columns(tenth=pl.Series([1, -99.9], dtype=pl.Float32), flag=True)
    found, _ = read(save_table(table, "parquet"), {}, missing=[-99, "-99.9"])
    assert (found.schema, found.null_count().row(0)) == (table.schema, (1,) * 6 + (0,))
    found, _ = read(with_c(["a", "-99.0", "099", "99"], "csv"), WITH_C, missing=[-99, 99])
    assert found["c"][:4].to_list() == ["a", None, "099", None]


def test_markers_come_before_value_labels():
    frame = SCORES.to_pandas().assign(c=[1.0, 2, -9, 8] * 3)
    labels = {"c": {1: "a", 2: "b", 8: "Refused"}}
    pyreadstat.write_sav(frame, "data.sav", variable_value_labels=labels)
    found, _ = read("data.sav", SIMPLE | {"by": "c"}, missing=[-9, "Refused"])
    assert found["c"][:4].to_list() == ["a", "b", None, None]


@pytest.mark.parametrize(
    "values",
    [
        [*range(88, 100)],
        [-9, -3, 0, 4, 8, 2, -5, 1, 7, 3, -2, 6],
        [-1, 1] * 6,
        [*range(1, 10), 3, 2, 1],
    ],
)
def test_ordinary_values_are_no_codes(values):
    assert read(with_m(values))[1] == ""


@pytest.mark.parametrize("kind", FORMATS)
def test_the_missing_option_that_makes_na_a_level(kind):
    table, said = read(with_c(["a", "b", "NA"], kind), WITH_C, missing=[-999])
    assert table["c"][2] == "NA"
    assert "'c' holds 'NA', which is read as a level" in said


@pytest.mark.parametrize("kind", CELL_FORMATS)
@pytest.mark.parametrize("marker", ["#NULL!", "#DIV/0!", "#WERT!", ".a", ".z"])
def test_error_cells_and_letter_codes(marker, kind):
    for options in ({}, {"missing": [-999]}):
        table, said = read(with_cell(marker, kind), **options)
        assert_frame_equal(table, HOLED)
        assert f" 4: 'm' holds '{marker}', read as missing" in said
    assert read(with_c(["a", "b", marker], kind), WITH_C)[0]["c"].null_count() == 4


@pytest.mark.parametrize("kind", ["jsonl", *TYPED_FORMATS])
def test_an_error_cell_is_never_a_level(kind):
    table, said = read(with_c(["a", "b", "#NULL!"], kind), WITH_C)
    assert (table["c"].null_count(), "#NULL!" in said) == (4, True)


def test_labels_that_resemble_letter_codes_stay():
    for labels in ([".c", ".h"], [".c", ".py"]):
        assert read(with_c(labels, "csv"), WITH_C)[0]["c"][:2].to_list() == labels


@pytest.mark.parametrize("kind", CELL_FORMATS)
@pytest.mark.parametrize("form", ["{}%", "{} %", "${}", "€ {}", "{}\u00a0€", "£{}", "CHF {}"])
def test_signs(form, kind):
    mark = "," if kind == "european" else "."
    path = with_m([form.format(f"{m:.2f}".replace(".", mark)) for m in SCORES["m"]], kind)
    for arguments in (SIMPLE, {}):
        table, said = read(path, arguments)
        assert_frame_equal(table, SCORES, check_dtypes=False)
        assert " 2: 'm' is read without its" in said


def test_amounts_of_money():
    amounts = ["$1,234.50", "-$3", "$-4", "($5.25)", "6", "$1,000"] * 2
    assert read(with_m(amounts))[0]["m"][:6].to_list() == [1234.5, -3, -4, -5.25, 6, 1000]
    assert read(with_m(["$1,005", "$12"] * 6))[0]["m"][0] == 1005
    with pytest.raises(polarmed.InputError, match="Give the decimal option"):
        read(with_m(["1,005 €", "12 €"] * 6))


@pytest.mark.parametrize("cells", [["4%", "0.05"], ["$4", "€5"], ["$4%", "5"], ["%", "5"]])
def test_mixed_units_are_refused(cells):
    with pytest.raises(polarmed.InputError, match="'m' holds"):
        read(with_m(cells * 6))


@pytest.mark.parametrize("kind", FORMATS)
def test_spellings(kind):
    for arguments in (WITH_C, SIMPLE | {"by": "c"}, {}):
        table, said = read(with_c(["yes", "no", "Yes"], kind), arguments)
        assert (table["c"].n_unique(), "'Yes' and 'yes'" in said) == (3, True)
        assert "'no' and 'no.'" in read(with_c(["no", "yes", "no."], kind), arguments)[1]
        assert read(with_c(["A", "A+", "A-"], kind), arguments)[1] == ""
        table, said = read(with_c(["é", "o", unicodedata.normalize("NFD", "é")], kind), arguments)
        assert (table["c"][:3].to_list(), "two Unicode spellings" in said) == (
            ["é", "o", "é"],
            True,
        )


@pytest.mark.parametrize("kind", CELL_FORMATS)
def test_a_word_among_numbers_is_pointed_out_without_a_model(kind):
    table, said = read(with_cell("about 4", kind), {})
    assert table["m"].dtype == pl.String
    assert " 4: 'm' holds 'about 4' among numbers" in said


@pytest.mark.parametrize("kind", FORMATS)
def test_ordered_words(kind):
    path = with_c(WORDS, kind)
    assert str(WORDS) in read(path, WITH_C)[1]
    assert read(path, WITH_C | {"levels": {"c": WORDS}})[1] == ""
    scored = {"x": "x", "m": "c", "y": "y", "levels": {"c": WORDS}}
    assert read(path, scored)[0]["c"][:5].to_list() == WORDS


@pytest.mark.parametrize("form", ["{k} - {word}", "{k}. {word}", "{word} ({k})"])
def test_numbered_answers_are_ordered_words(form):
    answers = [form.format(k=k, word=word) for k, word in enumerate(["Z", "Y", "X", "W"], 8)]
    assert str(answers) in read(with_c(answers, "csv"), WITH_C)[1]


def test_a_mediator_in_words_is_scored():
    words = [*WORDS, "Mostly", "Ever"]
    path = with_m([words[int(m) - 1] for m in SCORES["m"]])
    with pytest.raises(polarmed.InputError, match="give their order in levels"):
        read(path)
    options = {"method": "ols", "inference": "sobel", **SIMPLE}
    stored = polarmed.run_job(path, levels={"m": words}, out="out", **options)
    expected = polarmed.mediate(SCORES, **options).effects["estimate"]
    assert stored.tables["effects"].collect()["estimate"].equals(expected)


def test_fractions_in_a_workbook_are_plain_labels():
    table, _ = read(with_c([0.5, 1.125], "xlsx"), SIMPLE | {"by": "c"})
    assert table["c"][:2].to_list() == ["0.5", "1.125"]


def test_an_impossible_date_in_another_column():
    pyreadstat.write_sav(
        SCORES.to_pandas().assign(day=pd.Series([1e15] * 12)),
        "data.sav",
        variable_format={"day": "DATE11"},
    )
    assert read("data.sav")[0].equals(SCORES)
    table, said = read("data.sav", {})
    assert (table.drop("day").equals(SCORES), "impossible date" in said) == (True, True)
