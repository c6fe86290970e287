"""Files as people save them give the clean file's values, or an error that names the cause."""

import gzip
import unicodedata
from pathlib import Path

import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

import polarmed
from polarmed.readers.request import request_for
from polarmed.readers.source import open_source

ROLES = {"x": "dose", "m": "sleep", "y": "mood", "covariates": "arm", "by": "site"}
CLEAN = (
    "site,arm,dose,sleep,mood\n007,légère,0.5,6.25,51\n7,forte,1.5,,48.5\nNA,forte,-2,7.125,60\n"
)
EXPECTED = pl.DataFrame(
    {
        "site": ["007", "7", "NA"],
        "arm": ["légère", "forte", "forte"],
        "dose": [0.5, 1.5, -2.0],
        "sleep": [6.25, None, 7.125],
        "mood": [51.0, 48.5, 60.0],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(inputs, roles=ROLES, **reading):
    return open_source(inputs, request_for(roles, reading)).frame.collect()


def read_text(content, roles=ROLES, **reading):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read("data.csv", roles, **reading)


VARIANTS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "sep line": "sep=;\r\n" + EUROPEAN,
    "title": "Sleep study, wave 2\n\n" + CLEAN,
    "padded title": "Sleep study;;;;\n;;;;\n" + EUROPEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,\n\n"),
    "spaces": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace("forte", ' "forte" '),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "capitals": CLEAN.replace("mood", "MOOD"),
    "unicode minus": CLEAN.replace("-", "−"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    **{marker: CLEAN.replace(",,", f",{marker},") for marker in ("NA", "N/A", "#N/A", "NaN", ".")},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_text_variants(name):
    assert_frame_equal(read_text(VARIANTS[name]), EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("48.5", "absent"),
            r"data.csv, line 3 \(data row 2\): 'mood' holds 'absent'",
        ),
        (CLEAN.replace("1.5", "1.5mg"), "line 3.*'dose' holds '1.5mg'"),
        (CLEAN.replace("0.5", "5%"), "'dose' holds '1.5', but also '5%'"),
        (CLEAN.replace("48.5", '"4,85"'), "'mood' holds '4,85'"),
        (CLEAN.replace("48.5", '"1,234"'), "thousands or start decimals"),
        (EUROPEAN.replace("48,5", "1.234"), "thousands or start decimals"),
        (CLEAN[:-10], "line 4: 3 fields.*cut short"),
        (CLEAN + '1,"open', "quote"),
        (CLEAN.replace("48.5", "48,5"), "line 3: 6 fields"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
        (CLEAN.encode() + b"\xe9", "line 5: the text is not valid utf-8"),
        (CLEAN.replace("légère", "слабая").encode("cp1251"), "Name its code page"),
        ("", "data.csv is empty"),
        ("\n \n", "data.csv is empty"),
        (CLEAN.splitlines()[0], "no rows"),
        ("site,arm,dose,sleep,Mood,MOOD\n1,a,1,1,1,1", "could be any of"),
        (CLEAN.replace(",,", ",1,").replace("légère", "NA"), "may be a level or a missing value"),
    ],
    ids=range(17),
)
def test_doubtful_text_is_refused(content, message):
    with pytest.raises(polarmed.InputError, match=message):
        read_text(content)


def test_options_settle_what_is_ambiguous():
    assert read_text(EUROPEAN.replace("48,5", "1.234"), decimal=",")["mood"][1] == 1234
    assert read_text(EUROPEAN.replace("48,5", "1.234,5"))["mood"][1] == 1234.5
    assert read_text(CLEAN.replace("48.5", "-99"), missing=["-99"])["mood"][1] is None
    assert (
        read_text(CLEAN.replace("légère", "ž").encode("cp1250"), encoding="cp1250")["arm"][0] == "ž"
    )
    stray = read_text(CLEAN.replace("-2", "3+"), {"formula": "mood ~ m(sleep) + factor(dose)"})
    assert stray["dose"].to_list() == ["0.5", "1.5", "3+"]
    assert read_text(CLEAN.replace("007", "8"))["site"].to_list() == [8, 7, None]


def test_na_in_a_categorical_term_follows_the_numeric_columns_aloud():
    with pytest.warns(polarmed.MediationWarning, match="read as a level"):
        assert read_text(CLEAN.replace("légère", "NA"))["arm"][0] == "NA"
    with pytest.warns(polarmed.MediationWarning, match="read as a missing value"):
        assert read_text(CLEAN.replace("légère", "NA").replace(",,", ",NA,"))["arm"][0] is None


def test_a_row_of_totals_is_pointed_out():
    with pytest.warns(polarmed.MediationWarning, match="line 5: the last row starts with 'Total'"):
        read_text(CLEAN + "Total,,0,13.375,159.5")


def write_workbook(sheets):
    with xlsxwriter.Workbook("data.xlsx") as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for k, row in enumerate(rows):
                sheet.write_row(k + 1, 1, row)


def test_excel():
    exact = EXPECTED.with_columns(mood=pl.lit(0.123456789012345), dose=pl.lit(1.234))
    rows = [["Sleep study"], [], exact.columns, *exact.rows()]
    write_workbook({"notes": [["see", "overleaf"]], "data": rows})
    assert_frame_equal(read("data.xlsx"), exact, check_exact=True)
    write_workbook({"one": rows, "two": [*rows, *[exact.row(0)] * 2000, ["1", "a", 1, 1, "late"]]})
    with pytest.raises(polarmed.InputError, match="sheets .'one', 'two'"):
        read("data.xlsx")
    with pytest.raises(polarmed.InputError, match="row 2008.*'mood' holds 'late'"):
        read("data.xlsx", sheet="two")


def test_spss_stata_and_sas():
    frame = pd.DataFrame(
        {
            "site": [1.0, 2, 2],
            "arm": [2.0, 1, 3],
            "dose": [0.5, 1.5, -2],
            "sleep": [6.25, -99, 7.125],
            "mood": [51, 48.5, 60],
        }
    )
    labels = {"arm": {1: "none", 2: "low", 3: "high"}, "mood": {60: "best"}}
    pyreadstat.write_sav(
        frame,
        "data.sav",
        missing_ranges={"sleep": [-99]},
        variable_value_labels=labels,
        variable_measure={"arm": "nominal"},
    )
    coded = frame.assign(sleep=[6.25, "a", 7.125])
    pyreadstat.write_dta(coded, "data.dta", missing_user_values={"sleep": ["a"]})
    pyreadstat.write_xport(frame.replace(-99, float("nan")), "data.xpt")
    for name in ("data.sav", "data.dta", "data.xpt"):
        found = read(name)
        assert_frame_equal(found["dose", "sleep", "mood"], EXPECTED["dose", "sleep", "mood"])
        assert found["site"].to_list() == [1, 2, 2]
    assert read("data.sav")["arm"].dtype == pl.Enum(["none", "low", "high"])


@pytest.mark.parametrize("suffix", ["parquet", "arrow", "xlsx", "sav", "dta", "xpt"])
def test_a_truncated_file_is_named(suffix, study):
    path = Path(f"cut.{suffix}")
    writers = {"parquet": study.write_parquet, "arrow": study.write_ipc, "xlsx": study.write_excel}
    if suffix in writers:
        writers[suffix](path)
    else:
        getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}")(
            study.cast({"arm": pl.String}).to_pandas(), str(path)
        )
    assert read(path).height == 600
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(polarmed.InputError, match=f"cut.{suffix}"):
        read(path)


