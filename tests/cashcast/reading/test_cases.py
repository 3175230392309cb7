"""The made-up exports in inputs/, through the command line."""

import csv
import shlex
from pathlib import Path

import pandas as pd
import pytest

from cashcast.cli.console import load

INPUTS = Path(__file__).parent / "inputs"
CASES = list(csv.DictReader((INPUTS / "cases.tsv").read_text().splitlines(), delimiter="\t"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['file']} {case['flags']}".strip())
def test_case(case, cli):
    done = cli("inspect", INPUTS / case["file"], *shlex.split(case["flags"]), "--out", "read.csv")
    assert case["message_contains"] in done.stdout + done.stderr
    if case["result"] == "refused":
        assert done.returncode == 2
        assert not Path("read.csv").exists()
    else:
        assert done.returncode == 0
        assert Path("read.csv").read_bytes() == (INPUTS / case["result"]).read_bytes().replace(b".0\n", b"\n")


def test_an_earlier_output_is_replaced_only_when_asked(cli):
    Path("read.csv").write_text("mine")
    assert cli("inspect", INPUTS / "clean.csv", "--out", "read.csv").returncode == 2
    assert Path("read.csv").read_text() == "mine"
    assert cli("inspect", INPUTS / "clean.csv", "--out", "read.csv", "--overwrite").returncode == 0
    assert cli("inspect", "read.csv", "--out", "read.csv", "--overwrite").returncode == 2


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_ids_that_look_like_formulas_come_back_unchanged(suffix, cli, rows):
    ids = ["=1+1", "+A", "-5", "@home", "'=quoted", "'plain", '="007"', "007", "NA"]
    frame = pd.DataFrame({"atm": ids, "date": "2024-01-01", "amount": 10})
    frame.to_parquet("in.parquet")
    assert cli("inspect", "in.parquet", "--out", f"out.{suffix}").returncode == 0
    assert {atm for atm, _, _ in rows(Path(f"out.{suffix}"))} == set(ids)


def test_loading_prints_one_line(capsys):
    assert load(INPUTS / "clean.csv").n_atms == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert (
        printed.err == "clean.csv: 2 ATMs, 2024-01-01 to 2024-01-16, 32 daily totals of 'amount'; no gaps.\n"
    )
