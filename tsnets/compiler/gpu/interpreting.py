"""Running the GPU's kernels on the CPU's tensors, in Triton's interpreter."""

import dataclasses
import os
import sys
from typing import Any


def switch_on() -> None:
    """Have Triton interpret every kernel of this process. It must not yet have been imported in the other mode."""
    if "triton" in sys.modules and os.environ.get("TRITON_INTERPRET") != "1":
        raise ValueError("Triton has already been imported to compile: set TRITON_INTERPRET=1, or start a new process")
    os.environ["TRITON_INTERPRET"] = "1"
    from triton.runtime import interpreter

    builder, patch = interpreter.interpreter_builder, interpreter._patch_lang
    builder.options = dataclasses.replace(builder.options, sanitize_overflow=False)  # That takes most of its time.

    def mended(function: Any) -> Any:
        """Before 3.7 the interpreter calls `int` on an array of one number, which NumPy 2.4 refuses."""
        scope = patch(function)
        interpreter.tl.tensor.__index__ = lambda value: int(value.handle.data.item())
        return scope

    interpreter._patch_lang = mended
