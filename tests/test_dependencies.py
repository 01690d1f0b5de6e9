"""All that the package imports is declared, with a lower bound that `make test-lowest` can install."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
DISTRIBUTIONS = {"yaml": "pyyaml"}  # where the names differ


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


def test_the_imports_are_the_requirements_and_each_has_a_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [
        one for name, one in project["optional-dependencies"].items() if name not in ("test", "lint", "docs")
    ]
    bounded = re.findall(r"([\w.-]+)>=\d", " ".join(sum(extras, project["dependencies"])))
    imported = {name for path in ROOT.glob("dpdtool/**/*.py") for name in imported_packages(path)}
    foreign = imported - sys.stdlib_module_names - {"dpdtool"}
    assert {DISTRIBUTIONS.get(name, name.lower()) for name in foreign} == {name.lower() for name in bounded}
