"""Where everything lies in a trajectory file (H5MD 1.1), for its reader and both of its writers."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from dpdtool import __version__
from dpdtool.core.frames import Frames, Topology
from dpdtool.core.geometry.box import fractional
from dpdtool.core.molecular.connectivity import SECTIONS
from dpdtool.core.units import Array, Units
from dpdtool.formats.output import check_room
from dpdtool.formats.plain import plain

FORMAT = 1
SPARE_BYTES = 2**20  # for HDF5's own structures, and its last, partly filled chunks
SITES = "particles/trajectory"  # the one name under which MDAnalysis opens a file without a topology
OWN = "parameters/dpdtool"
LISTED = f"{OWN}/listed"
PROGRESS = f"{OWN}/progress"
RUN_WARNINGS = f"{OWN}/run_warnings"
# MDAnalysis looks up each of /observables by frame number, and fails on one with fewer rows than frames.
OBSERVABLES, SHORT_OBSERVABLES = "observables", f"{OWN}/observables"
_SITES_AT_A_TIME = 2**15
VECTORS = {"velocities": "velocity", "forces": "force"}
NOT_STATE = {"position", "image", "box", "mass", "charge", "species", "molecule", *VECTORS.values()}

_UNITS = {
    **dict.fromkeys(("position", "edges"), "nm"),
    **dict.fromkeys(("temperature", "internal_temperature", "atomistic_temperature"), "K"),
    **dict.fromkeys(("pressure", "pressure_tensor"), "bar"),
    **dict.fromkeys(("kinetic_energy", "potential_energy", "internal_energy"), "kJ mol-1"),
    **dict.fromkeys(("atomistic_energy", "energy_removed", "heat_supplied", "heat_from_bath"), "kJ mol-1"),
    **{"heat_flux": "kJ mol-1 nm"},
    **dict.fromkeys(("flux_conservative", "flux_dissipative", "flux_random"), "g mol-1 nm+2 ps-1"),
    **{"time": "ps", "velocity": "nm ps-1", "force": "kJ mol-1 nm-1", "mass": "g mol-1", "volume": "nm+3"},
    **{"momentum": "g mol-1 nm ps-1", "local_density": "nm-3", "charge": "e"},
}
# MDAnalysis refuses a file without units. These are its own, so it passes reduced values on unchanged.
_NOMINAL_UNITS = {
    name: _UNITS[name].replace("nm", "Angstrom")
    for name in ("position", "edges", "time", "velocity", "force")
}

MakeDataset = Callable[[str, Array], h5py.Dataset]  # from its path and a sample of rows


class Progress(NamedTuple):
    """How much of a run's file is valid."""

    frames: int = 0
    rows: int = 0
    checkpoint_slot: int = -1
    checkpoint_frames: int = 0
    checkpoint_rows: int = 0
    finished: int = 0


def frame_arrays(frames: Frames) -> dict[str, Array]:
    """Frames as they are stored, by path. Wrapping keeps single precision enough for any run."""
    wrapped, images = np.empty(frames.positions.shape, np.float32), np.empty(frames.positions.shape, np.int32)
    # In pieces, since a large system has no memory to spare for whole copies.
    for first in range(0, frames.positions.shape[1], _SITES_AT_A_TIME):
        piece = np.s_[:, first : first + _SITES_AT_A_TIME]
        images[piece] = np.floor(fractional(frames.positions[piece], frames.box))
        wrapped[piece] = frames.positions[piece] - images[piece] @ frames.box
    arrays = {
        "position/step": np.asarray(frames.step, np.int64),
        "position/time": np.asarray(frames.time, float),
        "position/value": wrapped,
        "image/value": images,
        "box/edges/value": np.asarray(frames.box, float),
    }
    for field, name in VECTORS.items():
        if getattr(frames, field) is not None:
            arrays[f"{name}/value"] = np.asarray(getattr(frames, field), np.float32)
    arrays |= {f"{name}/value": np.asarray(values) for name, values in frames.state.items()}
    return {f"{SITES}/{path}": values for path, values in arrays.items()}


def observable_arrays(
    group: str, steps: Array, times: Array, values: Mapping[str, Array]
) -> dict[str, Array]:
    """Observables on one grid as they are stored, by path."""
    if not values:
        return {}
    first = f"{group}/{min(values)}"
    clock = {f"{first}/step": np.asarray(steps, np.int64), f"{first}/time": np.asarray(times, float)}
    return clock | {f"{group}/{name}/value": np.asarray(rows) for name, rows in values.items()}


def observables_group(rows: int, frames: int) -> str:
    return OBSERVABLES if rows >= frames else SHORT_OBSERVABLES


