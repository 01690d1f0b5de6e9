"""`dpdtool convert`: one of our trajectories, or a part of it, in another format."""

import os
from pathlib import Path

from dpdtool.api.common.wrappers import gives_trajectory, with_messages
from dpdtool.core.advice import recorded_warnings
from dpdtool.core.errors import InputError
from dpdtool.core.messages import collect, warn
from dpdtool.core.results import Result
from dpdtool.core.stages import stated_temperature, surroundings_of
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.h5md.writer import check_trajectory_output, is_foreign, write_trajectory
from dpdtool.formats.output import check_output
from dpdtool.formats.provenance import provenance
from dpdtool.formats.quantities import parse_quantity
from dpdtool.formats.text import FilePath
from dpdtool.formats.viewer_files import TOPOLOGY_SUFFIXES, topology_paths, write_topology


@gives_trajectory
@with_messages
def convert_trajectory(
    trajectory: FilePath,
    *,
    output: FilePath,
    begin: str | float | None = None,
    end: str | float | None = None,
    stride: int = 1,
) -> Result:
    """Write frames in the format that the suffix of `output` names. Only H5MD keeps the observables.

    Args:
        trajectory: An .h5md file or an open trajectory.
        output: The file to write: .h5md, .xtc, .trr, .dcd, .gro, .gsd, .lammpstrj, .psf (the topology) or
            .data (the last frame).
        begin: Leave out earlier times, in ps. Default: keep all.
        end: Leave out later times, in ps. Default: keep all.
        stride: Keep every so many frames. Default: 1.
    """
    if stride < 1:
        raise InputError(f"--stride: {stride} is less than 1. Give 1 to keep every frame.")
    is_topology = Path(output).suffix.lower() in TOPOLOGY_SUFFIXES
    (check_output if is_topology else check_trajectory_output)(output, [trajectory])
    with collect(private=True), open_trajectory(trajectory) as whole:
        units = whole.units
    first, last = (
        None if value is None else parse_quantity(value, "ps", units, flag)
        for flag, value in (("--begin", begin), ("--end", end))
    )
    with open_trajectory(trajectory, first, last) as run:
        for warning in recorded_warnings(run.metadata):
            warn(f"{run.name}: {warning}")
        fields, chosen = run.fields - {"positions"}, range(0, len(run), stride)
        if is_topology:
            chosen = chosen[-1:]
            frame = run.read(slice(chosen[0], chosen[0] + 1), fields)
            # Those of a mapped run act only in a model that was fitted with them, which `export` writes.
            charges = run.topology.charges if run.metadata.get("origin") == "simulated" else None
            write_topology(output, run.topology, units, frame, bool(surroundings_of(run).shear_rate), charges)
        else:
            metadata = {key: value for key, value in run.metadata.items() if key != "finished"}
            metadata["temperature"] = stated_temperature(run)
            metadata["provenance"] = [*metadata.get("provenance", []), provenance([trajectory])]
            chunks = run.chunks(fields, slice(None, None, stride))
            write_trajectory(output, run.topology, units, chunks, run.observables, lambda: metadata)
        beside = topology_paths(output) if is_foreign(output) else []
        return Result(
            {
                "frames": len(chosen),
                "particles": len(run.topology),
                "begin": units.quantity("time", run.times[chosen[0]]),
                "end": units.quantity("time", run.times[chosen[-1]]),
                "files": [os.fspath(path) for path in (output, *beside)],
            }
        )
