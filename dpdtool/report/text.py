"""Results side by side, as plain text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Key = tuple[str, ...]


def _plain(value: Any) -> str:
    return format(value, "z") if isinstance(value, float) else str(value)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _flattened(values: Mapping[str, Any], above: Key = ()) -> Iterator[tuple[Key, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            if value:
                yield (*above, key), ""
            yield from _flattened(value, (*above, key))
        elif isinstance(value, bool):
            yield (*above, key), "yes" if value else "no"
        elif value is not None:
            yield (*above, key), " ".join(map(_plain, value if isinstance(value, list) else [value]))


def side_by_side(trajectories: Sequence[Mapping[str, Any]]) -> str:
    """A column for each trajectory's values, and below them why any is missing."""
    columns = [
        dict(_flattened({key: value for key, value in one.items() if key not in ("name", "unavailable")}))
        for one in trajectories
    ]
    keys = list(dict.fromkeys(key for column in columns for key in column))
    top = list(dict.fromkeys(key for one in trajectories for key in one))
    # Entries that only a later trajectory has go under their heading.
    ordered = sorted(
        keys, key=lambda key: (top.index(key[0]), [keys.index(key[: n + 1]) for n in range(len(key))])
    )
    rows = [["", *(one["name"] for one in trajectories)]] if len(trajectories) > 1 else []
    for key in ordered:
        is_users_name = len(key) == 2 and key[0] != "parts"
        label = "  " * (len(key) - 1) + (key[-1] if is_users_name else key[-1].replace("_", " "))
        is_heading = any(column.get(key) == "" for column in columns)
        rows.append([label, *(column.get(key, "" if is_heading else "-") for column in columns)])
    lacking: dict[tuple[str, str], list[str]] = {}
    for one in trajectories:
        for key, reason in one.get("unavailable", {}).items():
            lacking.setdefault((key.replace("_", " "), reason), []).append(one["name"])
    missing = [f"No {key} for {', '.join(names)}: {reason}." for (key, reason), names in lacking.items()]
    return "\n".join([aligned(rows), *([""] if missing else []), *missing])
