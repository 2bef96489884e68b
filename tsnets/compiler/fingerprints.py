"""Telling cheaply whether a module might now compute something else than when it was captured.

A fingerprint holds the module's attributes and buffers, its code, and the global and enclosed values that this code
names. Of a parameter it holds only the shape. A difference costs one more capture, and a compilation only if the graph
then differs too.
"""

import dis
import os
import sys
import sysconfig
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from torch import Tensor, nn

_PLAIN = frozenset({bool, int, float, complex, str, bytes, type(None)})
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]) + os.sep,
)
_BOOKKEEPING = frozenset(vars(nn.Module())) - {"training"}
_BOOKKEEPING |= {"_flat_weight_refs", "_flat_weights", "_all_weights", "_flat_weights_names"}  # of recurrent layers

_MOST_ENTRIES = 2**16  # A longer tensor or list is data, and is known by its identity.


def fingerprint(module: nn.Module) -> list[Any]:
    """Compare two with `==`."""
    marks: list[Any] = []
    _visit([module], marks, {})
    return marks


def _visit(values: Iterable[Any], marks: list[Any], seen: dict[int, tuple[int, Any]]) -> None:
    """This runs in every call of a kernel, and must take far less time than a small one does."""
    for value in values:
        kind: Any = type(value)
        if kind in _PLAIN:
            marks.append(value)
        elif kind is nn.Parameter:
            marks.append(value.shape)
            marks.append(seen.setdefault(id(value), (len(seen), value))[0])  # Two layers may share it.
        elif id(value) in seen:
            marks.append(seen[id(value)][0])
        else:
            seen[id(value)] = len(seen), value  # Holding it keeps its identity from being used again.
            marks.append(kind)
            _visit(_parts_of(kind)(value), marks, seen)


@lru_cache(maxsize=1024)
def _parts_of(kind: type) -> Callable[[Any], Iterable[Any]]:
    """The function that lists what a value of this type is made of."""
    return next((parts for kinds, parts in _PARTS if issubclass(kind, kinds)), _of_object)


def _of_module(module: nn.Module) -> list[Any]:
    own = vars(module)
    parts = [type(module), *[own[name] for name in _attributes(tuple(own))]]
    for members in (module._parameters, module._buffers, module._modules):
        parts += len(members), *members, *members.values()
    return parts


@lru_cache(maxsize=1024)
def _attributes(names: tuple[str, ...]) -> list[str]:
    return [name for name in names if name not in _BOOKKEEPING]


def _of_tensor(value: Tensor) -> Iterable[Any]:
    if value.is_cpu and value.numel() <= _MOST_ENTRIES and type(value) is Tensor and not value.requires_grad:
        return *value.shape, value.double().numpy().tobytes()
    return id(value), 0 if value.is_inference() else value._version


def _of_array(value: Any) -> Iterable[Any]:
    return (*value.shape, value.tobytes()) if value.size <= _MOST_ENTRIES else (id(value),)


def _of_collection(value: Any) -> Iterable[Any]:
    if len(value) > _MOST_ENTRIES:
        return id(value), len(value)
    return (*value, *value.values()) if isinstance(value, dict) else value


def _of_object(value: Any) -> Iterable[Any]:
    attributes = getattr(value, "__dict__", {})
    if _is_library(type(value).__module__):  # A namespace of settings, say; but a logger leads to the whole program.
        return id(value), *(item for item in attributes.values() if type(item) in _PLAIN or isinstance(item, Tensor))
    return type(value), *(attributes.values() or [id(value)])


def _of_code(value: Any) -> Iterable[Any]:
    if _is_library(value.__module__):
        return (id(value),)
    if isinstance(value, type):
        own = (item for name, item in vars(value).items() if name == "__call__" or not name.startswith("__"))
        return *value.__bases__, *own
    names, attributes = _names(value.__code__)
    found = [value.__globals__.get(name) for name in names]
    for cell in value.__closure__ or ():
        with suppress(ValueError):  # It is not yet filled.
            found.append(cell.cell_contents)
    own_modules = [each for each in found if isinstance(each, ModuleType) and not _is_library(each.__name__)]
    found += [vars(module).get(name) for module in own_modules for name in attributes]
    return id(value.__code__), value.__defaults__, value.__kwdefaults__, *found


_PARTS: list[tuple[Any, Callable[[Any], Iterable[Any]]]] = [
    (nn.Parameter, lambda value: value.shape),
    (Tensor, _of_tensor),
    (np.ndarray | np.generic, _of_array),
    (list | tuple | set | frozenset | dict, _of_collection),
    (nn.Module, _of_module),
    (MethodType, lambda value: (value.__func__, value.__self__)),
    (property, lambda value: (value.fget,)),
    (staticmethod | classmethod, lambda value: (value.__func__,)),
    (type | FunctionType, _of_code),
    (partial, lambda value: (value.func, value.args, value.keywords)),
    (ModuleType, lambda value: (id(value),)),
]


@cache
def _names(code: CodeType) -> tuple[list[str], list[str]]:
    """The globals that the code reads, and its attributes."""
    names = [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]
    attributes = list(code.co_names)
    for inner in (each for each in code.co_consts if isinstance(each, CodeType)):
        names, attributes = names + _names(inner)[0], attributes + _names(inner)[1]
    return list(dict.fromkeys(names)), attributes


@cache
def _is_library(module: str | None) -> bool:
    """Whether a module is installed, and so does not change while a program runs."""
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    return module in sys.builtin_module_names or (file is not None and file.startswith(_LIBRARY_FOLDERS))
