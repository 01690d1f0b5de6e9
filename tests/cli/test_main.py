import importlib
import os
import shlex
import signal
import subprocess
import sys

import click
import numpy as np
import pytest
from support.small_files import TOPOLOGY, frames

import dpdtool as package
from dpdtool.cli.main import cli
from dpdtool.core.messages import note, warn
from dpdtool.core.results import Result
from dpdtool.core.units import PHYSICAL
from dpdtool.formats.h5md.writer import write_trajectory
from dpdtool.formats.output import atomic_output
from dpdtool.formats.provenance import provenance


def leaves(group=cli, path=()):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield from leaves(command, (*path, name)) if isinstance(command, click.Group) else [(*path, name)]


@pytest.fixture
def instead_of_info(monkeypatch):
    return lambda function: monkeypatch.setattr(importlib.import_module("dpdtool.api.info"), "info", function)


def test_help_loads_nothing_heavy():
    script = (
        "import sys; from dpdtool.cli.main import run; run(['--help']); assert 'numpy' not in sys.modules"
    )
    shown = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    assert "export" in shown


@pytest.mark.parametrize("path", list(leaves()), ids=" ".join)
def test_every_command_has_json_and_an_example(dpdtool, path):
    shown = dpdtool(*path, "--help")
    assert (
        shown.status == 0
        and "--json" in shown.stdout
        and f"dpdtool {' '.join(path)}" in shown.stdout.split("Example")[-1]
    )


def test_version_usage_errors_and_completion(dpdtool, monkeypatch):
    assert dpdtool("--version").stdout == f"dpdtool {package.__version__}\n"
    mistyped = dpdtool("exprot")
    assert mistyped.status == 2 and "Did you mean 'export'?" in mistyped.stderr
    for name, value in {
        "_DPDTOOL_COMPLETE": "bash_complete",
        "COMP_WORDS": "dpdtool example gr",
        "COMP_CWORD": "2",
    }.items():
        monkeypatch.setenv(name, value)
    assert dpdtool().stdout == "plain,groot-warren\n"


def test_json_is_strict_and_messages_go_to_stderr(dpdtool, instead_of_info):
    from dpdtool.api.common.wrappers import with_messages

    def odd(path):
        note("chosen")
        warn("careful")
        return Result({"x": PHYSICAL.quantity("length", np.nan), "n": np.int64(3), **provenance([path])})

    instead_of_info(with_messages(odd))
    done = dpdtool("info", "a b.h5md", "--json")
    assert done.stderr == "note: chosen\nwarning: careful\n"
    assert done.json == {
        "x": {"value": None, "error": None, "unit": "nm"},
        "n": 3,
        "version": package.__version__,
        "command": shlex.join(["dpdtool", "info", "a b.h5md", "--json"]),
        "inputs": ["a b.h5md"],
        "warnings": ["careful"],
        "notes": ["chosen"],
    }


@pytest.mark.parametrize(
    ("failure", "status"),
    [
        (package.InputError("x"), 2),
        (package.RunError("x"), 1),
        (MemoryError(), 1),
        (OSError(5, "x"), 1),
        (signal.SIGINT, 130),
        (signal.SIGTERM, 143),
    ],
)
def test_a_failure_is_one_line_and_leaves_no_file(dpdtool, instead_of_info, failure, status):
    def failing(path):
        with atomic_output(path) as temporary:
            temporary.write_text("half")
            if isinstance(failure, signal.Signals):
                signal.raise_signal(failure)
            raise failure

    instead_of_info(failing)
    done = dpdtool("info", "out.txt")
    assert (done.status, done.stdout, done.stderr.count("\n"), os.listdir()) == (status, "", 1, [])


def test_a_closed_pipe_is_silent():
    read, write = os.pipe()
    os.close(read)
    done = subprocess.run([sys.executable, "-m", "dpdtool", "--help"], stdout=write, stderr=subprocess.PIPE)
    os.close(write)
    assert (done.returncode, done.stderr) == (141, b"")


def test_info_on_a_trajectory(dpdtool):
    steps = [0, 1, 2, 3, 13, 23]
    write_trajectory("a.h5md", TOPOLOGY, PHYSICAL, [frames(steps)], {}, lambda: {"temperature": 300})
    found = dpdtool("info", "a.h5md", "--json").json
    assert (found["frames"], found["particles"], found["types"]) == (6, 12, {"A": 6, "NO": 6})
    assert found["temperature"] == {"value": 300, "error": None, "unit": "K"}
    assert [stretch["interval"]["value"] for stretch in found["sampling"]] == [0.5, 5]
    assert "300 K" in dpdtool("info", "a.h5md").stdout


def test_every_example_is_a_run_file_that_info_reads(dpdtool):
    listed = dpdtool("example", "--json").json["examples"]
    assert "groot-warren" in listed and all(listed.values())
    for name in listed:
        assert dpdtool("example", name, "-o", "run.yaml").status == 0
        with open("run.yaml", encoding="utf-8") as file:
            assert file.read() == dpdtool("example", name).stdout
        found = dpdtool("info", "run.yaml", "--json").json
        assert found["kind"] == "run" and found["particles"] > 0
    assert "Did you mean 'groot-warren'?" in dpdtool("example", "grot-warren").stderr


@pytest.mark.parametrize("name", package.__all__)
def test_the_public_names_exist_and_are_documented(name):
    assert getattr(package, name).__doc__
