"""The saved format: versioned JSON, checked on reading and written whole or not at all."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from gceformula._errors import DataError, GCEError
from gceformula._version import __version__

FORMAT = "gceformula-results"
FORMAT_VERSION = 1

PathLike = str | os.PathLike[str]


def write(record: dict[str, Any], path: PathLike) -> None:
    body = _encode(record)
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


def read(path: PathLike) -> dict[str, Any]:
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
        return _decode(document["results"])
    except (KeyError, ValueError, TypeError, RecursionError) as error:
        raise damaged(path, "its contents do not match its checksum") from error


def damaged(path: PathLike, why: str) -> DataError:
    return DataError(f"{os.fspath(path)!r} is damaged: {why}. Restore it, or fit and save again.")


def _checksum(body: Any) -> str:
    """Over the values and not the bytes, so that reformatting the file does no harm."""
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _encode(value: Any) -> Any:
    """Arrays become tagged lists, with the non-finite numbers that JSON lacks as text."""
    if isinstance(value, np.ndarray):
        cells = [x if math.isfinite(x) else str(x) for x in value.astype(float).ravel().tolist()]
        return {"array": cells, "shape": list(value.shape)}
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any) -> Any:
    if isinstance(value, dict) and set(value) == {"array", "shape"}:
        return np.array([float(cell) for cell in value["array"]]).reshape(value["shape"])
    if isinstance(value, dict):
        return {key: _decode(item) for key, item in value.items()}
    return [_decode(item) for item in value] if isinstance(value, list) else value
