#!/usr/bin/env bash
# lowest.sh PYTHON [quick]: runs tests and the demo with exactly the lower bounds of pyproject.toml, in a clean
# environment. PYTHON should be the oldest one supported, since old releases have no wheels for newer ones.
# `quick` leaves out all that needs the engine, whose kernels would have to be compiled.
set -euo pipefail
cd "$(dirname "$0")/../.."
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
"$1" -m venv "$folder/env"
export PATH="$folder/env/bin:$PATH"
unset PYTHONPATH PYTHONDONTWRITEBYTECODE PYTEST_ADDOPTS

python - > "$folder/lowest.txt" <<'PYTHON'
import re, sys, tomllib
with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["mpi"]:
    bound = re.match(r"([\w.-]+)>=([\w.]+)", requirement) or sys.exit(f"{requirement} has no lower bound")
    print(*bound.groups(), sep="==")
PYTHON
pip install --quiet --disable-pip-version-check --no-compile --only-binary :all: \
    --requirement "$folder/lowest.txt" --editable . \
    $(grep -E '^(hypothesis|mpich|pyedr|pytest|pytest-xdist)==' constraints.txt)

run_tests() { pytest --quiet -rfE --disable-warnings -p no:cacheprovider --numprocesses 2 "$@"; }
run_tests tests/test_dependencies.py tests/core/test_limits.py tests/cli/test_main.py \
    tests/formats/test_{gsd,model_file,quantities,run_output,trajectory_files}.py \
    tests/formats/atomistic/test_{gromacs,netcdf,other_formats}.py \
    --deselect tests/formats/test_gsd.py::test_a_start_is_the_last_frame_with_its_kinds_of_bonds
if [ "${2:-}" != quick ]; then
    run_tests tests/report tests/mapping tests/api/test_python.py tests/cli/test_{fit,ranks}.py \
        tests/formats/test_versions.py tests/engine/terms/test_forces.py tests/thermo/test_fluids.py
    make --old-file .venv/runtime demo DPDTOOL=dpdtool DEMO="$folder/demo"
fi
echo "passed with" $(cat "$folder/lowest.txt")
