"""From an atomistic trajectory to a dissipative particle dynamics model.

The names in `__all__` are the public API, and all modules are private. Each command is a function that
has the command's flags as keywords, and returns a `Result`. It takes a model or an open trajectory wherever
it takes such a file. A quantity is a bare number in the unit that the function names (in reduced units, for
a reduced system), text with a unit such as "2 fs", or a `Quantity` from another result.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dpdtool.api.analyze import analyze as analyze
    from dpdtool.api.convert import convert_trajectory as convert_trajectory
    from dpdtool.api.example import example as example
    from dpdtool.api.export import export_model as export_model
    from dpdtool.api.fit import fit as fit
    from dpdtool.api.fit_forces import fit_forces as fit_forces
    from dpdtool.api.fit_frictions import fit_frictions as fit_frictions
    from dpdtool.api.fit_memory import fit_memory as fit_memory
    from dpdtool.api.info import info as info
    from dpdtool.api.kinetics import analyze_kinetics as analyze_kinetics
    from dpdtool.api.map import map_trajectory as map_trajectory
    from dpdtool.api.models import load_model as load_model
    from dpdtool.api.models import save_model as save_model
    from dpdtool.api.refine import refine_model as refine_model
    from dpdtool.api.report import write_report as write_report
    from dpdtool.api.simulate import simulate as simulate
    from dpdtool.core.errors import DpdtoolError as DpdtoolError
    from dpdtool.core.errors import InputError as InputError
    from dpdtool.core.errors import Interrupted as Interrupted
    from dpdtool.core.errors import RunError as RunError
    from dpdtool.core.results import Result as Result
    from dpdtool.core.units import Quantity as Quantity
    from dpdtool.formats.h5md.reader import open_trajectory as open_trajectory

__version__ = "0.2.0"

# Imported on first use, so that `dpdtool --help` waits for none of them.
_HOMES = {
    "fit": "api.fit",
    "map_trajectory": "api.map",
    "fit_forces": "api.fit_forces",
    "fit_frictions": "api.fit_frictions",
    "fit_memory": "api.fit_memory",
    "simulate": "api.simulate",
    "analyze": "api.analyze",
    "analyze_kinetics": "api.kinetics",
    "write_report": "api.report",
    "refine_model": "api.refine",
    "export_model": "api.export",
    "convert_trajectory": "api.convert",
    "info": "api.info",
    "example": "api.example",
    "load_model": "api.models",
    "save_model": "api.models",
    "open_trajectory": "formats.h5md.reader",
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
