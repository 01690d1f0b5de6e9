"""The folder in which `fit` keeps each stage's output, and its record of what each was made from."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from dpdtool.core.errors import InputError
from dpdtool.core.messages import note
from dpdtool.formats.claim import Claim, side_path
from dpdtool.formats.output import destination, is_among, write_text
from dpdtool.formats.plain import plain
from dpdtool.formats.text import FilePath

_SUFFIX, _RECORD, _LOCK = ".stages", "stages.json", ".lock"


def _read_record(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / _RECORD).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _owner_of(folder: Path) -> str | None:
    """An earlier release's record names no output."""
    record, usual = _read_record(folder), folder.with_suffix(".yaml")
    return record.get("output", usual.name if record and usual.exists() else None)


class Stages:
    """The folder is this job's alone inside a `with` block."""

    def __init__(self, output: FilePath, resuming: bool) -> None:
        self.folder = side_path(output, _SUFFIX, _owner_of)
        self._output, self._path, self._resuming = Path(output), self.folder / _RECORD, resuming
        if destination(self.folder) == destination(output):
            raise InputError(f"{output}: the stages would be kept under that name. Choose another output.")
        if os.path.lexists(self.folder) and not (
            self.folder.is_dir() and (self._path.exists() or self._is_empty())
        ):
            raise InputError(
                f"{self.folder}: the stages would be kept there, but it holds something else. "
                "Choose another output."
            )

    def _is_empty(self) -> bool:
        """Hidden files don't count: a job that was killed early leaves only those."""
        return all(name.startswith(".") for name in os.listdir(self.folder))

    def __enter__(self) -> Self:
        self._is_new = not self.folder.exists()
        self.folder.mkdir(exist_ok=True)
        self._claim = Claim(self.folder, self.folder / _LOCK)
        self._done: dict[str, Any] = _read_record(self.folder) | {"output": self._output.name}
        if self.folder != (usual := self._output.with_suffix(_SUFFIX)):
            note(f"The stages are kept in {self.folder}, apart from another output's in {usual.name}.")
        return self

    def __exit__(self, *failure: object) -> None:
        self._claim.release()
        if self._is_new:
            with suppress(OSError):  # it stays unless it is empty
                self.folder.rmdir()

    def check_apart(
        self, written: Iterable[Path], inputs: Iterable[FilePath | None], outputs: Iterable[FilePath | None]
    ) -> None:
        """Refuse if a file that the stages will write is one of the user's."""
        inputs, taken = list(inputs), {destination(path): path for path in outputs if path is not None}
        for path in (*written, self._path, self.folder / _LOCK):
            if is_among(path, inputs):
                raise InputError(
                    f"{path}: it is an input, and would be lost, since the stages of {self._output} are "
                    "kept there. Choose another output, or give a copy from outside that folder."
                )
            if destination(path) in taken:
                raise InputError(
                    f"{taken[destination(path)]}: it is the stage's file {path}. Choose another name."
                )

    @staticmethod
    def _stamp(path: FilePath) -> list[int]:
        return [os.stat(path).st_size, os.stat(path).st_mtime_ns] if os.path.exists(path) else []

    def identity(self, inputs: Iterable[FilePath | None], options: Any) -> str:
        files = [(os.path.abspath(path), self._stamp(path)) for path in inputs if path is not None]
        return hashlib.sha256(repr(plain([files, options])).encode()).hexdigest()

    def saved(self, name: str, identity: str) -> dict[str, Any] | None:
        """The record of a stage that can be skipped, as nothing that it depends on has changed."""
        entry = self._done.get(name)
        is_current = isinstance(entry, dict) and entry.get("made_from") == [
            identity,
            self._stamp(self.folder / name),
        ]
        return entry if self._resuming and is_current else None

    def begin(self) -> None:
        write_text(self._path, json.dumps(self._done, indent=1))

    def finish(self, name: str, identity: str, warnings: list[str]) -> None:
        self._done[name] = {"made_from": [identity, self._stamp(self.folder / name)], "warnings": warnings}
        self.begin()
