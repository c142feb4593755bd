"""Text to and from wherever the caller names: a path, a pipe or an open file."""

from __future__ import annotations

import contextlib
import errno
import functools
import os
import shutil
import stat
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

from gceformula._errors import GCEError

File: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

# These name a stream that is already open, even when a regular file lies behind it.
_OPEN_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


class _PartlyWritten(OSError):
    """Writing in place failed after it had begun to change the earlier contents."""


def name_of(file: Any) -> str:
    """For messages."""
    name: Any = file if _is_path(file) else getattr(file, "name", None)
    return repr(os.fsdecode(name)) if _is_path(name) else f"the {type(file).__name__}"


def write_text(text: str, file: Any) -> None:
    """Write a regular file so that a failed save leaves the earlier one, or else to a stream."""
    if _is_path(file):
        write_files({os.fsdecode(file): text.encode()})
    else:
        _write_to_object(text, file)


def write_files(contents: Mapping[str, bytes]) -> None:
    """By path. Room is found for all before any is replaced, so a full disk changes none."""
    saved: list[str] = []
    try:
        with contextlib.ExitStack() as undo:
            finishes = {}
            for file, content in contents.items():
                finishes[file] = _prepare(content, _expanded(file), undo)
            for file in contents:
                finishes[file]()
                saved.append(name_of(file))
    except (OSError, ValueError) as error:
        remedy = (
            "Choose another name or folder, or make this one writable."
            if isinstance(error, PermissionError)
            else "Choose a file in a folder that exists and has room."
        )
        state = "may be damaged" if isinstance(error, _PartlyWritten) else "is unchanged"
        others = f" Saved before this failure: {', '.join(saved)}." if saved else ""
        raise GCEError(
            f"Cannot save to {name_of(file)}: {_cause(error)}. {remedy} Any earlier file "
            f"{'of that name ' if saved else ''}{state}.{others}"
        ) from error


def read_text(file: Any) -> str | bytes:
    if not _is_path(file) and not hasattr(file, "read"):
        raise GCEError(f"load() takes a path or an open file, not a {type(file).__name__}.")
    try:
        if _is_path(file):
            return _expanded(file).read_bytes()
        text = file.read()
    except (OSError, ValueError) as error:
        remedy = "Check the path." if _is_path(file) else "Open it for reading, with mode 'rb'."
        raise GCEError(f"Cannot read {name_of(file)}: {_cause(error)}. {remedy}") from error
    if not text and hasattr(file, "seekable") and file.seekable() and file.tell():
        raise GCEError(f"Cannot read {name_of(file)}: it is at its end. Call its seek(0) first.")
    return text.removeprefix("\ufeff") if isinstance(text, str) else text


def _is_path(file: Any) -> bool:
    return isinstance(file, str | bytes | os.PathLike)


def _expanded(file: Any) -> Path:
    """``~/`` and ``~user/`` are home folders. A name such as ``~fit.json`` is only a name."""
    name = os.fsdecode(file)
    return Path(os.path.expanduser(name) if name == "~" or os.path.dirname(name) else name)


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


def _prepare(content: bytes, path: Path, undo: contextlib.ExitStack) -> Callable[[], None]:
    """Do all that can be undone, and return the last step.

    A draft is renamed, so that the file is replaced whole or not at all. If the file would then
    lose its owner, its permissions or another name that it has, it is overwritten in place.
    """
    if str(path).startswith(_OPEN_STREAMS) or (path.exists() and not path.is_file()):
        return functools.partial(_send, content, undo.enter_context(path.open("ab")))
    target = Path(os.path.realpath(path))
    try:
        earlier = target.stat()
    except FileNotFoundError:
        return functools.partial(os.replace, _draft(content, target, None, undo), target)
    # Replacing needs only the folder's permission, and an administrator may write to anything.
    is_writable = earlier.st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)
    if not (is_writable and os.access(target, os.W_OK)):
        raise PermissionError("the file is read-only")
    if earlier.st_nlink == 1:
        # Only an administrator may give a new file to someone else, and a folder may be closed.
        with contextlib.suppress(PermissionError):
            return functools.partial(_replace, _draft(content, target, earlier, undo), target, undo)
    return _grow(content, target, undo)


def _send(content: bytes, stream: IO[bytes]) -> None:
    with stream:
        stream.write(content)


def _draft(
    content: bytes, target: Path, earlier: os.stat_result | None, undo: contextlib.ExitStack
) -> Path:
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    with open(draft, "xb") as file:
        undo.callback(draft.unlink, missing_ok=True)
        if earlier is not None:
            _copy_rights(target, earlier, draft)
        file.write(content)
        file.flush()
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network drives lack it
                raise
    return draft


def _copy_rights(target: Path, earlier: os.stat_result, draft: Path) -> None:
    own = draft.stat()
    try:
        if (own.st_uid, own.st_gid) != (earlier.st_uid, earlier.st_gid):
            os.chown(draft, earlier.st_uid, earlier.st_gid)
        shutil.copystat(target, draft)  # the permissions, and on Linux any access control list
    except OSError as error:  # containers and network drives refuse with other codes
        raise PermissionError(*error.args) from error


def _replace(draft: Path, target: Path, undo: contextlib.ExitStack) -> None:
    try:
        os.replace(draft, target)
    except OSError:  # as for a file that is mounted on its own, or on some network drives
        _grow(draft.read_bytes(), target, undo)()


def _grow(content: bytes, target: Path, undo: contextlib.ExitStack) -> Callable[[], None]:
    """Writing in place begins at the file's end, so that a full disk leaves its contents intact."""
    size, shrink = target.stat().st_size, undo.enter_context(contextlib.ExitStack())
    shrink.callback(os.truncate, target, size)
    with open(target, "ab") as file:
        file.write(content[size:])

    def overwrite() -> None:
        shrink.pop_all()
        try:
            with open(target, "r+b") as file:
                file.write(content)
                file.truncate()
        except OSError as error:
            raise _PartlyWritten(*error.args) from error

    return overwrite
