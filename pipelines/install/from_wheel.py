"""`from_wheel.py PYTHON WHEEL WORK TUTORIAL...` runs tutorials from a read-only install outside the checkout.

WORK holds the atomistic runs. The folder of a check that fails is kept.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from support.tutorials import TUTORIALS, script_of, write_nitrogen_run, write_water_run

python, wheel, work, *chosen = sys.argv[1:]
RUNS = {
    "temperatures": {"cold": "dmso@298", "hot": "dmso@378"},
    "heat": {"cold": "dmso@298", "hot": "dmso@378"},
    "melt": {"c24": "c24@450", "c36": "c36@450"},
}
# As for a reader, a fit that misses a tolerance is no end. Its model is written, and the miss is told.
GOING_ON = """
dpdtool() {
    command dpdtool "$@" || { [ "$? $1" = "1 fit" ] &&
        grep -q 'converged: false' model.yaml && echo UNCONVERGED; }
}
"""
OTHERS = """
python notebook.py
for name in $(dpdtool example | cut -d' ' -f1); do
    dpdtool example $name -o $name.yaml
    dpdtool simulate $name.yaml --steps 100 -o $name.h5md
done
COMP_WORDS="dpdtool fit-fo" COMP_CWORD=1 _DPDTOOL_COMPLETE=bash_complete dpdtool | grep fit-forces
"""

folder = Path(tempfile.mkdtemp())
environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
environment |= {"PATH": f"{folder}/env/bin:{os.defpath}", "XDG_CACHE_HOME": str(folder / "cache")}


def run(name, script):
    began = time.monotonic()
    subprocess.run(["bash", "-exc", script], cwd=folder / name, env=environment, check=True)
    print(f"passed in {time.monotonic() - began:.0f} s: {name}", flush=True)


subprocess.run([python, "-m", "venv", folder / "env"], check=True)
subprocess.run([folder / "env/bin/pip", "install", "--quiet", f"{wheel}[coolprop]"], check=True)
subprocess.run(["chmod", "-R", "a-w", folder / "env"], check=True)
installed = time.time()

for name in (*chosen, "others"):
    (folder / name).mkdir()
    for stem, source in RUNS.get(name, {}).items():
        for suffix in (".trr", ".tpr", ".edr"):
            (folder / name / f"{stem}{suffix}").symlink_to(Path(work, source, f"short{suffix}"))
if "liquid" in chosen:
    write_water_run(folder / "liquid")
    write_nitrogen_run(folder / "liquid")
for name in chosen:
    run(name, GOING_ON + script_of(name))

cells = json.loads((TUTORIALS / "first-steps.ipynb").read_text("utf-8"))["cells"]
code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
(folder / "others/notebook.py").write_text(code, "utf-8")
run("others", OTHERS)

# Root ignores permissions, so also see that nothing in the installation has changed.
assert all(path.lstat().st_mtime <= installed for path in (folder / "env").rglob("*"))
subprocess.run(["chmod", "-R", "u+w", folder], check=True)
shutil.rmtree(folder)
