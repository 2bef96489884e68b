"""Writing a forecaster's module as an ONNX file."""

import json
import logging
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tsnets._files import atomic, check_writable
from tsnets.forecast.model.portable import ForecasterModule

OUTPUT = "deciles"
_EXAMPLE = {"series": 3, "time": 67}  # An axis whose example has length one would be fixed at that.


def exported(module: ForecasterModule) -> torch.export.ExportedProgram:
    """A graph for any number of series and any length of history."""
    examples, free_axes = _examples(module), []
    for each in module.signature.inputs.values():
        free_axes.append(
            {place: torch.export.Dim.DYNAMIC for place, axis in enumerate(each.axes) if isinstance(axis, str)}
        )
    return torch.export.export(module, examples, dynamic_shapes=tuple(free_axes))


def write_onnx(module: ForecasterModule, description: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """The `description` goes into the file's metadata, as JSON under the key `tsnets`."""
    if find_spec("onnxscript") is None:
        raise ValueError('writing ONNX needs onnxscript: pip install "tsnets[onnx]"')
    check_writable(path)
    inputs = module.signature.inputs
    with _in_silence():
        try:
            program: Any = torch.onnx.export(
                _with_alike_bounds(exported(module)),
                input_names=list(inputs),
                output_names=[OUTPUT],
                dynamo=True,
                verbose=False,
                optimize=False,
                custom_translation_table={torch.ops.aten.scalar_tensor.default: _exact_scalar},
            )
            _tidy(program.model)
        except RuntimeError as error:
            raise ValueError(f"torch cannot export this forecaster: {_first_cause(error)}") from error
    graph = program.model.graph
    for value, each in zip(graph.inputs, inputs.values(), strict=True):
        value.shape, value.doc_string = type(value.shape)(each.axes), each.meaning
    graph.outputs[0].shape = type(graph.outputs[0].shape)(("series", *graph.outputs[0].shape[1:]))
    program.model.metadata_props["tsnets"] = json.dumps(description)
    with atomic(path) as temporary:
        program.save(temporary, external_data=False)


def _examples(module: ForecasterModule) -> tuple[Tensor, ...]:
    signature = module.signature
    sizes = signature.sizes(_EXAMPLE["series"], _EXAMPLE["time"])
    return tuple(torch.zeros(each.sized(sizes), dtype=each.dtype) for each in signature.inputs.values())


def _with_alike_bounds(program: torch.export.ExportedProgram) -> torch.export.ExportedProgram:
    """The exporter fails on a clamp between an integer and a float."""
    for part in program.graph_module.modules():
        if isinstance(part, torch.fx.GraphModule):
            for node in part.graph.find_nodes(op="call_function", target=torch.ops.aten.clamp.default):
                if set(map(type, node.args[1:])) == {int, float}:
                    node.args = node.args[0], *map(float, node.args[1:])
            part.recompile()
    return program


def _exact_scalar(s: Any, dtype: int = -1, layout: str = "", device: str = "", pin_memory: bool = False) -> Any:
    """The exporter's own translation takes every number through float32, which would move a bound or a series' mean."""
    from onnxscript import ir, opset18

    kind = ir.DataType.FLOAT if dtype == -1 else ir.DataType(dtype)
    if isinstance(s, int | float):
        return opset18.Constant(value=ir.tensor(np.array(s, kind.numpy())))
    return opset18.Cast(s, to=kind)


def _tidy(model: Any) -> None:
    """The exporter's optimiser without its rewriting, which is slow and drops the tiny terms that guard divisions."""
    from onnx_ir.passes import common
    from onnxscript.optimizer import fold_constants

    fold_constants(model, onnx_shape_inference=True)
    common.RemoveUnusedNodesPass()(model)
    common.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0)(model)
    common.LiftSubgraphInitializersToMainGraphPass()(model)
    common.DeduplicateInitializersPass()(model)
    common.CommonSubexpressionEliminationPass()(model)
    common.ClearMetadataAndDocStringPass()(model)  # They are most of the file, and name this machine's source files.
    common.NameFixPass()(model)


def _first_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error).strip().partition("\n")[0]


@contextmanager
def _in_silence() -> Iterator[None]:
    """The exporter logs and warns of things that no user can act on, such as that torchvision is not installed."""
    disabled = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(disabled)
