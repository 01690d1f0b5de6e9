"""One decision on units, from everything that states them, and our own files through `map`."""

import numpy as np
import pytest
from support.atomistic import SAMPLE, assert_close, assert_same_run, lammps_run, mapped, run_lammps
from support.foreign import AMBER_UNITS, netcdf, psf_file, walk

from dpdtool.api.map import map_trajectory
from dpdtool.core.errors import InputError


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A folder for each style, with a run whose .xtc is in nm and ps, or in reduced units as they are."""
    folder = tmp_path_factory.mktemp("units")
    script = "".join(
        f"""
        clear
        shell mkdir {style}
        log {style}/log
        units {style}
        region box block 0 12 0 12 0 12
        create_box 1 box
        create_atoms 1 random 30 1 NULL overlap 2
        mass 1 40
        pair_style soft 4
        pair_coeff * * 1
        velocity all create 2 1
        fix move all nve
        fix stress all ave/time 10 1 10 c_thermo_press[*] file {style}/pressure format " %.10g"
        thermo_style custom step press pxx pyy pzz pxy pxz pyz
        thermo 10
        dump xtc all xtc 10 {style}/run.xtc
        dump_modify xtc precision 1000000
        dump text all custom 10 {style}/dump id xu yu zu
        dump_modify text units yes time yes format float %.10g
        run 30
        write_data {style}/stated.data
        """
        for style in ("real", "lj")
    )
    run_lammps(folder, script)
    for style in ("real", "lj"):
        text = (folder / style / "stated.data").read_text()
        (folder / style / "silent.data").write_text("atoms\n" + text.split("\n", 1)[1])
    return folder


@pytest.mark.parametrize("style", ["real", "lj"])
@pytest.mark.parametrize("source", ["data file", "log", "option"])
def test_whatever_states_the_units_sets_them_for_an_xtc_and_its_pressures(runs, style, source):
    folder = runs / style
    expected = mapped(folder / "dump", top=folder / "stated.data")
    result = mapped(
        folder / "run.xtc",
        top=folder / ("stated.data" if source == "data file" else "silent.data"),
        thermo=folder / ("log" if source == "log" else "pressure"),
        units=style if source == "option" else None,
    )
    assert result.units is expected.units and result.warnings == ""
    assert_same_run(result, expected, fields=(), part=1e-5)
    pressures = np.loadtxt(folder / "pressure")[:, 1:4].mean(axis=1) * (1.01325 if style == "real" else 1)
    assert_close(result.series["pressure"][1], pressures)
    assert_close(result.series["pressure"][0], expected.time)


def test_units_that_nothing_states_or_that_do_not_fit_draw_a_warning(runs):
    top = runs / "real/silent.data"
    assert "Give them with --units" in mapped(runs / "lj/run.xtc", top=top).warnings
    assert "0.1 times as wide" in mapped(runs / "real/run.xtc", top=top, units="lj").warnings


@pytest.mark.parametrize("style", ["real", "lj"])
def test_units_that_cannot_be_obeyed_are_refused(tmp_path, style):
    amber = netcdf(tmp_path / "a.nc", coordinates=walk(2), time=np.array([5.0, 10]))
    for path, top in (
        (SAMPLE / "water.trr", SAMPLE / "water.tpr"),
        (amber, psf_file(tmp_path / "a.psf", [1] * 12)),
    ):
        with pytest.raises(InputError, match="Leave --units out"):
            mapped(path, top=top, units=style)
    with pytest.raises(InputError, match="Leave --units out"):
        mapped(SAMPLE / "water.trr", top=SAMPLE / "water.tpr", thermo=SAMPLE / "pressure.xvg.gz", units=style)


def test_lammps_s_netcdf_holds_steps_and_may_be_reduced(tmp_path):
    units = dict.fromkeys(AMBER_UNITS, "lj")
    times = 0.005 * np.array([100, 200, 300])
    path = netcdf(tmp_path / "a.nc", 3, "LAMMPS", units, {"time": 0.005}, coordinates=walk(3), time=times)
    result = mapped(path, top=psf_file(tmp_path / "a.psf", [1] * 12))
    assert result.units.name == "reduced" and result.step.tolist() == [100, 200, 300]
    np.testing.assert_allclose(result.time, times, rtol=1e-12)
    assert_close(result.positions, walk(3))


@pytest.mark.parametrize("style", ["real", "lj"])
def test_our_own_files_go_through_unharmed(runs, tmp_path, style):
    folder = runs / style
    options = {"top": folder / "stated.data", "thermo": folder / "pressure"}
    first = mapped(folder / "dump", **options)
    for suffix, kind in (("h5md", None), ("trr", "data"), ("xtc", "psf"), ("dcd", "data"), ("dcd", "psf")):
        map_trajectory(folder / "dump", output=tmp_path / f"cg.{suffix}", **options)
        top = kind and tmp_path / f"cg.topology.{kind}"
        again = mapped(tmp_path / f"cg.{suffix}", top=top)
        assert again.units is first.units and again.warnings == ""
        assert_same_run(again, first, fields=(), part=1e-3 if suffix == "xtc" else 1e-5)
        assert_close(again.topology.masses, first.topology.masses)
    again = mapped(tmp_path / "cg.h5md")
    assert np.array_equal(again.series["pressure_tensor"][1], first.series["pressure_tensor"][1])
    with pytest.raises(InputError, match="--units"):
        mapped(tmp_path / "cg.h5md", units="real" if style == "lj" else "lj")


def test_our_own_chains_need_no_topology_and_keep_their_warnings(tmp_path):
    options = {"top": lammps_run() / "system.data", "units": "real", "timestep": "2fs"}
    map_trajectory(lammps_run() / "xu.dump", output=tmp_path / "beads.h5md", keep_atoms=True, **options)
    result = mapped(tmp_path / "beads.h5md", stride=2)
    assert_same_run(result, mapped(lammps_run() / "xu.dump", **options), slice(None, None, 2))
    assert "beads.h5md: Between the first two frames" in result.warnings
