"""`map --keep-atoms`."""

import numpy as np
from support.atomistic import SAMPLE, assert_close, lammps_run, mapped, mapped_dump
from support.foreign import netcdf, psf_file


def test_every_atom_is_a_site_with_its_type_bonds_and_motion():
    result = mapped_dump("x.dump", top=lammps_run() / "written.data", keep_atoms=True)
    sites = result.topology
    assert [sites.type_names[kind] for kind in sites.types[:6]] == list("OCCNNN")
    assert sites.masses[:4].tolist() == [15.999, 12.011, 12.011, 14.007]
    assert np.bincount(sites.molecules).tolist() == [4, 2, 4] * 9
    assert sites.bonds[:4].tolist() == [[0, 1], [1, 2], [2, 3], [4, 5]] and len(sites.bonds) == 63
    last = np.loadtxt(lammps_run() / "frame.200.dump", skiprows=9)
    last = last[np.argsort(last[:, 0])]
    assert_close(result.velocities[-1], 100 * last[:, 6:9])
    assert_close(result.forces[-1], 41.84 * last[:, 9:])
    assert_close(*(np.subtract(*x[sites.bonds.T]) for x in (result.positions[-1], last[:, 3:6] / 10)), 1e-5)


def test_massless_sites_are_left_out(tmp_path):
    top = psf_file(tmp_path / "a.psf", [14, 0, 16], [1, 1, 1], [(0, 1), (0, 2)])
    places = np.array([[[1, 1, 1], [1.5, 1, 1], [2, 1, 1]]])
    result = mapped(netcdf(tmp_path / "a.nc", coordinates=places, time=np.ones(1)), top=top, keep_atoms=True)
    assert result.topology.bonds.tolist() == [[0, 1]] and "1 massless" in result.warnings
    assert_close(result.positions, places[:, [0, 2]] / 10)


def test_the_command_names_types_after_atoms_and_takes_no_mapping(dpdtool):
    call = [
        "map",
        SAMPLE / "water.trr",
        "--top",
        SAMPLE / "water.tpr",
        "--end",
        0.1,
        "--keep-atoms",
        "-o",
        "a.h5md",
    ]
    found = dpdtool(*call, "--json").json
    assert found["types"] == {"OW": 512, "HW1": 512, "HW2": 512} and found["bonds"] == 1024
    # Constraints take a third of the atoms' motion, so the molecules' temperature is recorded.
    assert abs(found["temperature"]["value"] - 300) < 3 * 300 * np.sqrt(2 / 1533)
    outcome = dpdtool(*call, "--mapping", "a.yaml")
    assert outcome.status == 2 and "Give one of them" in outcome.stderr
