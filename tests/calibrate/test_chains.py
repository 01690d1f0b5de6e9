"""`fit` of a melt whose model is known, and what that fit predicts for longer chains."""

import numpy as np
import pytest
import yaml
from support.melts import melt_run

import dpdtool
from dpdtool.calibrate.ties import ties_of
from dpdtool.core.frames import Topology


def chain_of(names, masses):
    kinds = tuple(masses)
    types = np.array([kinds.index(name) for name in names])
    bonds = np.arange(len(names) - 1)[:, None] + [0, 1]
    return Topology(kinds, types, np.array([masses[name] for name in names]), 0 * types, bonds)


def shared(*topologies):
    return {key.label: to.label for key, to in ties_of(topologies).items()}


def test_ends_of_the_same_size_share_the_forces_of_the_middle():
    found = shared(chain_of("EMME", {"E": 85, "M": 84}))
    assert {"E-M", "M-M", "E-M-M", "M-M-M", "E-M-M-E", "E-M-M-M", "M-M-M-M"} == found.keys()
    assert set(found.values()) == {"M-M", "M-M-M", "M-M-M-M"}


def test_other_ends_lend_only_what_the_middle_lacks():
    found = shared(chain_of("EMME", {"E": 99, "M": 84}))
    assert (found["E-M"], found["M-M"], found["E-M-M"]) == ("E-M", "M-M", "M-M-M")
    longer = shared(*(chain_of(names, {"E": 99, "M": 84}) for names in ("EMME", "EMMMME")))
    assert all(key == to for key, to in longer.items())


def test_a_copolymer_keeps_its_own_terms():
    assert all(key == to for key, to in shared(chain_of("ABABAB", {"A": 1, "B": 1})).items())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("chains")


def run_of(folder, name, content, **options):
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(content))
    return dpdtool.simulate(folder / f"{name}.yaml", output=folder / f"{name}.h5md", threads=1, **options)


def fit_of_two_lengths(folder, **options):
    output = {"frames_every": 2, "observables_every": 2}
    for sites in (4, 6):
        run_of(
            folder,
            f"n{sites}",
            melt_run(sites, 300 // sites, None, output, steps=4000, equilibration_steps=2000),
        )
    return dpdtool.fit(
        folder / "n4.h5md", states=[folder / "n6.h5md"], cutoff=1, output=folder / "model.yaml", **options
    )


def test_the_first_iteration_of_a_fit_gives_a_model_for_longer_chains(folder):
    fitted = fit_of_two_lengths(folder, iterations=1, max_time="5 s")
    model = fitted.model
    assert model.memory and all(entry.fades for entry in model.dihedrals)
    longer = melt_run(10, 30, None, {}, steps=10) | {"model": "model.yaml", "dynamics": {"steps": 10}}
    assert any("are predicted" in text for text in run_of(folder, "longer", longer).notes)


@pytest.mark.study
def test_two_lengths_predict_a_third(folder):
    fitted = fit_of_two_lengths(folder)
    # The pressure ends near its tolerance of 0.085, and the last run's noise decides on which side.
    for state in fitted["states"]:
        pressure = state["differences"]["pressure"]
        assert set(state["outside"]) <= {"pressure"} and abs(pressure.value) < 0.085 + 2 * pressure.error
    assert any("vibrations are not followed" in text for text in fitted.notes)
    assert {"vacf_rms", "bonded_rms", "uncertainty"} <= fitted.keys() and "diffusion" in fitted["targets"]
    model = fitted.model
    assert model.local_densities and not model.mixing and all(entry.fades for entry in model.dihedrals)

    content = melt_run(10, 30, None, {"frames_every": 50, "observables_every": 50}, steps=30_000)
    run_of(folder, "true", content)
    own = content | {"model": "model.yaml", "dynamics": {"time": 600}}
    said = run_of(folder, "predicted", own)
    assert not [text for text in said.warnings if "when it was made" not in text]
    assert any("are predicted" in text for text in said.notes)
    for analysis, key, allowed in (
        ("chains", "radius_of_gyration", 0.03),
        ("chains", "relaxation_time", 0.15),
        ("diffusion", "diffusion", 0.15),
    ):
        true, found = (
            dpdtool.analyze(analysis, folder / f"{name}.h5md")[key] for name in ("true", "predicted")
        )
        assert abs(found.value - true.value) < allowed * true.value + 2 * np.hypot(found.error, true.error), (
            key
        )
    page = dpdtool.write_report(
        folder / "true.h5md", folder / "predicted.h5md", output=folder / "report.html"
    )
    verdict = page["trajectories"][1]["verdict"]
    assert (
        verdict["size"]["status"] == verdict["relaxation"]["status"] == "predicted" and "vacf" not in verdict
    )
