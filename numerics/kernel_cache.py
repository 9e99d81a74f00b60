"""Loading a kernel from disk without setting up numba's compiler.

Before it reads its cache, numba imports and registers all that it knows how to compile, which takes
longer than most solves. Machine code needs only the runtime, and compiling sets up the rest.
"""

from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_LATEST_CHECKED = 0, 68  # release of numba: this rests on its private names


class _RuntimeOnlyCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def load_lightly(dispatcher: Any) -> None:
    """Have a function under ``njit`` read its cache in this way, if it has one."""
    cache = getattr(dispatcher, "_cache", None)
    if type(cache) is FunctionCache and numba.version_info.short <= _LATEST_CHECKED:
        cache.__class__ = _RuntimeOnlyCache
