"""The two ways to read a time step: forwards for its values, and in reverse for their adjoints.

A step in `steps.py` is a series of calls to a sweep. `Forward` emits each call as it comes. `Reverse` collects them
and emits their derivatives from last to first, with every loop counting down.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from tsnets.compiler.cpu import formulas
from tsnets.compiler.cpu.code import Code, Size
from tsnets.compiler.cpu.derivatives import Derivation, Tracked
from tsnets.compiler.cpu.memory import Variable
from tsnets.compiler.cpu.values import Integer, Vector
from tsnets.population.plans import KERNEL_ACTIVATIONS

IDENTITY, TANH = (KERNEL_ACTIVATIONS.index(name) for name in ("identity", "tanh"))
_ACTIVATIONS = [getattr(formulas, name) for name in KERNEL_ACTIVATIONS]
_SLOPES = [formulas.SLOPES[activation] for activation in _ACTIVATIONS]

Body = Callable[[Size], None]
"""Emits the calls for one index."""


def _nothing(index: Size) -> None:
    pass


class Term(NamedTuple):
    """Part of each unit's total: the sum over `count` sources of `weight(unit, source) * value(source)`."""

    count: Size
    weight: Callable[[Size, Size], Vector]
    value: Callable[[Size], Vector]


def dense(weights: Any, row_length: Size, values: Any, count: Size) -> Term:
    """The first `count` of `values`, weighted for each unit by its row of `weights`."""
    return Term(count, lambda unit, source: (weights + unit * row_length)[source], lambda source: values[source])


class Forward:
    """Emits a step's values.

    Args:
        code: The kernel being written.
        keeps: Whether a reverse sweep will follow. A step must then write no slot twice.
        block: The units whose totals stay in registers together, so that a source is read once for all of them.
    """

    def __init__(self, code: Code, keeps: bool = False, block: int = 5) -> None:
        self.code, self.keeps, self.block = code, keeps, block

    def run(self, step: Callable[[], None]) -> None:
        """Emit the calls that `step` makes."""
        step()

    def repeat(self, count: Size, body: Body) -> None:
        """`body(0)`, `body(1)` and so on, `count` times."""
        for index in self.code.range(count):
            body(index)

    def branch(self, index: Size, *bodies: Callable[[], None]) -> None:
        """Only `bodies[index]`."""
        for body in self.code.cases(index, bodies):
            self.run(body)

    def either(self, condition: Integer, first: Any, second: Any) -> Any:
        """The array `first` if `condition` holds, else `second`."""
        return condition.select(first, second)

    def set(self, values: Any, index: Size, value: Vector) -> None:
        """`values[index] = value`, which may be any formula of what has been set before."""
        values[index] = value

    def both_ways(self, forward: Callable[[], None], reverse: Callable[[Integer], None]) -> None:
        """Work that brings its own reverse. That is told whether the adjoints of the step's inputs are owed."""
        forward()

    def layer(self, values: Any, units: Size, activation: Size, bias: Any, *terms: Term, then: Body = _nothing) -> None:
        """Set each of the first `units` of `values` to the activation of its bias plus its terms, `then` use it.

        `then` needs an activation that is known when compiling, and must not write what the terms read.
        """
        code, is_known = self.code, isinstance(activation, int)
        for block in self._blocks(units):
            totals = [Variable(bias[unit]) for unit in block]
            for term in terms:
                for source in code.range(term.count, hot=True):
                    value = term.value(source)
                    for unit, total in zip(block, totals, strict=True):
                        total.value = term.weight(unit, source).times_plus(value, total.value)
            for unit, total in zip(block, totals, strict=True):
                values[unit] = _ACTIVATIONS[activation](total.value) if is_known else total.value
                then(unit)
        if not is_known:  # Every activation for every size of block would take long to compile.
            for activate in code.cases(activation, _ACTIVATIONS):
                for unit in code.range(0 if activate is formulas.identity else units):
                    values[unit] = activate(values[unit])

    def _blocks(self, units: Size) -> Iterator[list[Size]]:
        for index in self.code.range(units // self.block):
            yield [index * self.block + offset for offset in range(self.block)]
        for left in self.code.cases(units % self.block, range(self.block)):
            if left:
                yield [units - left + offset for offset in range(left)]


class Reverse(Forward):
    """Emits a step's adjoints. The step is given `Tracked` arrays, whose values a `Forward` sweep has kept."""

    def __init__(self, code: Code, derivation: Derivation, inputs_are_owed: Integer) -> None:
        super().__init__(code, keeps=True)
        self._derivation, self._inputs_are_owed = derivation, inputs_are_owed
        self._calls: list[Callable[[], None]] = []

    def run(self, step: Callable[[], None]) -> None:
        outer, self._calls = self._calls, []
        step()
        for call in reversed(self._calls):
            call()
        self._calls = outer

    def repeat(self, count: Size, body: Body) -> None:
        self._calls.append(partial(super().repeat, count, lambda done: self.run(partial(body, count - 1 - done))))

    def branch(self, index: Size, *bodies: Callable[[], None]) -> None:
        self._calls.append(partial(super().branch, index, *bodies))

    def either(self, condition: Integer, first: Tracked, second: Tracked) -> Tracked:
        values = condition.select(first.values, second.values)
        return Tracked(self._derivation, values, condition.select(first.adjoints, second.adjoints))

    def set(self, values: Tracked, index: Size, value: Vector) -> None:
        self._calls.append(lambda: self._derivation.pull_back([(value, values.adjoints[index])]))

    def both_ways(self, forward: Callable[[], None], reverse: Callable[[Integer], None]) -> None:
        self._calls.append(partial(reverse, self._inputs_are_owed))

    def layer(
        self, values: Tracked, units: Size, activation: Size, bias: Tracked, *terms: Term, then: Body = _nothing
    ) -> None:
        self._calls.append(partial(self._layer, values, units, activation, bias, terms))
        if then is not _nothing:
            self.repeat(units, then)

    def _layer(self, values: Tracked, units: Size, activation: Size, bias: Tracked, terms: Sequence[Term]) -> None:
        """A unit's adjoint gives way to that of its total, which each of the total's summands shares."""
        code, adjoints, pull_back = self.code, values.adjoints, self._derivation.pull_back
        for slope in code.cases(activation, _SLOPES):
            for unit in code.range(units):
                adjoints[unit] = adjoint = slope(values.values[unit]) * adjoints[unit]
                pull_back([(bias[unit], adjoint)])
        for block in self._blocks(units):
            totals = [(unit, adjoints[unit]) for unit in block]
            for term in terms:
                for source in code.range(term.count, hot=True):
                    value = term.value(source)
                    pull_back([(term.weight(unit, source) * value, adjoint) for unit, adjoint in totals])
