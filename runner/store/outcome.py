"""What a run yields, and its form on the wire and on disk: a gzip of JSON and raw arrays."""

import gzip
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.runner.files import to_json
from gaugebench.solvers.result import Status

_GROUPS = "arrays", "trace"  # the fields that hold arrays, in their order on disk
_GZIP = 31  # the ``wbits`` with which zlib expects a gzip header and checks its sum


class Damaged(ValueError):
    """The bytes are not a whole record of the run they were filed under."""


@dataclass(frozen=True)
class Outcome:
    """What a run gave. With the names that a plan has for the run, it makes a `Record`.

    Attributes
    ----------
    key : str
        The run it belongs to.
    values : mapping
        Fields of `Record`.
    machine : mapping
        Where it ran; empty if it never did.
    jobs : int
        How many runs were allowed at once there.
    final : bool
        False if another attempt might end differently.
    """

    key: str
    values: Mapping[str, Any]
    machine: Mapping[str, Any] = field(default_factory=dict)
    jobs: int = 1
    final: bool = True

    @classmethod
    def unfinished(cls, key: str, reason: str, status: Status = Status.FAILED) -> "Outcome":
        """Return the outcome of a run that gave no point, and is worth trying again."""
        return cls(key, {"status": status, "reason": reason}, final=False)

    def encode(self) -> bytes:
        """Return the bytes that `decode` reads."""
        values = dict(self.values)
        blocks = []
        for group in _GROUPS:
            arrays = {name: _storable(name, a) for name, a in values.get(group, {}).items()}
            values[group] = {name: [a.dtype.str, a.shape] for name, a in arrays.items()}
            blocks += [array.tobytes() for array in arrays.values()]
        header = to_json({**vars(self), "values": values})
        return gzip.compress(b"".join([header, b"\n", *blocks]), compresslevel=1, mtime=0)

    @classmethod
    def decode(cls, content: bytes, key: str) -> "Outcome":
        """Read the outcome of the run ``key``; gzip's checksum shows any damage."""
        try:
            header, _, rest = zlib.decompress(content, wbits=_GZIP).partition(b"\n")
            fields = json.loads(header)
            blocks = bytearray(rest)  # so that the arrays are writable
            offset = 0
            values = fields["values"]
            values["status"] = Status(values["status"])
            for group in _GROUPS:
                for name, (dtype, shape) in values[group].items():
                    array = np.frombuffer(blocks, dtype, prod(shape), offset)
                    values[group][name] = array.reshape(shape)
                    offset += array.nbytes
            outcome = cls(**fields)
        except (zlib.error, ValueError, KeyError, TypeError) as error:
            raise Damaged("it is cut short or altered") from error
        if outcome.key != key:
            raise Damaged("it belongs to another run")
        return outcome


def _storable(name: str, values: Any) -> Array:
    array = np.asarray(values)
    if not array.dtype.hasobject:
        return array
    if all(isinstance(entry, str) for entry in array.flat):
        return array.astype(str)
    try:
        return array.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name!r} must hold only numbers or only strings") from None
