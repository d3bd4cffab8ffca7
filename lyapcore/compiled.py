"""The decorator of every compiled kernel. The time spent compiling counts against no limit."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache

from lyapcore.progress import clock, note_compiling


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Numba's njit, without the interpreter lock, and cached on disk if the disk allows."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled: Any = njit(nogil=True, **options)(function)
        # No folder may be writable, as in a read-only container. Each process then compiles anew.
        with suppress(RuntimeError):
            compiled._cache = _OptionalCache(function)
        return compiled

    return decorate


class _OptionalCache(FunctionCache):
    """What njit(cache=True) installs, except that a full disk or quota only leaves it empty."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._folder = Path(function.__code__.co_filename).parent

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba watches only a kernel's own file, but its neighbours' code is compiled into it."""
        sources = [path.read_bytes() for path in sorted(self._folder.glob("*.py"))]
        return *super()._index_key(sig, codegen), zlib.crc32(b"".join(sources))

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            # The index is written first, and may now point to the code of an older version.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()


class _Compilations(event.Listener):
    """They nest, and Numba runs them on one thread at a time."""

    depth = 0

    def on_start(self, _: event.Event) -> None:
        self.depth += 1
        if self.depth == 1:
            clock.stop()
            note_compiling()

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if self.depth == 0:
            clock.start()


event.register("numba:compile", _Compilations())
