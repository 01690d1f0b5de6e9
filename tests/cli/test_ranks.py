"""Which processes form one job, and that its ranks were all asked for the same."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support.jobs import DPDTOOL
from support.ranks import MPIEXEC
from support.runs import soft_model, soft_run

from dpdtool import open_trajectory
from dpdtool.core.host.launchers import Launch, launched

COMMAND = shlex.join(DPDTOOL)
STEP = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}
SHELL = STEP | {"SLURM_PTY_PORT": "40000"}


@pytest.fixture(autouse=True)
def run_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    content = soft_run(576, steps=5) | {"start": {"random": {"W": 576}, "box": [4, 4, 12]}}
    Path("run.yaml").write_text(json.dumps(content))
    return content


@pytest.fixture
def environment(monkeypatch):
    return lambda variables: [monkeypatch.setenv(name, str(value)) for name, value in variables.items()]


def on_two_ranks(script, *options):
    job = [MPIEXEC, *options, "-n", "2", "sh", "-c", script]
    return subprocess.run(job, capture_output=True, text=True, timeout=600)


def refusal(script):
    before = set(Path().rglob("*"))
    outcome = on_two_ranks(script)
    assert (outcome.returncode, outcome.stdout, outcome.stderr.count("\n")) == (2, "", 1)
    assert set(Path().rglob("*")) == before
    return outcome.stderr


def strength(path):
    with open_trajectory(path) as run:
        return float(re.search(r"\ba: ([\d.]+)", run.metadata["model"])[1])


def test_a_scan_over_ranks_is_refused_and_the_remedy_gives_a_run_for_each():
    scan = f"{COMMAND} simulate run.yaml --set model.pairs.0.force.a=$((25+25*PMI_RANK)) -o a$PMI_RANK.h5md"
    message = refusal(scan)
    assert "rank 0 has 'model.pairs.0.force.a=25' where rank 1 has 'model.pairs.0.force.a=50'" in message
    assert on_two_ranks(f"{message.split('`')[1]} {scan}").returncode == 0
    assert (strength("a0.h5md"), strength("a1.h5md")) == (25, 50)


@pytest.mark.parametrize(
    "arguments",
    [
        "example groot-warren -o $PMI_RANK.yaml",
        "analyze rdf run.h5md $(test $PMI_RANK = 1 && echo --json)",
        "$(test $PMI_RANK = 1 && echo simulate || echo info) run.yaml",
    ],
)
def test_every_command_compares_its_arguments(arguments):
    assert "arguments differ" in refusal(f"{COMMAND} {arguments}")


@pytest.mark.parametrize(
    ("arguments", "differing", "words"),
    [
        ("simulate run.yaml -o out.h5md", "model.yaml", "the run, with the files that it names, differs"),
        ("simulate run.yaml -o out.h5md", "start.h5md", "start.h5md: its contents differ"),
        ("fit-frictions start.h5md --model=model.yaml -o out.yaml", "model.yaml", "model.yaml: its contents"),
    ],
)
def test_files_of_one_name_must_have_the_same_contents(run_file, arguments, differing, words):
    for rank in (0, 1):
        Path(str(rank)).mkdir()
        files = {
            "run.yaml": run_file | {"model": "model.yaml", "start": "start.h5md"},
            "model.yaml": soft_model(a=25 + rank * (differing == "model.yaml")),
            "start.h5md": rank * (differing == "start.h5md"),
        }
        for name, content in files.items():
            Path(str(rank), name).write_text(json.dumps(content))
    assert words in refusal(f"cd $PMI_RANK && {COMMAND} {arguments}")


def test_threads_and_earlier_outputs_may_differ_and_a_port_may_join_the_ranks(run_file):
    for rank in "01":
        Path(rank).mkdir()
        Path(rank, "run.yaml").write_text(json.dumps(run_file))
        Path(rank, "out.h5md").write_text(rank)
    threads = "$(test $PMI_ID = 1 && echo --threads=2 || echo --threads 1)"
    outcome = on_two_ranks(f"cd $PMI_ID && {COMMAND} simulate run.yaml {threads} -o out.h5md", "-pmi-port")
    assert outcome.returncode == 0 and outcome.stdout.count("particles") == 1
    assert strength("0/out.h5md") == 25 and Path("1/out.h5md").read_text() == "1"


def test_from_python_each_rank_has_a_run_of_its_own():
    call = "dpdtool.simulate('run.yaml', overrides='model.pairs.0.force.a=3$PMI_RANK', output='$PMI_RANK.h5')"
    assert on_two_ranks(f'{shlex.quote(sys.executable)} -c "import dpdtool; {call}"').returncode == 0
    assert (strength("0.h5"), strength("1.h5")) == (30, 31)


@pytest.mark.parametrize(
    ("variables", "launch"),
    [
        ({"SLURM_PROCID": 0, "SLURM_NTASKS": 4}, Launch()),  # a batch script
        (STEP, Launch(0, 4)),
        (SHELL, Launch()),
        (SHELL | {"PMI_RANK": 0, "PMI_SIZE": 4}, Launch()),  # srun --mpi=pmi2 --pty
        (SHELL | {"PMI_RANK": 0, "PMI_SIZE": 2, "MPI_LOCALNRANKS": 2}, Launch(0, 2)),
        (SHELL | {"OMPI_COMM_WORLD_RANK": 1, "OMPI_COMM_WORLD_SIZE": 2}, Launch(1, 2)),
        (SHELL | {"SLURM_PROCID": 3}, Launch(3, 4)),
        ({"PMI_ID": 0, "PMI_PORT": "node:1", "MPI_LOCALNRANKS": 2}, Launch(0, 2, is_size_known=False)),
    ],
)
def test_the_launcher_is_recognised(environment, variables, launch):
    environment(variables)
    assert launched() == launch


@pytest.mark.skipif(not os.path.isdir("/proc/self"), reason="it takes Linux's /proc")
def test_an_srun_typed_in_an_interactive_shell_is_a_job(environment):
    environment(SHELL | {"SLURM_TASK_PID": os.getpid()})
    assert launched() == Launch(0, 4)
    terminal = os.openpty()
    for stdin, launch in ((terminal[1], Launch()), (subprocess.DEVNULL, Launch(0, 4))):
        with subprocess.Popen(["sleep", "60"], stdin=stdin) as task:
            environment({"SLURM_TASK_PID": task.pid})
            found = launched()
            task.kill()
        assert found == launch
    for end in terminal:
        os.close(end)


def test_one_process_with_slurms_variables_runs_or_is_told_how_to(dpdtool, environment, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    environment(STEP)
    assert dpdtool("--version").status == dpdtool("simulate", "--help").status == 0
    refused = dpdtool("info", "run.yaml")
    assert refused.status == 2 and "`env -u SLURM_PROCID`" in refused.stderr
    environment(SHELL)
    assert dpdtool("simulate", "run.yaml", "-o", "out.h5md").status == 0
