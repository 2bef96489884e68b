"""Writing a forecaster's module as an ONNX file."""

import json
import os
from typing import Any

import torch
from torch import Tensor

from tsnets._files import atomic
from tsnets.forecast.model.portable import ForecasterModule

OUTPUT = "[series, horizon, 9]: the deciles of each coming step, in the data's units"
_OVER_TIME = ("history", "covariates", "occasions")


def exported(module: ForecasterModule, inputs: tuple[Tensor, ...]) -> torch.export.ExportedProgram:
    """A graph for any number of series and any length of history."""
    # An axis whose example has length one would be fixed at that.
    examples = tuple(torch.cat([part[:1]] * 3) for part in inputs)
    free = torch.export.Dim.DYNAMIC
    axes = tuple({0: free, 1: free} if name in _OVER_TIME else {0: free} for name in module.inputs)
    return torch.export.export(module, examples, dynamic_shapes=(axes,))


def write_onnx(module: ForecasterModule, inputs: tuple[Tensor, ...], path: str | os.PathLike[str]) -> None:
    """The description of the inputs is in the file's metadata, as JSON under `tsnets`."""
    try:
        import onnxscript  # noqa: F401
    except ImportError as error:
        raise ValueError('writing ONNX needs onnxscript: pip install "tsnets[onnx]"') from error
    program: Any = torch.onnx.export(
        exported(module, inputs), input_names=list(module.inputs), output_names=["deciles"], dynamo=True, verbose=False
    )
    program.model.metadata_props["tsnets"] = json.dumps({"inputs": module.inputs, "outputs": {"deciles": OUTPUT}})
    for node in program.model.graph.all_nodes():  # They hold the paths of this machine's source files.
        node.metadata_props.clear()
    with atomic(path) as temporary:
        program.save(temporary, external_data=False)
