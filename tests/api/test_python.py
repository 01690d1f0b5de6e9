"""The API as a script or a notebook uses it."""

import inspect
import json
import logging
import os
import pickle
import re
import sys
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np
import pytest

import dpdtool as api
from dpdtool import InputError, Quantity, Result
from dpdtool.analysis.catalogue import find_analysis
from dpdtool.cli.main import COMMANDS, cli
from dpdtool.core.messages import progress

DOCS = Path(__file__).parents[2] / "docs"
FUNCTIONS = [name for name in api.__all__ if inspect.isfunction(getattr(api, name))]
SHORT = {"steps": 20, "threads": 1}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The result of a run of 6 time units."""
    folder = tmp_path_factory.mktemp("liquid")
    api.example("groot-warren", output=folder / "run.yaml")
    small = ["start.random.W=200", "output.frames_every=10"]
    return api.simulate(
        folder / "run.yaml", steps=600, overrides=small, output=folder / "run.h5md", threads=1
    )


@pytest.fixture
def model():
    Path("model.yaml").write_text(
        "{units: reduced, temperature: 1, types: {W: {mass: 1}}, pairs: [{between: [W, W], "
        "force: {form: groot-warren, a: 25.123456789012345, cutoff: 1}}]}"
    )
    return api.load_model("model.yaml")


def last_positions(result):
    with result.trajectory as run:
        return run.read(slice(-1, None)).positions


def test_a_result_reads_like_a_dict():
    values = {"frames": 3, "pressure": Quantity(1.0, 0.1, "bar")}
    result = Result(values)
    assert "frames" in result and "other" not in result and result.values is values
    assert dict(result) == dict(result.items()) == {**result} == values
    assert list(result) == list(result.keys()) == ["frames", "pressure"] and len(result) == 2
    assert (result.get("frames"), result.get("other"), result.get("other", 5)) == (3, None, 5)
    assert Result({}) and result.model is None and result.trajectory is None


def test_the_repr_is_short_and_keeps_the_verdict():
    values = {f"value_{n}": Quantity(n, 0.1, "nm") for n in range(100)} | {"converged": False}
    text = repr(Result(values, warnings=["a", "b"]))
    assert len(text) < 300 and "converged=False" in text and "2 warnings" in text
    assert "value_1=1.00 ± 0.10 nm" in text


def test_users_text_stays_text_in_the_table():
    name, tags, texts = "<b id=x>A & B</b>", set(), []
    values = {name: name, "types": {name: 1}, "each": [{name: [name]}], "lines": f"{name}\n"}
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.update(key for key, _ in attributes)
    parser.handle_data = texts.append
    parser.feed(Result(values, warnings=[name], notes=[name])._repr_html_())
    assert "id" not in tags and "".join(texts).count(name) == 8


def test_an_analysis_plots_its_curves_and_can_go_to_another_process(made):
    result = pickle.loads(pickle.dumps(api.analyze("rdf", made.trajectory, threads=1)))
    figure = result.plot()
    drawn = [line.get_ydata().max() for line in figure.axes[0].lines if len(line.get_ydata()) > 2]
    assert drawn == [result.curves["rdf"].y[0].values.max()]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert len(pickle.loads(pickle.dumps(made)).trajectory) == made["frames"]
    with pytest.raises(InputError, match="no curves"):
        made.plot()


def test_a_model_and_an_open_trajectory_do_what_their_files_do(made, model):
    start = made.trajectory
    from_files = api.simulate(model="model.yaml", start=start.name, output="a.h5md", **SHORT)
    from_objects = api.simulate(model=model, start=start, output="b.h5md", **SHORT)
    assert np.array_equal(last_positions(from_files), last_positions(from_objects))
    assert from_objects.trajectory.metadata["provenance"][-1]["inputs"] == ["<model>", start.name]
    assert dict(api.info(model)) == dict(api.info("model.yaml"))
    assert api.map_trajectory(start, output="cg.h5md", threads=1).trajectory.times.size == len(start)
    for folder, source in (("a", model), ("b", "model.yaml")):
        api.export_model(source, to="csv", output=folder)
    assert Path("a/pair_W-W.csv").read_text() == Path("b/pair_W-W.csv").read_text()
    with pytest.raises(InputError, match="also an input"):
        api.convert_trajectory(start, output=start.name)


def test_a_changed_model_is_checked_and_saved(model):
    api.save_model(model.model_copy(update={"temperature": 2.0}), "warm.yaml")
    assert api.load_model("warm.yaml").temperature == 2 and api.load_model("warm.yaml").pairs == model.pairs
    with pytest.raises(InputError, match="temperature"):
        api.save_model(model.model_copy(update={"temperature": -1.0}), "warm.yaml")
    with pytest.raises(InputError, match="a model first"):
        api.save_model("warm.yaml", model)
    assert api.load_model("warm.yaml").temperature == 2


def test_the_part_that_is_open_is_the_part_that_counts(made, model):
    path = made.trajectory.name
    for begin, end in ((0, 1), (2, 4)):
        part = api.open_trajectory(path, begin, str(end))
        by_flags = api.analyze("thermo", path, begin=begin, end=end)
        assert api.analyze("thermo", [part])["pressure"] == by_flags["pressure"]
    narrower = api.convert_trajectory(part, begin=1, end=3, output="part.h5md")
    assert narrower.trajectory.times[[0, -1]] == pytest.approx([2, 3])
    with pytest.raises(InputError, match="convert_trajectory"):
        api.simulate(model=model, start=part, output="a.h5md", **SHORT)
    with pytest.raises(InputError, match="convert_trajectory"):
        api.map_trajectory(part, output="a.h5md")
    assert api.simulate(model=model, start=narrower.trajectory, output="a.h5md", **SHORT)["steps"] == 20


def test_a_result_never_gives_back_a_later_run(made, model):
    options = {"model": model, "start": made.trajectory, "threads": 1}
    first = api.simulate(output="a.h5md", steps=20, **options)
    held = first.trajectory
    longer = api.simulate(output="a.h5md", steps=40, resume=True, **options)
    for stale in (lambda: first.trajectory, lambda: api.info(held)):
        with pytest.raises(InputError, match="replaced"):
            stale()
    os.mkdir("elsewhere")
    os.chdir("elsewhere")
    assert len(longer.trajectory) == api.info(longer.trajectory)["frames"] == longer["frames"]


@pytest.mark.parametrize("name", [n for n in FUNCTIONS if "threads" in getattr(api, n).__doc__])
@pytest.mark.parametrize("threads", [-1, 0, 1.5, "many", True])
def test_every_function_checks_its_threads(name, threads):
    function = getattr(api, name)
    parameters = inspect.signature(function).parameters.values()
    required = {p.name: "x" for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD}
    with pytest.raises(InputError, match="threads"):
        function(**required, threads=threads)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"output": None}, "output: None .* a file's name"),
        ({"model": {"temperature": 1}}, "model: .* a model"),
        ({"start": Result({})}, "its .trajectory"),
        ({"resume": "no"}, "True or False"),
        ({"steps": 2.5}, "whole number"),
        ({"time": True}, "a number"),
        ({"overrides": [1]}, "overrides: 1 .* text"),
        ({"step": 5}, "Did you mean 'steps'"),
    ],
)
def test_a_wrong_argument_is_named(options, said):
    with pytest.raises(InputError, match=said):
        api.simulate(**{"output": "a.h5md", **options})
    assert not os.listdir()


def test_fit_refuses_what_map_would(made):
    with pytest.raises(TypeError, match="Did you mean 'thermo'"):
        api.fit(made.trajectory, output="model.yaml", termo=None)
    with pytest.raises(InputError, match="--stride"):
        api.fit(made.trajectory, output="model.yaml", stride=0)


def test_a_model_without_curves_plots_its_force(made, model):
    result = api.refine_model(
        model, reference=made.trajectory, match="rdf", iterations=1, output="refined.yaml", threads=1
    )
    written = api.load_model("refined.yaml")
    os.remove("refined.yaml")
    assert result.model == written
    r, force = result.plot().axes[0].lines[-1].get_data()
    assert r[0] < 0.4 and force == pytest.approx(written.pairs[0].force(r))


def test_arguments_may_come_from_numpy_and_from_other_results(made, model):
    options = {"steps": 2e1, "threads": np.int64(1), "timestep": made["timestep"], "resume": np.False_}
    result = api.simulate(
        model=model, start=made.trajectory, overrides="output.frames_every=10", output="a.h5md", **options
    )
    assert (result["steps"], result["frames"], result["timestep"].value) == (20, 3, 0.01)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_parameter_is_described_with_its_unit_and_default(name):
    function = getattr(api, name)
    listed = inspect.getdoc(function).partition("\nArgs:")[2]
    described = dict(re.findall(r"^    (\w+): (.*)", listed.replace("\n        ", " "), re.MULTILINE))
    parameters = inspect.signature(function).parameters
    assert list(described) == list(parameters), "describe each parameter under 'Args:', in order"
    for key, parameter in parameters.items():
        default, text = parameter.default, described[key]
        assert ("Default: " in text) == (default is not parameter.empty), key
        if isinstance(default, int | str):
            assert f"Default: {default}" in text.replace('"', ""), key
        if "float" in str(parameter.annotation) and key not in ("tolerances", "dielectric"):
            assert re.search(r"\b[Ii]n (nm|ps|K|bar|1/bar|amu|mN|seconds|kJ/mol/K|W/m/K)", text), key


def test_every_command_and_flag_is_reachable():
    renamed = {"map": "map_trajectory", "refine": "refine_model", "export": "export_model"}
    renamed |= {"convert": "convert_trajectory", "kinetics": "analyze_kinetics", "report": "write_report"}
    commands = {name: cli.get_command(click.Context(cli), name) for name in COMMANDS}
    analyses = commands.pop("analyze").commands
    for name, command in {**commands, **analyses}.items():
        function = getattr(api, renamed.get(name, "analyze" if name in analyses else name.replace("-", "_")))
        flags = {one.name for one in command.params if isinstance(one, click.Option)} - {"as_json"}
        own = find_analysis(name).options if function is api.analyze else ()
        assert flags <= {*inspect.signature(function).parameters, *own}, name


def test_a_notebook_gets_progress_bars_unless_they_are_turned_off(monkeypatch, caplog):
    def is_a_bar():
        with progress("work", 10) as advance:
            return hasattr(advance, "__self__")

    assert not is_a_bar()
    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    assert is_a_bar()
    with caplog.at_level(logging.WARNING, "dpdtool"):
        assert not is_a_bar()


def test_the_notebook_runs_and_recovers_the_force():
    names = {}
    for cell in json.loads((DOCS / "tutorials/first-steps.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    r = np.linspace(0.4, 0.9, 6)
    fitted = names["fitted"]
    assert fitted.model == api.load_model("fitted.yaml")
    assert fitted.model.pairs[0].force(r) == pytest.approx(25 * (1 - r), abs=0.01)
    assert names["rdf"]["trajectories"][1]["name"] == "rerun"
