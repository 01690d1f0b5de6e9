"""Fixtures that any test may use."""

import json
from dataclasses import dataclass

import pytest

from dpdtool.cli.main import run


def pytest_addoption(parser):
    parser.addoption(
        "--require-references",
        action="store_true",
        help="fail the tests that would be skipped for want of a program or a package",
    )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A skip for want of a reference has a reason that starts with "needs", or is from `importorskip`."""
    report = yield
    if report.skipped and item.config.getoption("--require-references") and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if reason.startswith(("needs", "could not import")):
            report.outcome, report.longrepr = "failed", f"A reference is missing: {reason}"
    return report


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.status == 0, self.stderr
        return json.loads(self.stdout, parse_constant=pytest.fail)


@pytest.fixture
def dpdtool(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in the test's own folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call
