"""Made-up files as analysts keep them, in `cases/`, each with the trap that it sets and the right result.

A case.json has the command's `args`, the `wrong` reading to guard against, and the `right` one. It passes on any of:

clean  the arguments for a clean copy of the data, which must give the same result
reads  a pattern that the output of a successful run must contain
says   a pattern that a doubt or an error must contain, where the input is ambiguous
"""

import json
import re
import shutil
from pathlib import Path

import pytest

CASES = sorted(path.parent for path in Path(__file__).with_name("cases").glob("*/case.json"))
RESULT = re.compile(
    r"^(?:Products|Series|Period|As of|Sales|Claims|Cover|Range|Values): .*|^(?:Expect|Set aside) \S+", re.M
)
COMPLAINT = re.compile(r"^(?:Doubts?:|Error:|[\d,]+ bad rows?).*", re.M | re.S)


def test_the_cases_are_there():
    assert len(CASES) >= 52


@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_a_case_is_read_rightly_or_its_trap_is_named(folder, command, tmp_path, monkeypatch):
    case = json.loads((folder / "case.json").read_text(encoding="utf-8"))
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    done = command(*case["args"].split())
    assert done.exit_code in (0, 2)
    complaints = "".join(COMPLAINT.findall(done.stdout) + COMPLAINT.findall(done.stderr))
    if "says" in case and re.search(case["says"], complaints, re.I):
        return
    assert done.exit_code == 0, done.stderr
    if "reads" in case and re.search(case["reads"], done.stdout):
        return
    assert "clean" in case, done.stdout + done.stderr
    assert RESULT.findall(done.stdout) == RESULT.findall(command(*case["clean"].split()).stdout) != []
