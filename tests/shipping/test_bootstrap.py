"""run.py's decisions, seen through a .venv whose programs only record how they were called.

CI runs the script for real, since it installs and starts these very tests.
"""

import os
import re
import shutil
import subprocess
import sys

import pytest

from fpcb_stream.model.kernel.build import ZIG
from tests.lifetimes import ROOT

KERNEL = "fpcb_stream/model/kernel"
RECORDER = """#!/bin/sh
echo "${0##*/} $*" >> "${0%/*}/../../calls"
case "${0##*/} $*" in $FAILING) exit 3;; esac
"""


class Checkout:
    def __init__(self, folder):
        self.folder = folder
        (folder / ".venv" / "bin").mkdir(parents=True)
        (folder / KERNEL).mkdir(parents=True)
        for name in ("run.py", f"{KERNEL}/build.py"):
            shutil.copy(ROOT / name, folder / name)
        (folder / "pyproject.toml").write_text("# first")
        for name in ("python", "fpcb-stream", "ruff", "mypy", "lint-imports"):
            (folder / ".venv" / "bin" / name).write_text(RECORDER)
            (folder / ".venv" / "bin" / name).chmod(0o755)

    def run(self, *arguments, failing="nothing", **variables):
        (self.folder / "calls").write_text("")
        command = [sys.executable, "-S", self.folder / "run.py", *arguments]  # -S: the standard library alone
        variables = {"FAILING": failing, "CC": "true", "PATH": os.defpath, **variables}
        result = subprocess.run(command, capture_output=True, text=True, env=variables)
        self.calls = (self.folder / "calls").read_text().splitlines()
        self.installed = [call.rpartition(" ")[2] for call in self.calls if "pip install" in call]
        return result


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path / "a clone")


def test_it_installs_once_and_again_when_the_project_changes(checkout):
    assert checkout.run("demo").stdout == ""
    assert checkout.installed == ["."]
    checkout.run("demo", "--days", "30")
    assert checkout.calls == ["fpcb-stream demo --days 30"]
    (checkout.folder / "pyproject.toml").write_text("# second")
    checkout.run("demo")
    assert checkout.installed == ["."]


@pytest.mark.parametrize(("compiler", "installed"), [("true", []), ("no-such-compiler", [".", ZIG])])
def test_a_change_to_the_kernel_is_installed_only_if_there_is_no_compiler(checkout, compiler, installed):
    checkout.run("demo", CC=compiler)
    (checkout.folder / KERNEL / "step.c").write_text("int step;")
    checkout.run("demo", CC=compiler)
    assert sorted(checkout.installed) == installed


def test_a_kernel_that_the_fetched_compiler_cannot_build_fails_the_installation(checkout):
    result = checkout.run("demo", failing="*import fpcb_stream.model.kernel", CC="false")
    assert result.returncode == 1 and "the installation failed" in result.stderr
    checkout.run("demo", CC="false")
    assert sorted(checkout.installed) == [".", ZIG] and checkout.calls[-1] == "fpcb-stream demo"


def test_extras_come_when_a_command_or_a_file_needs_them_and_stay(checkout):
    checkout.run("backtest", "meter.XLSX")
    assert checkout.installed == [".[xlsx]"]
    checkout.run("test", "-k", "band")
    assert checkout.installed == [".[test,xlsx]"]
    command = r"python -m pytest -n \d+ --dist loadfile --no-loadscope-reorder -k band"
    assert re.fullmatch(command, checkout.calls[-1])
    checkout.run("demo")
    assert checkout.installed == []


def test_a_failed_installation_runs_nothing_and_is_retried(checkout):
    result = checkout.run("demo", failing="*pip install*")
    assert result.returncode == 1
    assert "the installation failed" in result.stderr
    assert "fpcb-stream demo" not in checkout.calls
    checkout.run("demo")
    assert checkout.installed == ["."]


def test_the_exit_code_is_the_command_s_own(checkout):
    assert checkout.run("status", failing="fpcb-stream *").returncode == 3


def test_every_linter_runs_though_one_fails(checkout):
    result = checkout.run("lint", failing="ruff check*")
    assert checkout.calls[-4:] == ["ruff check .", "ruff format --check .", "mypy ", "lint-imports "]
    assert result.returncode == 1
    assert result.stderr.endswith("these checks failed: ruff check .\n")


@pytest.mark.parametrize(
    ("outcome", "code"),
    [
        ("", 0),
        ('<skipped type="pytest.xfail" message="known"/>', 0),
        ('<skipped type="pytest.skip" message="needs a browser"/>', 1),
        ('<skipped message="collection skipped"/>', 1),
    ],
)
def test_ci_refuses_a_skipped_test(tmp_path, outcome, code):
    report = tmp_path / "report.xml"
    report.write_text(f'<testsuite><testcase classname="a" name="test_b">{outcome}</testcase></testsuite>')
    result = subprocess.run([sys.executable, ROOT / ".ci" / "refuse_skips.py", report], capture_output=True)
    assert (result.returncode, b"test_b" in result.stderr) == (code, bool(code))
