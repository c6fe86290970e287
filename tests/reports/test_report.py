"""The HTML report and the notebook views."""

from html.parser import HTMLParser

import polars as pl
import pytest
from answers import PUBLISHED, needs_published, run_case
from support import METHODS, SIMPLE, STUDY, effect, few, sample

import polarmed
from polarmed.reports.diagnosis import diagnose, diagnosis_sentences
from polarmed.summaries.wording import mediation_type, result_sentences


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def report(result):
    return Page(result.report("report.html").read_text(encoding="utf-8"))


def test_the_page_is_whole_and_self_contained(study):
    result = study.mediate(STUDY, seed=41)
    page, row = report(result), effect(result)
    assert len(page.links) == 5
    assert all(link.startswith("data:image/png") for link in page.links)
    for part in (
        "595 used, 5 dropped",
        f"was {row['estimate']:.3g}, 95% CI [{row['conf_low']:.3g}, "
        f"{row['conf_high']:.3g}], p < .001",
        "complementary mediation",
        "Potential outliers",
        "Organizational Research Methods",
        f"polarmed {polarmed.__version__}; seed 41",
    ):
        assert part in page.text


def test_users_text_stays_text(study):
    evil = '</title><script>alert("$é_$")</script>'
    data = study.head(200).with_columns(site=evil + pl.col("site"), sex=evil + pl.col("sex"))
    data = data.rename({"mood": evil, "site": "<i>"})
    result = data.mediate(x="dose", m="sleep", y=evil, covariates="sex", by="<i>", n_boot=99)
    one = result.group(evil + "coast")
    for page in (
        report(result),
        *(Page(view._repr_html_()) for view in (result, result.summary(), one.summary())),
    ):
        assert not page.tags & {"script", "i"}
        assert evil in page.text


@pytest.mark.parametrize(
    "method", [name for name in METHODS if name in ("huber", "median", "select", "boxcox")]
)
def test_other_methods_get_the_plots_that_have_a_meaning(method):
    page = report(sample().mediate(SIMPLE, **few(method)))
    assert len(page.links) == (3 if method in ("median", "select") else 4)
    assert 'needs the weights of method="mm"' in page.text


def test_a_report_of_failures_only():
    assert "too_few_rows" in report(sample(2, 3).mediate(SIMPLE, by="g", on_error="ignore")).text


def test_the_five_types_of_mediation():
    up, down, none = ({"conf_low": low, "conf_high": low + 2} for low in (1, -3, -1))
    names = [
        mediation_type(*pair)
        for pair in ((up, up), (up, down), (down, none), (none, up), (none, none))
    ]
    assert [name.split()[0] for name in names] == [
        "complementary",
        "competitive",
        "indirect-only",
        "direct-only",
        "no-effect",
    ]


@pytest.mark.parametrize(
    ("setting", "shape", "advice"),
    [
        ({}, None, "No deviation"),
        ({"errors": "t"}, "heavy tails", "winsorized"),
        ({"errors": "skewnormal"}, "skewness", "skewed errors"),
        ({"outliers": 0.004, "scales": 0.3}, None, "Look into each"),
    ],
)
def test_the_weights_are_read_by_the_guidelines(setting, shape, advice):
    result = polarmed.simulate(800, runs=20, **setting).mediate(SIMPLE, by="run", inference=None)
    groups = [result.group(run) for run in range(20)]
    assert sum(diagnose(group)[0].shape == shape for group in groups) >= 14
    assert sum(advice in " ".join(diagnosis_sentences(group)) for group in groups) >= 14


@needs_published
def test_the_papers_example_is_read_as_its_authors_read_it():
    result = run_case(PUBLISHED, "mm_simple")
    finding = diagnose(result)[0]
    assert (finding.shape, finding.side, finding.has_outliers) == ("skewness", "upper", True)
    assert "indirect-only mediation" in next(result_sentences(result))
