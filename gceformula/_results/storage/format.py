"""The saved format: versioned JSON, checked on reading."""

from __future__ import annotations

import json
from typing import Any

from gceformula._errors import DataError
from gceformula._results.effects.record import PooledRecord, Record
from gceformula._results.joint.record import JointRecord
from gceformula._results.pim.record import PIMRecord, PooledPIMRecord
from gceformula._results.storage.checksum import checksum, is_intact
from gceformula._results.storage.codec import decode, encode
from gceformula._results.storage.files import File, name_of, read_text, write_text
from gceformula._results.storage.migration import migrate
from gceformula._version import __version__

FORMAT = "gceformula-results"
FORMAT_VERSION = 4

Saved = Record | PooledRecord | JointRecord | PIMRecord | PooledPIMRecord
# A file holds one of these, under its name.
_CONTENTS = {
    "single": Record,
    "pooled": PooledRecord,
    "joint": JointRecord,
    "pim": PIMRecord,
    "pooled_pim": PooledPIMRecord,
}


def write(record: Saved, file: File) -> None:
    body = {name: encode(record) for name, kind in _CONTENTS.items() if isinstance(record, kind)}
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "sha256": checksum(body),
        "results": body,
    }
    write_text(json.dumps(document, allow_nan=False), file)


def read(file: File) -> Saved:
    document, version = _document(file)
    try:
        intact = is_intact(document["results"], document["sha256"], version)
    except (KeyError, OverflowError, RecursionError):
        intact = False
    if not intact:
        raise damaged(file, "its contents do not match its checksum")
    try:
        ((content, body),) = migrate(document["results"], version).items()
        return decode(_CONTENTS[content], body)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise damaged(file, "parts of the results are missing or not known") from error


def damaged(file: File, why: str) -> DataError:
    return DataError(
        f"Cannot load {name_of(file)}, which is damaged: {why}. Restore it, or fit and save again."
    )


def _document(file: File) -> tuple[dict[str, Any], int]:
    """The file's JSON, and a format version that can be read."""
    text, name = read_text(file), name_of(file)
    try:
        # jq writes -0.0 as -0, whose sign int() would lose and version 1's checksum needs.
        document = json.loads(text, parse_int=lambda word: -0.0 if word == "-0" else int(word))
    except (ValueError, RecursionError) as error:
        raise damaged(file, "it is not complete JSON") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(
            f"Cannot load {name}, which was not written by gceformula's save(). Check the path."
        )
    version: Any = document.get("format_version")
    if type(version) not in (int, float) or version % 1 or version < 1:
        raise damaged(file, "it has no format version")
    if version > FORMAT_VERSION:
        raise DataError(
            f"Cannot load {name}, which has format version {version}. That is newer than this "
            f"gceformula reads ({FORMAT_VERSION}). Upgrade gceformula."
        )
    return document, int(version)
