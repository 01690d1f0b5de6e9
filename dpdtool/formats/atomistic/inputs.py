"""An atomistic run as a whole: its files recognised, its units settled, and its atoms read."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from dpdtool.core.errors import InputError
from dpdtool.core.messages import progress, warn
from dpdtool.core.molecular.atoms import Atoms
from dpdtool.core.units import PHYSICAL, Array, Units
from dpdtool.formats.atomistic.frame_file import FrameFile, library_errors
from dpdtool.formats.atomistic.gromacs.trr import TrrFile
from dpdtool.formats.atomistic.own_file import OwnFile
from dpdtool.formats.atomistic.position_files import DcdFile, XtcFile
from dpdtool.formats.atomistic.topologies import (
    LIBRARY_FORMATS,
    format_suffix,
    lammps_atoms,
    read_library_topology,
)
from dpdtool.formats.h5md import layout
from dpdtool.formats.hoomd.schema import is_gsd, unknown_units
from dpdtool.formats.lammps.data import read_data_file
from dpdtool.formats.lammps.dump import DumpFile
from dpdtool.formats.lammps.frame_index import DumpIndex, index_dump, is_dump, open_bytes
from dpdtool.formats.lammps.units import UnitStyle, choose_style
from dpdtool.formats.text import open_input

# A log echoes the script, and names the style again before each run.
_LOG_UNITS = re.compile(
    rb"(?m)^[ \t]*(?:units[ \t]+|Unit style *: *)(real|metal|lj|si|cgs|micro|nano|electron)\b"
)
_REDUCED_PSF = b"REMARKS from dpdtool, units = lj"
# Between the edges of a data file's box and the run's. Mistaken units differ by 10 at least.
MOST_BOX_RATIO = 5


class AtomisticRun:
    def __init__(
        self, paths: Sequence[Path], top: Path | None, units_option: str | None, thermos: Sequence[Path] = ()
    ) -> None:
        self.style: UnitStyle | None = None  # set if anything says in which of LAMMPS's units the run was
        self.stated_temperature: tuple[float, str] | None = None  # the topology's, and where that is
        self._units_option, self._top = units_option, top
        for path in (*paths, *([top] if top else []), *thermos):
            open_input(path).close()
        self._gsd = [path for path in (*([top] if top else []), *paths) if is_gsd(path)]
        is_data_file = top and top not in self._gsd and format_suffix(top) not in LIBRARY_FORMATS
        self._data = read_data_file(top) if top and is_data_file else None
        self._dumps: dict[Path, DumpIndex] = {}
        with progress("Indexing", len(paths), "files") as advance:
            for path in paths:
                if is_dump(path):
                    self._dumps[path] = index_dump(path)
                advance(1)
        self._stated = {str(path): index.units for path, index in self._dumps.items()}
        self._stated |= {self._data.name: self._data.units} if self._data else {}
        self._stated |= {str(path): _units_of_log(path) for path in thermos}
        if top and format_suffix(top) == ".psf" and _REDUCED_PSF in _opening(top, "a PSF topology"):
            self._stated[str(top)] = "lj"
        if self._gsd:
            from dpdtool.formats.hoomd.particles import stated_units

            self._stated |= {str(path): stated_units(path) for path in self._gsd}
            if not (units_option or any(self._stated.values())):
                raise unknown_units(self._gsd[0], "--units")
        self._needs_style = bool(self._data or self._gsd)
        self._has_unitless_tables = any(format_suffix(path) not in (".edr", ".xvg") for path in thermos)
        if units_option or any(self._stated.values()):
            self.style = choose_style(units_option, self._stated)
        self.files = [file for file in map(self._open, paths) if len(file.steps)]
        if not self.files:
            raise InputError(f"{paths[0]}: it holds no complete frame. Check that the run wrote any.")
        if any(not file.has["positions"].any() and file.is_netcdf for file in self.files):
            from dpdtool.formats.atomistic.amber import with_side_files_merged

            self.files = with_side_files_merged(self.files)
        self._check_units()
        self.atoms = self._read_atoms(top)
        for file in self.files:
            if file.atom_count != len(self.atoms):
                raise InputError(
                    f"{file.path}: it has {file.atom_count} atoms, but {self.atoms.source} has "
                    f"{len(self.atoms)}. Give the topology of this run; if only a group of atoms was saved, "
                    "give that of the group (GROMACS: gmx convert-tpr -n)."
                )
            if isinstance(file, DumpFile):
                file.expect(self.atoms.ids)

    @property
    def units(self) -> Units:
        return self.style.units if self.style else PHYSICAL

    def _style_for(self, path: Path, stated: str | None) -> UnitStyle:
        self._needs_style = True
        if self.style is None or stated not in (None, self.style.name):
            self._stated = {str(path): None} | self._stated | ({str(path): stated} if stated else {})
            self.style = choose_style(self._units_option, self._stated)
        return self.style

    def _check_units(self) -> None:
        """The style that was chosen must fit every file, and mean something for one."""
        is_gromacs = self._top is not None and format_suffix(self._top) == ".tpr"
        unitless = [file for file in self.files if isinstance(file, XtcFile | TrrFile | DcdFile)]
        if self.style is None:
            if self._data and unitless:
                warn(
                    f"Neither {self._data.name} nor {unitless[0].path} states the units of the LAMMPS run, "
                    "so they are taken to be physical, with masses in amu. Give them with --units."
                )
            return
        physical = [file.path for file in self.files if file.is_physical] + (
            [self._top] if is_gromacs else []
        )
        source = "--units" if self._units_option else next(name for name, one in self._stated.items() if one)
        remedy = "Leave --units out." if self._units_option else "Use the files of one run."
        if physical and self.units is not PHYSICAL:
            raise InputError(f"{physical[0]}: its units are physical, but {source} says 'lj'. {remedy}")
        if not self._needs_style and (is_gromacs or not (unitless or self._has_unitless_tables)):
            raise InputError(
                f"{source}: it gives LAMMPS's units, but {self.files[0].path} has its own. {remedy}"
            )

    def check_box(self, box: Array) -> None:
        """A data file's box shows the unit of length of a trajectory that doesn't state it."""
        if self._data and self.style:
            ratio = np.cbrt(np.linalg.det(box) / np.linalg.det(self._data.box)) / self.style.length
            if not 1 / MOST_BOX_RATIO < ratio < MOST_BOX_RATIO:
                warn(
                    f"The box of {self.files[0].path} is {ratio:.3g} times as wide as that of "
                    f"{self._data.name}. Check --units, and that no converter has scaled the lengths."
                )

    def _open(self, path: Path) -> FrameFile:
        style = partial(self._style_for, path)
        if path in self._dumps:
            return DumpFile(self._dumps[path], style(None))
        if path in self._gsd:
            from dpdtool.formats.hoomd.trajectory import GsdFile

            return GsdFile(path, style(None))
        suffix = path.suffix.lower()
        if suffix == ".trr":
            return TrrFile(path)
        if suffix == ".xtc":
            return XtcFile(path)
        if suffix == ".dcd":
            return DcdFile(path, style, self.units)
        with path.open("rb") as stream:
            mark = stream.read(4)
        if not mark:  # a dump that was opened, and never written to
            warn(f"{path} is empty.")
            return TrrFile(path)
        if mark == b"CDF\x05":
            raise InputError(f"{path}: NetCDF's variant CDF-5 can't be read. Convert it with nccopy -k nc4.")
        if mark.startswith(b"CDF") or mark == b"\x89HDF" or suffix in (".h5md", ".h5"):
            from dpdtool.formats.atomistic.amber import AmberFile
            from dpdtool.formats.atomistic.containers import open_foreign_hdf5
            from dpdtool.formats.atomistic.h5md_file import H5mdFile

            if mark.startswith(b"CDF"):
                return AmberFile(path, False, style)
            with library_errors(path, "an HDF5 file"), open_foreign_hdf5(path) as file:
                is_ours, is_netcdf = (
                    layout.OWN in file,
                    "particles" not in file and "Conventions" in file.attrs,
                )
            return (
                OwnFile(path, style)
                if is_ours
                else AmberFile(path, True, style)
                if is_netcdf
                else H5mdFile(path, style)
            )
        raise InputError(
            f"{path}: it is not a .trr, .xtc, .dcd, .h5md, .gsd, AMBER NetCDF file or LAMMPS text dump. "
            "A topology goes after --top, and each file of pressures after its own --thermo."
        )

    def _read_atoms(self, top: Path | None) -> Atoms:
        own = next((file for file in self.files if isinstance(file, OwnFile)), None)
        if self._gsd and top in (None, self._gsd[0]):
            from dpdtool.formats.hoomd.particles import read_atoms

            return read_atoms(self._gsd[0], self._style_for(self._gsd[0], None))
        if top and self._data is None:
            atoms, temperature = read_library_topology(top)
            if temperature:
                self.stated_temperature = temperature, f"ref-t in {top}"
            return atoms
        if top is None and own:
            return own.atoms()
        dump = next((file for file in self.files if isinstance(file, DumpFile)), None)
        if top is None and dump is None:
            raise InputError(
                f"{self.files[0].path}: it holds no masses or molecules. Give a topology with --top."
            )
        amu = None if self.units is not PHYSICAL else self.style.mass if self.style else 1.0
        columns = dump.first_frame_words() if dump else {}
        if dump and "id" not in columns:
            count = dump.atom_count
            ids = self._data.ids if self._data and len(self._data.ids) == count else np.arange(1, count + 1)
            columns["id"] = ids.astype(str)
        return lammps_atoms(self._data, dump.path if dump else None, columns, amu)


def _opening(path: Path, what: str) -> bytes:
    with library_errors(path, what), open_bytes(path) as stream:
        try:
            return stream.read(2**18)
        except EOFError:  # the compressed stream of a killed job, which its reader reports
            return b""


def _units_of_log(path: Path) -> str | None:
    found = (
        None if path.suffix.lower() == ".edr" else _LOG_UNITS.search(_opening(path, "a file of pressures"))
    )
    return found[1].decode() if found else None
