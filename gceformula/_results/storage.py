"""The saved format: versioned JSON, checked on reading and written whole or not at all."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

from gceformula._errors import DataError, GCEError
from gceformula._results.codec import decode, encode
from gceformula._results.migration import migrate
from gceformula._results.record import PooledRecord, Record
from gceformula._version import __version__

FORMAT = "gceformula-results"
FORMAT_VERSION = 2

# A file holds one of these, under its name.
_CONTENTS = {"single": Record, "pooled": PooledRecord}

PathLike = str | os.PathLike[str]


def write(record: Record | PooledRecord, path: PathLike) -> None:
    body = {name: encode(record) for name, kind in _CONTENTS.items() if isinstance(record, kind)}
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": _checksum(body),
        "results": body,
    }
    text = json.dumps(document, allow_nan=False)
    target = Path(path).expanduser().resolve()
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with open(draft, "x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise GCEError(
            f"Cannot save to {os.fspath(path)!r}: {error.strerror or error}. Choose a file in a "
            "folder that exists and has room. Any earlier file is unchanged."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def read(path: PathLike) -> Record | PooledRecord:
    name = repr(os.fspath(path))
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise GCEError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise damaged(path, "it is not complete JSON") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{name} was not written by gceformula's save(). Check the path.")
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise damaged(path, "it has no format version")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{name} has format version {version}, which is newer than this gceformula reads "
            f"({FORMAT_VERSION}). Upgrade gceformula."
        )
    try:
        if document["sha256"] != _checksum(document["results"]):
            raise ValueError
        ((content, body),) = migrate(document["results"], version).items()
        return decode(_CONTENTS[content], body)
    except (KeyError, ValueError, TypeError, RecursionError) as error:
        raise damaged(path, "its contents do not match its checksum") from error


def damaged(path: PathLike, why: str) -> DataError:
    return DataError(f"{os.fspath(path)!r} is damaged: {why}. Restore it, or fit and save again.")


def _checksum(body: Any) -> str:
    """Over the values and not the bytes, so that reformatting the file does no harm."""
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
