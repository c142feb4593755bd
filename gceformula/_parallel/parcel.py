"""Sending a task to another process, in the same way under each of joblib's backends."""

from __future__ import annotations

import io
import pickle
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from gceformula._parallel.seeds import global_state
from gceformula._typing import Array

_GLOBAL_STATE = -1


@dataclass(frozen=True)
class Parcel:
    """A wrapper that pickles its content with cloudpickle, whoever does the pickling.

    The multiprocessing backend cannot otherwise send a lambda or a local function. Arrays stay
    outside, where joblib can share large ones as memory maps. NumPy's global random state arrives
    as the worker's own, so that it is still known for a state that nobody chose.
    """

    content: Any

    def __reduce__(self) -> tuple[Any, ...]:
        file = io.BytesIO()
        packer = _Packer(file)
        packer.dump(self.content)
        return _unpack, (file.getvalue(), packer.arrays)


class _Packer(cloudpickle.CloudPickler):
    """A pickler that sets arrays aside, and writes their positions in their place."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.arrays: list[Array] = []

    def persistent_id(self, value: Any) -> int | None:
        if type(value) is np.ndarray and not value.dtype.hasobject:
            self.arrays.append(value)
            return len(self.arrays) - 1
        return _GLOBAL_STATE if value is global_state() else None


def _unpack(data: bytes, arrays: list[Array]) -> Parcel:
    class Unpacker(pickle.Unpickler):
        """The counterpart of ``_Packer``."""

        def persistent_load(self, position: int) -> Any:
            return global_state() if position == _GLOBAL_STATE else arrays[position]

    return Parcel(Unpacker(io.BytesIO(data)).load())
