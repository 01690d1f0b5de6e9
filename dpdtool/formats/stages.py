"""The folder in which `fit` keeps each stage's output, and its record of what each was made from."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dpdtool.core.errors import InputError
from dpdtool.formats.output import write_text
from dpdtool.formats.plain import plain
from dpdtool.formats.text import FilePath


class Stages:
    def __init__(self, output: FilePath, resuming: bool) -> None:
        self.folder = Path(output).with_suffix(".stages")
        self._path, self._resuming = self.folder / "stages.json", resuming
        if self.folder.exists() and (
            self.folder.is_file() or (any(self.folder.iterdir()) and not self._path.exists())
        ):
            raise InputError(
                f"{self.folder}: the stages would be kept there, but it holds something else. "
                "Choose another output."
            )
        try:
            self._done = dict(json.loads(self._path.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            self._done = {}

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
        self.folder.mkdir(exist_ok=True)
        write_text(self._path, json.dumps(self._done, indent=1))

    def finish(self, name: str, identity: str, warnings: list[str]) -> None:
        self._done[name] = {"made_from": [identity, self._stamp(self.folder / name)], "warnings": warnings}
        self.begin()