@contextmanager
def new_file(
    path: Path, topology: Topology, units: Units, reserved_bytes: int = 0, **options: Any
) -> Iterator[h5py.File]:
    """A file with its header. HDF5 can crash after a failed write, so its writers ask for room first."""
    listed = sum(rows.nbytes for kinds in topology.listed.values() for rows in kinds.values())
    check_room(path, SPARE_BYTES + 24 * len(topology) + topology.bonds.nbytes + listed, reserved_bytes)
    # Without a cache, a failed write raises where it is made, not later in a destructor.
    file = h5py.File(path, "w", locking=False, rdcc_nbytes=0, **options)
    try:
        _write_header(file, topology, units)
        yield file
    except BaseException:
        with suppress(Exception):  # the first failure is the one to report
            file.close()
        raise
    file.close()


def _label(dataset: h5py.Dataset, name: str, units: Units) -> None:
    unit = (_NOMINAL_UNITS if units.name == "reduced" else _UNITS).get(name)
    if unit:
        # H5MD asks for strings of fixed length, which MDAnalysis can't look up. It reads only these few.
        for_mdanalysis = name in _NOMINAL_UNITS and dataset.name.startswith(f"/{SITES}/")
        dataset.attrs["unit"] = unit if for_mdanalysis else np.bytes_(unit)


def create_elements(file: h5py.File, arrays: Mapping[str, Array], units: Units, make: MakeDataset) -> None:
    """Make the datasets for `frame_arrays` or `observable_arrays`. All the elements share one clock."""
    clock = {}
    for path, sample in arrays.items():
        element, _, part = path.rpartition("/")
        dataset = make(path, sample)
        _label(dataset, element.rpartition("/")[2] if part == "value" else part, units)
        if part != "value":
            clock[part] = dataset
        for name, shared in clock.items():
            if name not in file[element]:
                file[element][name] = shared


def _write_header(file: h5py.File, topology: Topology, units: Units) -> None:
    h5md = file.create_group("h5md")
    h5md.attrs["version"] = [1, 1]
    h5md.create_group("author").attrs["name"] = np.bytes_("unknown")
    h5md.create_group("creator").attrs.update(name=np.bytes_("dpdtool"), version=np.bytes_(__version__))
    h5md.create_group("modules/units").attrs.update(version=[1, 0], system=np.bytes_("SI"))
    own = file.create_group(OWN)
    own.attrs.update(format=FORMAT, units=units.name)
    own["type_names"] = np.array(topology.type_names, h5py.string_dtype())
    sites = file.create_group(SITES)
    sites.create_group("box").attrs.update(dimension=3, boundary=np.array([b"periodic"] * 3))
    sites["species"] = np.asarray(topology.types, np.int32)
    sites["molecule"] = np.asarray(topology.molecules, np.int32)
    _label(sites.create_dataset("mass", data=np.asarray(topology.masses, float)), "mass", units)
    if topology.charges is not None:
        _label(sites.create_dataset("charge", data=np.asarray(topology.charges, float)), "charge", units)
    bonds = file.create_dataset(
        "connectivity/bonds", data=np.asarray(topology.bonds, np.int32).reshape(-1, 2)
    )
    bonds.attrs["particles_group"] = sites.ref
    for size, kinds in topology.listed.items():
        group = file.create_group(f"{LISTED}/{SECTIONS[size]}")
        group["kinds"] = np.array(list(kinds), h5py.string_dtype())
        group["counts"] = np.array([len(rows) for rows in kinds.values()], np.int64)
        group["sites"] = np.concatenate([np.zeros((0, size)), *kinds.values()]).astype(np.int32)


def _read_listed(group: h5py.Group) -> dict[str, Array]:
    parts = np.split(group["sites"][:].astype(np.int64), np.cumsum(group["counts"][:]))
    return dict(zip(group["kinds"].asstr()[:], parts))


def read_topology(file: h5py.File) -> Topology:
    sites = file[SITES]
    return Topology(
        tuple(file[OWN]["type_names"].asstr()[:]),
        sites["species"][:].astype(np.int64),
        sites["mass"][:],
        sites["molecule"][:].astype(np.int64),
        file["connectivity/bonds"][:].astype(np.int64),
        {
            size: _read_listed(file[f"{LISTED}/{section}"])
            for size, section in SECTIONS.items()
            if f"{LISTED}/{section}" in file
        },
        sites["charge"][:] if "charge" in sites else None,
    )


def write_metadata(file: h5py.File, metadata: Mapping[str, Any]) -> None:
    text = json.dumps(plain(metadata))
    check_room(Path(file.filename), SPARE_BYTES + len(text))
    file[OWN]["metadata"] = text


def read_metadata(file: h5py.File) -> dict[str, Any]:
    return json.loads(file[OWN]["metadata"][()])


def read_progress(file: h5py.File) -> Progress | None:
    return Progress(*file[PROGRESS][:].tolist()) if PROGRESS in file else None
