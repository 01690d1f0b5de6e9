"""Text files, however an editor or a spreadsheet saved them."""

import codecs
import gzip
import io
import os
import zlib
from typing import BinaryIO

from dpdtool.core.errors import InputError, suggest

FilePath = str | os.PathLike[str]
MOST_TEXT_BYTES = 256 * 2**20
_PIECE_BYTES = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class HeldText(str):
    """A name for messages, which is read as a file with this text in it."""

    text: str

    def __new__(cls, name: str, text: str) -> "HeldText":
        held = super().__new__(cls, name)
        held.text = text
        return held


def open_input(path: FilePath) -> BinaryIO:
    if isinstance(path, HeldText):
        return io.BufferedReader(io.BytesIO(path.text.encode(errors="backslashreplace")))
    try:
        return open(path, "rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. {_similar_name(path)}") from None
    except IsADirectoryError:
        raise InputError(f"{path}: it is a folder. Give a file.") from None
    except OSError as error:
        raise InputError(
            f"{path}: it can't be read ({error.strerror}). Check the path and its rights."
        ) from None
    except ValueError:
        raise InputError(f"{os.fspath(path)!r}: not a possible name for a file. Check the path.") from None


def _similar_name(path: FilePath) -> str:
    folder, name = os.path.split(path)
    stem, suffix = os.path.splitext(name)
    try:
        names = [other for other in os.listdir(folder or ".") if other.endswith(suffix)]
    except OSError:
        return "Check the path."
    if f"{stem}.part.h5md" in names:
        return f"Its run is unfinished: give {stem}.part.h5md, or complete it with simulate --resume."
    hint = suggest(name, names)
    return hint if hint.startswith("Did") else "Check the path."


def _read_past(file: BinaryIO | gzip.GzipFile, most_bytes: int) -> bytes:
    """In pieces: one read would reserve all of `most_bytes`, which a limit on memory may not allow."""
    content = io.BytesIO()
    while content.tell() <= most_bytes and (piece := file.read(_PIECE_BYTES)):
        content.write(piece)
    return content.getvalue()


def read_text(path: FilePath, most_bytes: int = MOST_TEXT_BYTES) -> str:
    """The content, unzipped if need be, with lines that end in \\n."""
    with open_input(path) as file:
        try:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"  # type: ignore[attr-defined]
            content = _read_past(gzip.GzipFile(fileobj=file) if zipped else file, most_bytes)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: it is damaged or cut short ({error}). Copy it again.") from None
    if len(content) > most_bytes:
        raise InputError(
            f"{path}: it is larger than {most_bytes // 2**20} MiB, the limit for such a file. "
            "Check that it is the file you meant."
        )
    return decode(content, os.fspath(path))


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII letter.
    even, odd = content[0:200:2], content[1:200:2]
    if odd.count(0) > 0.8 * len(odd) and 0 not in even:
        return "utf-16-le"
    if even.count(0) > 0.8 * len(even) and 0 not in odd:
        return "utf-16-be"
    return "utf-8"


def decode(content: bytes, name: str) -> str:
    encoding = _encoding(content)
    if encoding == "utf-8" and b"\0" in content:
        raise InputError(
            f"{name}: it is a binary file, where text was expected. Check that it is the file you meant."
        )
    try:
        text = content.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"{name}: it starts as {encoding} text but is not. Save it as UTF-8.") from None
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    try:
        text.encode()
    except UnicodeEncodeError:
        return "\n".join(_without_code_page(line, name, n) for n, line in enumerate(text.split("\n"), 1))
    return text


def _without_code_page(line: str, name: str, number: int) -> str:
    """The letters of a legacy code page could only be guessed, which is harmless in a comment alone."""
    try:
        line.encode()
    except UnicodeEncodeError as error:
        before = " " + line[: error.start]
        if " #" not in before and "\t#" not in before:
            raise InputError(
                f"{name}: line {number}: the byte {ord(line[error.start]) & 0xFF:#x} is not UTF-8, "
                "and its meaning depends on the code page. Save the file as UTF-8."
            ) from None
    return line.encode(errors="replace").decode()
