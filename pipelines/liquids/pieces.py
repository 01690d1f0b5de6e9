"""`pieces.py MODEL...`: how far the D of models of short pieces is from the long run's, as a table."""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

import dpdtool

rows = defaultdict(list)
for path in map(Path, sys.argv[1:]):
    true = json.loads(Path(f"references/{path.parent.name}.json").read_text())["D"][""][0]
    record = dpdtool.load_model(path).fit["fit"]
    own = dpdtool.analyze("diffusion", path.with_suffix(".h5md"))["diffusion"].value
    # Deviations are logarithms of ratios, so that they don't depend on which of the two divides.
    row = (
        *np.log([record["diffusion"]["value"] / true, own / true]),
        record["uncertainty"]["diffusion"]["value"],
    )
    rows[path.parent.name].append(row)
rows["all"] = [row for own in rows.values() for row in own]

print("| liquid | pieces | models: rms deviation | the pieces' MSDs | stated uncertainty, rms | within two |")
print("|---" * 6 + "|")
for name, own in rows.items():
    model, _, stated = columns = np.transpose(own)
    sizes = " | ".join(f"{size:.1%}" for size in np.sqrt(np.mean(columns**2, axis=1)))
    print(f"| {name} | {len(own)} | {sizes} | {np.count_nonzero(np.abs(model) < 2 * stated)} |")