def test_folders_globs_and_partitions():
    for folder, row in (("site=007", 0), ("site=a%2Fb", 1), ("site=__HIVE_DEFAULT_PARTITION__", 2)):
        Path("in [1]", folder).mkdir(parents=True)
        EXPECTED.drop("site")[row].write_parquet(f"in [1]/{folder}/0.parquet")
    Path("in [1]/_SUCCESS").touch()
    for inputs in ("in [1]", "in*/*/*.parquet"):
        assert dict(read(inputs)["dose", "site"].iter_rows()) == {0.5: "007", 1.5: "a/b", -2: None}
    with pytest.raises(polarmed.SpecError, match="twice"):
        read(["in [1]", "in*/site=007"])
    with pytest.raises(polarmed.InputError, match="no such file"):
        read("out*/*.parquet")


def test_schemas_must_agree():
    EXPECTED.write_parquet("a.parquet")
    EXPECTED.select(reversed(EXPECTED.columns)).write_parquet("b.parquet")
    assert read("*.parquet").equals(pl.concat([EXPECTED] * 2))
    for other, message in (
        (EXPECTED.drop("arm"), "lacks the column 'arm'"),
        (EXPECTED.cast({"mood": pl.String}), "has 'mood' as String"),
    ):
        other.write_parquet("b.parquet")
        with pytest.raises(polarmed.InputError, match=f"b.parquet {message}"):
            read("*.parquet")
