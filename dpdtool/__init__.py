"""From an atomistic trajectory to a dissipative particle dynamics model.

The names in `__all__` are the public API, and all modules are private. Each command is a function that
takes paths, has the command's flags as keywords, and returns a `Result`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dpdtool.api.analyze import analyze as analyze
    from dpdtool.api.export import export_model as export_model
    from dpdtool.api.fit import fit_forces as fit_forces
    from dpdtool.api.fit import fit_frictions as fit_frictions
    from dpdtool.api.info import info as info
    from dpdtool.api.kinetics import analyze_kinetics as analyze_kinetics
    from dpdtool.api.map import map_trajectory as map_trajectory
    from dpdtool.api.refine import refine_model as refine_model
    from dpdtool.api.report import write_report as write_report
    from dpdtool.api.simulate import simulate as simulate
    from dpdtool.core.errors import DpdtoolError as DpdtoolError
    from dpdtool.core.errors import InputError as InputError
    from dpdtool.core.errors import Interrupted as Interrupted
    from dpdtool.core.errors import RunError as RunError
    from dpdtool.core.results import Result as Result
    from dpdtool.core.units import Quantity as Quantity
    from dpdtool.formats.h5md import open_trajectory as open_trajectory
    from dpdtool.formats.model_file import load_model as load_model

__version__ = "0.1.0"

# Imported on first use, so that `dpdtool --help` waits for none of them.
_HOMES = {
    "map_trajectory": "api.map",
    "fit_forces": "api.fit",
    "fit_frictions": "api.fit",
    "simulate": "api.simulate",
    "analyze": "api.analyze",
    "analyze_kinetics": "api.kinetics",
    "write_report": "api.report",
    "refine_model": "api.refine",
    "export_model": "api.export",
    "info": "api.info",
    "load_model": "formats.model_file",
    "open_trajectory": "formats.h5md",
    "Result": "core.results",
    "Quantity": "core.units",
    "DpdtoolError": "core.errors",
    "InputError": "core.errors",
    "RunError": "core.errors",
    "Interrupted": "core.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dpdtool' has no attribute '{name}'")
    return getattr(import_module(f"dpdtool.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
