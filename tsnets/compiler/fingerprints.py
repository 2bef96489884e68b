"""Telling cheaply whether a module might now compute something else than when it was captured.

A fingerprint holds the module's attributes and buffers, its code, and the global and enclosed values that this code
names. Of a parameter it holds only the shape. A difference costs one more capture, and a compilation only if the graph
then differs too.
"""

import dis
import os
import sys
import sysconfig
from contextlib import suppress
from functools import cache, partial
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
_BOOKKEEPING = frozenset(vars(nn.Module())) - {"training", "_parameters", "_buffers", "_modules"}
_BOOKKEEPING |= {"_flat_weight_refs", "_flat_weights", "_all_weights", "_flat_weights_names"}  # of recurrent layers

_MOST_ENTRIES = 2**16  # A longer tensor or list is data, and is known by its identity.


def fingerprint(module: nn.Module) -> list[Any]:
    """Compare two with `==`."""
    marks: list[Any] = []
    _visit(module, marks, {})
    return marks


def _visit(value: Any, marks: list[Any], seen: dict[int, tuple[int, Any]]) -> None:
    kind = type(value)
    if kind in _PLAIN:
        marks.append(value)
    elif id(value) in seen:
        marks.append(seen[id(value)][0])
    else:
        seen[id(value)] = len(seen), value  # Holding it keeps its identity from being used again.
        marks.append(kind)
        for part in _parts(value):
            _visit(part, marks, seen)


def _parts(value: Any) -> Any:
    if isinstance(value, nn.Parameter):
        return value.shape
    if isinstance(value, Tensor):
        if value.is_cpu and value.numel() <= _MOST_ENTRIES and type(value) is Tensor and not value.requires_grad:
            return *value.shape, value.double().numpy().tobytes()
        return id(value), 0 if value.is_inference() else value._version
    if isinstance(value, np.ndarray | np.generic):
        return (*value.shape, value.tobytes()) if value.size <= _MOST_ENTRIES else (id(value),)
    if isinstance(value, list | tuple | set | frozenset | dict) and len(value) > _MOST_ENTRIES:
        return id(value), len(value)
    if isinstance(value, dict):
        return *value, *value.values()
    if isinstance(value, list | tuple | set | frozenset):
        return value
    if isinstance(value, nn.Module):
        return type(value), *(item for name, item in vars(value).items() if name not in _BOOKKEEPING)
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return (value.fget,)
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    if isinstance(value, type | FunctionType):
        return (id(value),) if _is_library(value.__module__) else _of_code(value)
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    attributes = {} if isinstance(value, ModuleType) else getattr(value, "__dict__", {})
    if _is_library(type(value).__module__):  # A namespace of settings, say; but a logger leads to the whole program.
        return id(value), *(item for item in attributes.values() if type(item) in _PLAIN or isinstance(item, Tensor))
    return type(value), *(attributes.values() or [id(value)])


def _of_code(value: Any) -> Any:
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
