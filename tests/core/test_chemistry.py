import pytest
from support.reactive import example_data, example_model, model_of

from dpdtool.core.errors import InputError
from dpdtool.formats.model_file import model_from_text, model_to_text


@pytest.mark.parametrize("name", ["r1", "r2", "r3"])
def test_reacting_models_survive_their_file(name):
    model = example_model(name)
    assert model_from_text(model_to_text(model), "model.yaml") == model


def test_a_prefactor_is_converted_by_the_order_of_its_rate():
    prefactors = [reaction.rate.prefactor for reaction in example_model("r3").reactions]
    assert prefactors == pytest.approx([2.51e4, 24.9081028e-3, 4.98162056e-3, 1.66054019e3], rel=1e-6)


@pytest.mark.parametrize(
    "keys, value, words",
    [
        ("reactions.0.equation", "RDX -> 3 HNC", "unknown species 'HNC'"),
        (
            "reactions.1.equation",
            "HCN + NO2 -> NO + N2 + CO",
            "N2 + CO' is unbalanced: 1 H on the left, 0 on",
        ),
        ("species.CO2.molar_mass", 40, "CO2' is unbalanced: a mass of 58.016"),
        ("reactions.0.equation", "RDX = HCN", "needs one arrow"),
        ("reactions.0.equation", "RDX -> 0 HCN", "positive coefficient"),
        ("reactions.3.equation", "NO + CO <=> 0.5 N2 + CO2", "Give it a 'reverse' rate"),
        ("reactions.1.rate.prefactor", "1e13 /s", "order 2"),
        ("reactions.1.rate", {"form": "affinity", "prefactor": 1, "barrier": 1}, "'chemical_potential'"),
        ("types.P.composition", {"RXD": 1}, "unknown species 'RXD'"),
        ("types.P.composition", {"RDX": 0}, "is empty"),
        ("types.P.heat_capacity", 1, "Drop 'heat_capacity'"),
        ("types.Q", {"mass": 1}, "'Q' has no 'composition'"),
        ("equation_of_state.form", "lennard-jones", "'RDX' 'lennard_jones'"),
        ("local_density", None, "need 'local_density'"),
    ],
)
def test_mistakes_are_named(keys, value, words):
    holder = data = example_data("r3")
    *path, last = keys.split(".")
    for key in path:
        holder = holder[int(key) if key.isdigit() else key]
    holder[last] = value
    with pytest.raises(InputError) as failure:
        model_of(data)
    assert words in str(failure.value)
