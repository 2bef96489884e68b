"""Where a tile's inputs and activations are kept: those of this time step in `now`, and of the last in `before`."""

from typing import Any

from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.memory import Pointer, Variable
from tsnets.compiler.cpu.values import Vector


class MemoryFrames:
    """Two stretches of a thread's memory, which swap places at each step."""

    def __init__(self, memory: Pointer, length: Size) -> None:
        self._now, self._before = Variable(memory), Variable(memory + length)

    @property
    def now(self) -> Any:
        return self._now.value

    @property
    def before(self) -> Any:
        return self._before.value

    def turn(self) -> None:
        self._now.value, self._before.value = self.before, self.now


class Registers:
    """Vectors in registers, indexed like a `Pointer` but only by known numbers."""

    def __init__(self, variables: list[Variable]) -> None:
        self.variables = variables

    def __add__(self, offset: int) -> "Registers":
        return Registers(self.variables[offset:])

    def __getitem__(self, index: int) -> Vector:
        return self.variables[index].value

    def __setitem__(self, index: int, value: Vector) -> None:
        self.variables[index].value = value


class RegisterFrames:
    """The frames of a network whose shape is known when compiling."""

    def __init__(self, code: Code, length: int) -> None:
        self.now, self.before = (Registers([Variable(code.zero) for _ in range(length)]) for _ in range(2))

    def turn(self) -> None:
        for old, new in zip(self.before.variables, self.now.variables, strict=True):
            old.value = new.value
