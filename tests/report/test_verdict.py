import numpy as np
import pytest
from support.runs import soft_model

from dpdtool.core.results import Column, Curves, Result
from dpdtool.core.schemas.model import Model
from dpdtool.core.units import PHYSICAL, Quantity
from dpdtool.report.entries import Entry
from dpdtool.report.page import page
from dpdtool.report.table import main_table
from dpdtool.report.verdict import judge, verdict_as_text

MEMORY = {"converged": True, "timestep": 0.01, "fitted": ["vacf", "currents"]}


def entry(fit=None, *, diffusion=(1, 0.01), decay=0.2, spacing=0.02, side=3.0, ensemble="nvt"):
    model = None if fit is None else Model.model_validate(soft_model() | {"fit": fit})
    found = Entry(
        "<b>", "run.h5md", PHYSICAL, "", model, {"ensemble": ensemble}, [], side**3, side * np.eye(3)
    )
    time = np.arange(0, 3, spacing)
    curve = Curves(Column("time", "ps", time), [Column("c", "", np.exp(-time / decay), 0 * time + 1e-3)])
    one = Quantity(1, 0.01, "")
    found.results = {
        "diffusion": Result({"diffusion": Quantity(*diffusion, ""), "diffusion_yeh_hummer": one}),
        "viscosity": Result({"viscosity": one}),
        "currents": Result({"viscosity": one}, {"currents": curve}),
        "vacf": Result({"decay_time": Quantity(decay, None, "ps")}, {"normalised": curve}),
    }
    return found


def verdict(model):
    return judge(entry(), model).as_values()["verdict"]


@pytest.mark.parametrize(
    ("diffusion", "outcome"),
    [((1.04, 0.001), "within tolerance"), ((0.85, 0.08), "within errors"), ((0.85, 0.07), "outside")],
)
def test_a_value_is_judged_by_its_tolerance_and_then_by_its_errors(diffusion, outcome):
    found = verdict(entry({}, diffusion=diffusion))
    assert found["diffusion"]["outcome"] == outcome and "pressure" not in found
    assert found["diffusion"]["difference"].value == pytest.approx(100 * (diffusion[0] - 1))


def test_curves_are_compared_at_the_same_times_whatever_their_spacing():
    assert verdict(entry({}, spacing=0.06))["vacf"]["difference"].value < 1e-9
    slower = verdict(entry({}, decay=0.3))["vacf"]
    # The integral of (exp(−t/a) − exp(−t/b))² is a/2 + b/2 − 2ab/(a + b).
    assert slower["difference"].value == pytest.approx(np.sqrt(0.01), rel=0.02)
    assert slower["outcome"] == "outside"


@pytest.mark.parametrize(
    ("spacing", "end", "judged"), [(0.1, 40, True), (0.5, 70, True), (7, 40, False), (0.1, 1000, False)]
)
def test_short_residence_times_are_compared_only_over_like_lags(spacing, end, judged):
    def measured(found, spacing, end, short):
        time = np.arange(0, end, spacing)
        curve = Curves(Column("time", "ps", time), [Column("survival", "", np.exp(-time / 65))])
        found.results["survival"] = Result({"tau_short": Quantity(short, 0.1, "ps")}, {"survival": curve})
        return found

    found = judge(measured(entry(), 0.1, 40, 2), measured(entry({}), spacing, end, 10))
    assert ("Outside: Residence, τs" in found.summary()) == judged
    assert ("tau_short" in found.as_values()["verdict"]) == judged


def test_a_larger_box_is_compared_after_the_size_correction_and_without_its_currents():
    found = verdict(entry({}, diffusion=(1.2, 0.01), side=6.0))
    assert found["diffusion"]["difference"].value == 0 and "currents" not in found


@pytest.mark.parametrize(
    ("model", "statuses"),
    [
        (entry({}), ["predicted"] * 4),
        (entry({"refine": {"fitted": ["viscosity"]}}), ["predicted"] * 3 + ["fitted"]),
        (
            entry({"refine": {"fitted": ["viscosity"]}, "memory": MEMORY}),
            ["fitted"] * 3 + ["fitted only through the currents"],
        ),
        (entry({"memory": MEMORY | {"fitted": ["vacf", "currents", "viscosity"]}}), ["fitted"] * 4),
        (entry({"memory": MEMORY}, ensemble="nve"), ["predicted"] * 4),
    ],
)
def test_only_what_no_fit_saw_is_called_predicted(model, statuses):
    assert [
        verdict(model)[key]["status"] for key in ("vacf", "currents", "diffusion", "viscosity")
    ] == statuses


def test_the_page_opens_with_the_verdict_and_flags_an_unconverged_fit():
    entries = [entry(), entry({"refine": {"converged": True}, "memory": MEMORY | {"converged": False}})]
    found = judge(*entries)
    html = page(entries, [found], main_table(entries), {}, [], "")
    assert html.index("<h2>Verdict") < html.index("(memory) did not converge") < html.index("<h2>Table 1")
    assert "&lt;b&gt; and &lt;b&gt; give none" in html and "did not converge" in verdict_as_text(found)


def test_a_model_from_too_short_a_run_is_flagged_though_it_agrees_with_it():
    needed = {"needed_time": {"value": 500, "error": None, "unit": "ps"}}
    assert "too short for this liquid" in judge(entry(), entry({"memory": MEMORY | needed})).alarm()
    assert judge(entry(), entry({"memory": MEMORY | {"needed_time": None}})).alarm() is None


def test_the_verdict_says_how_far_the_true_liquid_may_be():
    def number(value, unit=""):
        return {"value": value, "error": None, "unit": unit}

    times = {"diffusion": number(500, "ps"), "viscosity": None}
    record = {"uncertainty": {"diffusion": number(0.072), "viscosity": number(0.13), "halved_by": times}}
    text = judge(entry(), entry({"memory": MEMORY | record})).summary()
    assert "in D by 7% and in η by 13%. An atomistic run of 500 ps for D would halve" in text
    assert "true liquid" not in judge(entry(), entry({"memory": MEMORY | {"uncertainty": 3}})).summary()


def test_a_long_run_is_the_standard_wherever_it_has_a_value():
    long, short, model = entry(diffusion=(1.25, 0.01)), entry(), entry({})
    long.label, short.label, short.is_reference = "long", "short", True
    del long.results["vacf"], long.results["viscosity"]
    found = judge(long, model, short).as_values()["verdict"]
    assert [found[key]["against"] for key in ("diffusion", "viscosity", "vacf")] == ["long", "short", "short"]
    assert found["diffusion"]["difference"].value == pytest.approx(-20)
    diffusion, _, viscosity, _ = main_table([long, short, model])["Transport"]
    assert [cell.ratio and cell.ratio.value for cell in diffusion.cells] == [None, None, 0.8]
    assert viscosity.cells[2].ratio.value == 1


@pytest.mark.parametrize(("rare", "outcome"), [([], "outside"), (["pair S-S"], "within tolerance")])
def test_a_pair_that_was_too_rare_to_fit_is_not_judged(rare, outcome):
    pair, r = (entry(), entry({"refine": {"fitted": ["rdf"], "too_rare": rare}})), np.linspace(0, 1, 50)
    for one, level in zip(pair, (0, 1)):
        columns = [Column("g W-W", "", 0 * r + 1), Column("g S-S", "", 0 * r + level)]
        one.results["rdf"] = Result({}, {"rdf": Curves(Column("r", "nm", r), columns)})
    found = judge(*pair)
    assert found.as_values()["verdict"]["rdf"]["outcome"] == outcome
    assert ("without S-S" in verdict_as_text(found)) == bool(rare)
