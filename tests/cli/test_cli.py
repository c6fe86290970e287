"""The command line."""

import inspect
from pathlib import Path

import numpy as np
import pytest
from support import STUDY

import polarmed
from polarmed.batch.settings import KEYS
from polarmed.cli.arguments import build_parser
from polarmed.cli.main import main

RUN = ["run", "study.csv", "--formula", STUDY]


@pytest.fixture(autouse=True)
def _files(study, _in_a_scratch_folder):
    study.write_csv("study.csv")


def test_demo(capsys):
    assert main(["demo"]) == 0
    assert "Indirect effect" in capsys.readouterr().out


def test_run_prints_the_summary(study, capsys):
    assert (
        main(
            [
                *RUN,
                "--method",
                "mm",
                "--setting",
                "efficiency=0.95",
                "--level",
                "0.9",
                "--seed",
                "3",
            ]
        )
        == 0
    )
    expected = study.mediate(STUDY, method=polarmed.MM(efficiency=0.95), level=0.9, seed=3)
    assert capsys.readouterr().out == expected.summary() + "\n"


def test_every_option_has_a_flag_and_a_job_key():
    options = set(inspect.signature(polarmed.mediate).parameters) - {"data", "unknown"}
    assert options <= set(KEYS)
    commands = next(action for action in build_parser()._actions if action.dest == "command")
    assert set(KEYS) - {action.dest for action in commands.choices["run"]._actions} == {"progress"}


def test_follow_ups_and_the_report(capsys):
    flags = (
        "--by site --moderator age --moderates a,direct --moderator-at 40 --at 30 "
        "--cluster household"
    )
    flags += (
        " --standardize partial --adjust bh --heterogeneity --reference north "
        "--n-boot 99 --report r.html"
    )
    assert main([*RUN, *flags.split()]) == 0
    printed, page = capsys.readouterr().out, Path("r.html").read_text()
    for part in (
        "moderation_index",
        "adjusted p-values",
        "Heterogeneity",
        "Differences between",
        "Clusters: household",
        "partly standardised",
    ):
        assert part in printed
        assert part in page


def test_flags_override_the_job_file(study):
    Path("jobs").mkdir()
    resamples = np.random.default_rng(0).integers(0, 595, (9, 595))
    np.savetxt("jobs/draws.txt", resamples, fmt="%d")
    Path("jobs/job.toml").write_text(
        'input = "../study.csv"\nout = "out"\nx = "arm"\nm = ["sleep"]\ny = "mood"\nlevel '
        '= 0.5\nresamples = "draws.txt"\n'
    )
    assert (
        main(
            [
                "run",
                "--job",
                "jobs/job.toml",
                "--level",
                "0.8",
                "--levels",
                "arm",
                "low",
                "medium",
                "high",
                "--tables",
                "effects,weights",
            ]
        )
        == 0
    )
    tables = polarmed.read_results("jobs/out").tables
    assert list(tables) == ["effects", "weights"]
    assert (
        tables["effects"]
        .collect()
        .equals(study.mediate.effects("mood ~ m(sleep) + arm", level=0.8, resamples=resamples))
    )


def test_failed_groups_are_counted(capsys):
    assert main([*RUN, "--by", "household", "--inference", "none", "--out", "out"]) == 0
    printed = capsys.readouterr()
    assert "ok, 5 too_few_rows" in printed.out
    assert "1 of 1 shards done" in printed.err


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--method", "hubber"], 2, "Did you mean 'huber'"),
        (["--by", "sight"], 2, "Did you mean 'site'"),
        (["--shards", "3"], 2, "needs --out"),
        (["--out", "o", "--shards", "3"], 2, "needs groups"),
        (["--out", "o", "--tables", "effect"], 2, "Did you mean 'effects'"),
        (["--out", "."], 2, "inside one another"),
        (["--job", "typo.toml"], 2, "'nboot' is not a key"),
        (["--sheet", "one"], 2, "no use"),
        (["--report", "study.csv"], 2, "replace an input"),
        (["--report", "nowhere/r.html"], 2, "existing folder"),
        (["--encoding", "utf-32"], 3, "study.csv"),
        (["--out", "typo.toml"], 4, "typo.toml"),
        (["--by", "household", "--on-error", "raise"], 1, "Group household="),
        (["--out", "o", "--scheduler", "nonsense://"], 5, "Cannot reach"),
    ],
)
def test_errors_have_an_exit_code_and_one_line(flags, code, message, capsys):
    Path("typo.toml").write_text("nboot = 3")
    assert main([*RUN, *flags]) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
