"""Imports run one way, as docs/architecture.md lays out, and the folders stay tidy."""

import ast
from pathlib import Path

import dpdtool
from dpdtool.core.advice import COMMANDS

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
    "gsd": {"formats"},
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


def test_numbas_private_modules_are_imported_in_one_place():
    public = {"config", "event", "extending", "from_dtype", "types"}
    users = {
        path.name
        for path in PACKAGE.rglob("*.py")
        for package, *inner in imported_names(path)
        if package == "numba" and inner and not public.intersection(inner[:2])
    }
    assert users == {"numba_internals.py"}


def test_no_folder_is_crowded_and_no_two_modules_differ_only_by_a_suffix():
    commands = {name.replace("-", "_") for name in COMMANDS}
    for folder in {path.parent for top in (PACKAGE, Path(__file__).parent) for path in top.rglob("*.py")}:
        names = {path.stem for path in folder.iterdir() if path.is_file()}
        twins = [(one, other) for one in names for other in names - commands - {one} if other.startswith(one)]
        assert len(names) <= 20 and not twins, folder
