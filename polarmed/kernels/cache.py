"""A disk cache for compiled kernels that can only ever cost time.

Numba's own cache fails the import without a writable folder, fails the call on a truncated
file, and serves stale code when a function called from another file changes. This one keeps
numba's locations and serialisation, and stores each kernel in one checksummed file that is
stamped with the source of every module it can reach.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

announce_compiling: ContextVar[bool] = ContextVar("announce_compiling", default=True)

_IMPORT = re.compile(rb"^from polarmed\.kernels\.(\w+) import", re.MULTILINE)
_DIGEST_BYTES = 32


@functools.cache
def _stamp(path: Path) -> bytes:
    """Digest a module together with the kernel modules it imports."""
    source = path.read_bytes()
    imported = (Path(__file__).with_name(f"{name.decode()}.py") for name in _IMPORT.findall(source))
    versions = f"{numba.__version__} {sys.version}".encode()
    return hashlib.sha256(b"".join([versions, source, *map(_stamp, imported)])).digest()


@functools.cache
def _announce() -> None:
    with contextlib.suppress(OSError, ValueError, AttributeError):  # no usable stderr
        sys.stderr.write("polarmed: compiling kernels for this machine; later runs reuse them.\n")
        sys.stderr.flush()


class SeparateObject(NullCache):
    """Makes callers link to a helper's machine code.

    Numba would copy the helper's code into each caller and optimise it again there, at every
    level of calls, which more than doubles the time to compile.
    """

    def save_overload(self, sig: Any, cres: Any) -> None:
        library = cres.library
        library._shared_module = binding.parse_assembly("")  # what callers copy
        library.separate_object = library.serialize_using_object_code()


def _helper_objects(library: Any, found: dict[int, Any]) -> dict[int, Any]:
    """The machine code of the helpers that a library reaches, each after those that it calls."""
    for linked in library._linking_libraries:
        if id(linked) not in found:
            _helper_objects(linked, found)
            found[id(linked)] = getattr(linked, "separate_object", None)
    return found


class KernelCache(NullCache):
    """The cache of one function, in the shape numba's dispatcher expects."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _store(self) -> Any:
        return CompileResultCacheImpl(self._function)

    def _path(self, signature: Any, codegen: Any) -> Path:
        variant = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()
        folder = Path(self._store.locator.get_cache_path())
        return folder / f"{self._store.filename_base}.{variant[:16]}.nbc"

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(_stamp(Path(self._function.__code__.co_filename)) + payload).digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):  # whatever went wrong, compiling is the remedy
            content = self._path(sig, target_context.codegen()).read_bytes()
            payload = content[_DIGEST_BYTES:]
            if content[:_DIGEST_BYTES] == self._checksum(payload):
                # Compiled code needs the runtime alone. Numba's cache would also import
                # every typing registry here, which takes longer than importing numba.
                rtsys.initialize(target_context)
                helpers, compiled = pickle.loads(payload)
                for state in helpers:
                    target_context.codegen().unserialize_library(state)
                return self._store.rebuild(target_context, compiled)
        if announce_compiling.get():
            _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(OSError, RuntimeError):  # RuntimeError: no writable folder
            if not self._store.check_cachable(cres):
                return
            path = self._path(sig, cres.codegen)
            helpers = list(filter(None, _helper_objects(cres.library, {}).values()))
            payload = dumps((helpers, self._store.reduce(cres)))
            scratch = path.with_name(f"{path.name}.{uuid.uuid4().hex}.tmp")
            try:
                scratch.write_bytes(self._checksum(payload) + payload)
                os.replace(scratch, path)
            finally:
                scratch.unlink(missing_ok=True)
