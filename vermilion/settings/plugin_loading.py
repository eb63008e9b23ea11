"""Runs a plug-in's code. Nothing else in the product does."""

import builtins
import difflib
import linecache
import pickle
import sys
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import lru_cache, reduce
from importlib import import_module
from importlib.util import decode_source, resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from controlplane.model.errors import VermilionError
from controlplane.schedulers.custom import PluginError, users_traceback

_LOADING: ContextVar[tuple[str, ...]] = ContextVar("loading", default=())


def load(
    role: str, name: str, entry: str, sources: Sequence[Any], pickled: bytes, folders: Sequence[str]
) -> Any:
    """See `Plugin`, whose fields these are."""
    sys.path += [f for f in dict.fromkeys(folders) if f not in sys.path and Path(f).is_dir()]
    for source in sources:
        if source.module or not Path(source.path).exists():
            _show_in_tracebacks(source.path, source.code)
    module_name, _, attribute = entry.partition(":")
    before = _LOADING.set((*_LOADING.get(), *(source.path for source in sources if source.module)))
    try:
        if pickled:
            return pickle.loads(pickled)
        module = _Copy(sources).module(module_name)
    except (Exception, SystemExit) as error:
        raise PluginError(f"The {role} {name} failed to load:\n{users_traceback(error)}") from None
    finally:
        _LOADING.reset(before)
    where = name.rpartition(":")[0]
    try:
        found = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        own = [key for key, item in vars(module).items() if callable(item) and key[0] != "_"]
        close = difflib.get_close_matches(attribute, own, n=1) or own[-5:]
        hint = f"; it has {', '.join(close)}" if close else ""
        raise PluginError(f"{where} has no {attribute}{hint}.") from None
    if not callable(found):
        raise PluginError(f"{name} is a {type(found).__name__}, not a function or a class.")
    return found


def refuse_if_loading(path: str) -> None:
    """A script that names itself as a plug-in would start runs without end."""
    if path in _LOADING.get():  # not an InputError, which a sweep would note and go on from
        raise VermilionError(
            f"{Path(path).name} uses itself as a plug-in while it loads; put that under "
            '`if __name__ == "__main__":`.'
        )


def _show_in_tracebacks(path: str, code: bytes) -> None:
    """The file may be on another host, or have changed since it was read."""
    with suppress(SyntaxError, ValueError):
        linecache.cache[path] = len(code), None, decode_source(code).splitlines(True), path


@lru_cache(64)
def _compile(code: bytes, path: str) -> CodeType:
    return compile(code, path, "exec", dont_inherit=True)


class _Copy:
    """The user's modules, apart from every other copy of them, as in a process of their own."""

    def __init__(self, sources: Sequence[Any]) -> None:
        self._sources = {source.module: source for source in sources}
        self._modules: dict[str, ModuleType] = {}
        self._builtins = vars(builtins) | {"__import__": self._import}

    def module(self, name: str) -> ModuleType:
        if name not in self._sources:
            return import_module(name)
        above, _, last = name.rpartition(".")
        parent = self.module(above) if above in self._sources else None
        if name in self._modules:
            return self._modules[name]
        source = self._sources[name]
        module = self._modules[name] = ModuleType(f"plugin:{name}")
        sys.modules[module.__name__] = module  # where dataclasses and typing look for it
        package = name if Path(source.path).stem == "__init__" else above
        vars(module).update(__file__=source.path, __package__=package, __builtins__=self._builtins)
        if parent:
            setattr(parent, last, module)
        try:
            exec(_compile(source.code, source.path), vars(module))
        except BaseException:
            del self._modules[name]
            raise
        return module

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        if level:
            name = resolve_name("." * level + name, globals["__package__"])
        if name not in self._sources:
            return builtins.__import__(name, globals, locals, fromlist)
        module = self.module(name)
        for item in fromlist or ():
            if item != "*" and not hasattr(module, item) and module.__package__ == name:
                setattr(module, item, self.module(f"{name}.{item}"))
        return module if fromlist else self.module(name.partition(".")[0])
