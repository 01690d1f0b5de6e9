#!/usr/bin/env bash
# check.sh PYTHON WHAT_TO_INSTALL SAMPLE_FOLDER
set -euo pipefail
folder=$(mktemp -d)
trap 'chmod -R u+w "$folder"; rm -rf "$folder"' EXIT
cd "$folder"
"$1" -m venv env
env/bin/pip install --quiet --disable-pip-version-check "$2"
chmod -R a-w env
# Root ignores permissions, so also see that nothing in the installation changes.
touch installed
export PATH="$folder/env/bin:$PATH" PYTHONDONTWRITEBYTECODE=1 XDG_CACHE_HOME="$folder/cache"
unset PYTHONPATH

dpdtool map "$3/water.trr" --top "$3/water.tpr" --thermo "$3/pressure.xvg.gz" -o cg.h5md
dpdtool fit-forces cg.h5md -o forces.yaml
dpdtool fit-frictions cg.h5md --model forces.yaml -o model.yaml
dpdtool simulate --model model.yaml --start cg.h5md --time 20ps -o run.h5md
dpdtool analyze report cg.h5md run.h5md -o report.html
for file in env/lib/*/site-packages/dpdtool/examples/*.yaml; do
    dpdtool example "$(basename "$file" .yaml)" -o example.yaml
    dpdtool simulate example.yaml --steps 100 -o example.h5md
done
COMP_WORDS="dpdtool fit-fo" COMP_CWORD=1 _DPDTOOL_COMPLETE=bash_complete dpdtool | grep fit-forces
test -z "$(find env -newer installed)"
echo "passed: $(python --version), $(basename "$2")"
