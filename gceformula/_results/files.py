"""Text to and from wherever the caller names: a path, a pipe or an open file."""

from __future__ import annotations

import contextlib
import os
import uuid
from pathlib import Path
from typing import IO, Any, TypeAlias

from gceformula._errors import GCEError

File: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

# These name a stream that is already open, even when a regular file lies behind it.
_OPEN_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


def name_of(file: Any) -> str:
    """For messages."""
    name: Any = file if _is_path(file) else getattr(file, "name", None)
    return repr(os.fsdecode(name)) if _is_path(name) else f"the {type(file).__name__}"


def write_text(text: str, file: Any) -> None:
    """A regular file is replaced whole or not at all. Anything else is written to as it stands."""
    if not _is_path(file):
        _write_to_object(text, file)
        return
    try:
        path = Path(os.fsdecode(file)).expanduser()
        if str(path).startswith(_OPEN_STREAMS) or (path.exists() and not path.is_file()):
            with open(path, "a", encoding="utf-8") as stream:
                stream.write(text)
        else:
            _write_whole(text, path.resolve())
    except (OSError, ValueError) as error:
        raise GCEError(
            f"Cannot save to {name_of(file)}: {_cause(error)}. Choose a file in a folder that "
            "exists and has room. Any earlier file is unchanged."
        ) from error


def read_text(file: Any) -> str | bytes:
    if not _is_path(file) and not hasattr(file, "read"):
        raise GCEError(f"load() takes a path or an open file, not a {type(file).__name__}.")
    try:
        if _is_path(file):
            return Path(os.fsdecode(file)).expanduser().read_bytes()
        text = file.read()
    except (OSError, ValueError) as error:
        remedy = "Check the path." if _is_path(file) else "Open it for reading, with mode 'rb'."
        raise GCEError(f"Cannot read {name_of(file)}: {_cause(error)}. {remedy}") from error
    if not text and hasattr(file, "seekable") and file.seekable() and file.tell():
        raise GCEError(f"Cannot read {name_of(file)}: it is at its end. Call its seek(0) first.")
    return text.removeprefix("\ufeff") if isinstance(text, str) else text


def _is_path(file: Any) -> bool:
    return isinstance(file, str | bytes | os.PathLike)


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).rstrip(".")


def _write_to_object(text: str, file: Any) -> None:
    if not hasattr(file, "write"):
        raise GCEError(f"save() takes a path or an open file, not a {type(file).__name__}.")
    try:
        # Wrappers such as tempfile's do not show by their class whether they take text.
        try:
            file.write(text)
        except TypeError:
            file.write(text.encode())
        if hasattr(file, "flush"):
            file.flush()
    except (OSError, ValueError) as error:
        raise GCEError(
            f"Cannot save to {name_of(file)}: {_cause(error)}. Open it for writing, with mode "
            "'w' or 'wb', where there is room."
        ) from error


def _write_whole(text: str, target: Path) -> None:
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with open(draft, "x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
