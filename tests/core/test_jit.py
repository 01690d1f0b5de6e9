import os
import shutil
import subprocess
import sys
from pathlib import Path

import dpdtool

CALLER = """
from dpdtool.core.jit import kernel
from dpdtool.core.probe import inner

@kernel
def outer():
    return inner()
"""
PROGRAM = "from dpdtool.core.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


def test_the_cache_is_reused_until_a_callee_in_another_file_changes(tmp_path):
    package = tmp_path / "dpdtool"
    shutil.copytree(Path(dpdtool.__file__).parent / "core", package / "core")
    (package / "__init__.py").touch()
    (package / "core/caller.py").write_text(CALLER)

    def run(value):
        source = f"from dpdtool.core.jit import kernel\n@kernel\ndef inner():\n    return {value}\n"
        (package / "core/probe.py").write_text(source)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
