#!/usr/bin/env bash
# check.sh PYTHON WHAT_TO_INSTALL CHECKOUT: runs the tutorial (for GROMACS), the notebook and the examples.
set -euo pipefail
folder=$(mktemp -d)
trap 'chmod -R u+w "$folder"; rm -rf "$folder"' EXIT
cd "$folder"
"$1" -m venv env
env/bin/pip install --quiet --disable-pip-version-check "$2" CoolProp  # for one example
chmod -R a-w env
# Root ignores permissions, so also see that nothing in the installation changes.
touch installed
export PATH="$folder/env/bin:$PATH" PYTHONDONTWRITEBYTECODE=1 XDG_CACHE_HOME="$folder/cache"
unset PYTHONPATH

ln -s "$3/sample_data/water/water.trr" md.trr
ln -s "$3/sample_data/water/water.tpr" md.tpr
gunzip < "$3/sample_data/water/pressure.xvg.gz" > pressure.xvg
sed -n '/^```sh$/,/^```$/p' "$3/docs/tutorial.md" | grep -v -e '^```' -e lammpstrj > tutorial.sh
bash -e tutorial.sh
python - "$3/docs/first-steps.ipynb" <<'PYTHON'
import json, sys
cells = json.load(open(sys.argv[1], encoding="utf-8"))["cells"]
exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), {})
PYTHON
dpdtool fit-frictions model.stages/cg.h5md --model model.stages/forces.yaml -o plain.yaml
for file in env/lib/*/site-packages/dpdtool/examples/*.yaml; do
    dpdtool example "$(basename "$file" .yaml)" -o example.yaml
    dpdtool simulate example.yaml --steps 100 -o example.h5md
done
COMP_WORDS="dpdtool fit-fo" COMP_CWORD=1 _DPDTOOL_COMPLETE=bash_complete dpdtool | grep fit-forces
test -z "$(find env -newer installed)"
echo "passed: $(python --version), $(basename "$2")"
