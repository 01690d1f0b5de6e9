"""What a fit leaves in its model: its values, and each warning that it gave or inherited, once."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from dpdtool.api.common.validity import fitted_states, range_of, valid_for, with_states
from dpdtool.core.advice import recorded_warnings, with_command
from dpdtool.core.messages import collect, once_each, repeat, warn, warnings_so_far
from dpdtool.core.schemas.model import Model
from dpdtool.core.temperature import follows_temperature, only_at
from dpdtool.formats.h5md.reader import open_trajectory
from dpdtool.formats.plain import plain
from dpdtool.formats.provenance import provenance
from dpdtool.formats.text import FilePath

_MAKERS = {"forces": "fit-forces", "frictions": "fit-frictions", "memory": "fit-memory", "refine": "refine"}


def warnings_by_record(model: Model, redone: Collection[str] = ()) -> list[tuple[str, str]]:
    """Each with the name of its record, and worded so that any command may repeat it.

    The verdicts of the `redone` fits are left out, since new ones take their place.
    """
    return [
        (name, with_command(str(text), _MAKERS.get(name, "fit")))
        for name, record in model.fit.items()
        if isinstance(record, Mapping)
        for text in _listed(record, "warnings")
        if not (name in redone and text in _listed(record, "verdict"))
    ]


def _listed(record: Mapping[str, Any], key: str) -> list[Any]:
    return record[key] if isinstance(record.get(key), list) else []


def inherit_warnings(name: FilePath, model: Model, redone: Collection[str] = ()) -> None:
    """Say again those of the model that a command starts from."""
    repeat(str(name), (text for _, text in warnings_by_record(model, redone)))


def for_one_state(name: FilePath, model: Model, run: FilePath) -> Model:
    """What a fit to this run alone starts from. A model of several states becomes one of the run's."""
    if not (follows_temperature(model) or fitted_states(model)):
        return model
    from dpdtool.analysis.sampling.frames import fitted_temperature

    with collect(private=True), open_trajectory(run) as opened:
        temperature = fitted_temperature(opened) or model.temperature
    warn(
        f"{name} is a model of several states, and the result holds only for that of {run}, at "
        f"{model.unit_system.text('temperature', temperature)}. To keep them all, use fit --state."
    )
    return only_at(model, temperature).model_copy(update={"fit": {}})


def warnings_of(trajectories: Iterable[FilePath | None]) -> list[str]:
    found: list[str] = []
    for path in filter(None, trajectories):
        with collect(private=True), open_trajectory(path) as run:
            found += recorded_warnings(run.metadata)
    return found


def provenance_of(model: Model, source: FilePath, runs: Sequence[FilePath | None]) -> list[dict[str, Any]]:
    """That of the model in `source`, that of the runs that it has now been fitted to, and this fit's."""
    history, paths = list(model.provenance), list(filter(None, runs))
    for path in paths:
        with collect(private=True), open_trajectory(path) as run:
            history += [entry for entry in run.metadata.get("provenance", []) if entry not in history]
    return [*history, provenance([source, *paths])]


def _range_after(model: Model, name: str, values: Mapping[str, Any], runs: Sequence[FilePath | None]) -> Any:
    """A fit of the dynamics leaves what the forces are good for as it was."""
    from dpdtool.analysis.premises import part_to_analyse

    refined = values if name == "refine" else model.fit.get("refine")
    fitted = _listed(refined, "fitted") if isinstance(refined, Mapping) else []
    has_surfaces = name not in ("forces", "refine") and (valid_for(model) or {}).get("surfaces")
    with collect(private=True), ExitStack() as files:
        opened = [files.enter_context(open_trajectory(path)) for path in filter(None, runs)]
        found = range_of(model, [part_to_analyse(one, False) for one in opened], fitted, bool(has_surfaces))
    return with_states(found, [one["conditions"] for one in values.get("states", ())], model)


def with_record(
    model: Model,
    name: str,
    values: Mapping[str, Any],
    runs: Sequence[FilePath | None],
    outdated: Collection[str] = (),
    *,
    verdict: Collection[str] = (),
) -> Model:
    """The record `name` gets the warnings of the running command that no earlier record holds.

    `runs` are the trajectories that it was fitted to, and `verdict` the warnings that lapse when this fit is
    done again. The `outdated` records are dropped.
    """
    kept = {key: record for key, record in model.fit.items() if key not in (name, *outdated)}
    known = model.model_copy(update={"fit": kept}).warnings
    record = {
        **values,
        "warnings": once_each(warnings_so_far(), known, [*warnings_of(runs), *model.warnings]),
    }
    record["valid_for"] = _range_after(model, name, values, runs)
    if lapsing := [text for text in record["warnings"] if text in verdict]:
        record["verdict"] = lapsing
    return model.model_copy(update={"fit": {**kept, name: plain(record)}})
