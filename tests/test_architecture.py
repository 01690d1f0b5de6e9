"""Imports run one way, as docs/architecture.md lays out."""

import ast
from pathlib import Path

import dpdtool

PACKAGE = Path(dpdtool.__file__).parent
STAGES = {"mapping", "fitting", "engine", "analysis"}
MAY_IMPORT = {
    "cli": {"api", "report", "formats", "core"},
    "api": {"report", "calibrate", *STAGES, "formats", "thermo", "core"},
    "report": {"calibrate", "formats", "core"},
    "calibrate": {*STAGES, "thermo", "core"},
    **{stage: {"thermo", "core"} for stage in STAGES},
    "formats": {"core"},
    "thermo": {"core"},
    "core": set(),
}
ONLY_IN = {
    "click": {"cli"},
    "h5py": {"formats"},
    "yaml": {"formats"},
    "pint": {"formats"},
    "matplotlib": {"report"},
}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_each_layer_imports_only_what_it_may():
    offences = []
    for path in PACKAGE.glob("*/**/*.py"):
        layer = path.relative_to(PACKAGE).parts[0]
        for name in imported_names(path):
            upwards = (
                name[0] == "dpdtool" and name[1] in MAY_IMPORT and name[1] not in {layer, *MAY_IMPORT[layer]}
            )
            if upwards or layer not in ONLY_IN.get(name[0], {layer}):
                offences.append(f"{path.relative_to(PACKAGE)} imports {'.'.join(name)}")
    assert not offences, "\n".join(offences)
