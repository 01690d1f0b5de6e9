import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dpdtool

CALLER = """
from dpdtool.core.compiling.jit import kernel
{line}

@kernel
def outer():
    return {callee}()
"""
PROGRAM = "from dpdtool.core.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    """Gives what a kernel returns that calls into another file, and whether it came from the cache."""
    package = tmp_path / "dpdtool"
    shutil.copytree(Path(dpdtool.__file__).parent / "core", package / "core")
    (package / "__init__.py").touch()

    def call(value, line="from dpdtool.core.probe import inner", callee="inner", **options):
        (package / "core/caller.py").write_text(CALLER.format(line=line, callee=callee))
        source = f"from dpdtool.core.compiling.jit import inline\n@inline\ndef inner():\n    return {value}\n"
        (package / "core/probe.py").write_text(source)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, **options)
        return tuple(map(int, printed.split()))

    return call


@pytest.mark.parametrize(
    "importing",
    [{}, {"line": "from dpdtool.core import (\n    errors,\n    probe,\n)", "callee": "probe.inner"}],
)
def test_the_cache_is_reused_until_a_callee_in_another_file_changes(run, importing):
    assert [run(value, **importing) for value in (1, 1, 2)] == [(1, 0), (1, 1), (2, 0)]


def test_a_full_or_damaged_cache_is_no_error(run, tmp_path):
    assert run(1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))) == (1, 0)
    assert not list((tmp_path / "cache/dpdtool").iterdir())
    assert run(1) == (1, 0)
    (saved,) = (tmp_path / "cache/dpdtool").iterdir()
    whole = saved.read_bytes()
    for damaged in (b"", whole[:900] + bytes(200) + whole[1100:]):
        saved.write_bytes(damaged)
        assert run(1) == (1, 0)
    assert run(1) == (1, 1)


WITHOUT_INTERNALS = """
import numba, numpy as np
{change}
from dpdtool.core.compiling.jit import address, kernel
from dpdtool.core.geometry.simd import LANES, load, store
from dpdtool.engine.declarations import Work, pass_kernel
from dpdtool.engine.machine.arguments import Arguments
from dpdtool.engine.machine.driver import _call

@pass_kernel
def scale(a, work):
    store(a.values, 0, load(a.values, 0) * a.factor)
    return work.step

values = np.ones(LANES)
given = Arguments(dict(values=values, factor=3.0))
call = kernel(lambda code, arguments: _call(code, arguments, 0, 1, 2, 7))
print(call(address(scale, given.numba_type, Work), given.address), values.mean())
"""


@pytest.mark.parametrize(
    "change",
    [
        "numba.version_info = numba.version_info._replace(short=(9, 0))",
        "import sys; sys.modules['dpdtool.core.compiling.numba_internals'] = None",
    ],
)
def test_another_numba_runs_a_pass_through_its_public_interface(change, tmp_path):
    command = [sys.executable, "-c", WITHOUT_INTERNALS.format(change=change)]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, text=True)
    assert printed.split() == ["7", "3.0"] and not list(tmp_path.iterdir())
