"""Recording a function of tensors with torch's fx, and lowering what it did to a graph."""

import operator
import threading
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor, fx
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from tsnets.compiler.graph import Array, Graph
from tsnets.compiler.operators import MOVES, ON_TRUTHS, RULES, SHAPE_ONLY, truncate

_RECORDING = threading.RLock()  # fx patches `nn.Module` while it records.

_LEFT_WHOLE = {"_to_copy", "polar"}  # Lowering converts the one, and refuses the other as complex.
_INDICES = {"index", "indices", "mask"}  # what torch calls the arguments that say where a move takes its numbers from
_FILLERS = {"constant_pad_nd": 2, "scatter": 3}  # the place of a plain number that such a move may fill in


class UnsupportedError(Exception):
    """A function cannot be compiled. The message says what it does, as in "it draws random numbers"."""


class UnknownOperatorError(UnsupportedError):
    """The compiler has no rule for an operator."""

    @classmethod
    def named(cls, name: str) -> "UnknownOperatorError":
        return cls(f"it uses the operator {name}, which the compiler does not cover")


def capture(
    function: Callable[..., Mapping[str, Tensor]], examples: Mapping[str, Tensor]
) -> tuple[Graph, dict[str, Array]]:
    """The graph of `function(*examples)`, whose inputs have the examples' names and shapes, and its named results.

    Any other tensor that the function reads becomes constants.
    """
    dtype = next(iter(examples.values())).dtype
    graph = Graph(dtype == torch.float64)
    recorded = _record(function, [example.clone() for example in examples.values()])
    inputs = [graph.input(name, *example.shape) for name, example in examples.items()]
    with torch.no_grad():
        results = _Lowering(recorded, graph, dtype).run(*inputs)
    return graph, {name: _as_array(graph, result) for name, result in results.items()}


def _record(function: Callable[..., Any], examples: list[Tensor]) -> fx.GraphModule:
    """The operators that `function` calls, with none that works in place."""
    from torch.fx.experimental.proxy_tensor import make_fx

    def guarded(*tensors: Tensor) -> Any:
        with _KeepsToTorch(), _DrawsNothing():
            return function(*(tensor.clone() for tensor in tensors))

    record = make_fx(torch.func.functionalize(guarded), _decompositions(), _error_on_data_dependent_ops=False)
    with _RECORDING:
        try:
            return record(*examples)
        except (RuntimeError, TypeError, AssertionError) as error:
            raise UnsupportedError(f"torch cannot record it ({str(error).splitlines()[0].split('. ')[0]})") from error


@cache
def _decompositions() -> dict[Any, Callable[..., Any]]:
    """Torch's ways to express an operator by simpler ones, for those that have no rule here."""
    from torch._decomp import decomposition_table

    def is_needed(overload: Any) -> bool:
        is_covered = any(_name(overload) in names for names in (RULES, ON_TRUTHS, MOVES, SHAPE_ONLY, _LEFT_WHOLE))
        takes_a_tensor = any("Tensor" in str(argument.type) for argument in overload._schema.arguments)
        return takes_a_tensor and not is_covered

    overloads = (each for each in decomposition_table if isinstance(each, torch._ops.OpOverload))
    return {overload: decomposition_table[overload] for overload in overloads if is_needed(overload)}


class _KeepsToTorch(TorchFunctionMode):
    """What is computed outside torch would be recorded as a constant."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in (Tensor.numpy, Tensor.tolist, Tensor.__array__):
            raise UnsupportedError(f"it takes numbers out of torch, with {func.__name__}")
        return (_one_hot if func is torch.nn.functional.one_hot else func)(*args, **(kwargs or {}))


def _one_hot(tensor: Tensor, num_classes: int = -1) -> Tensor:
    """Torch's own reads the values, to check them."""
    classes = num_classes if num_classes > 0 else int(tensor.max()) + 1
    return (tensor.unsqueeze(-1) == torch.arange(classes, device=tensor.device)).long()


class _DrawsNothing(TorchDispatchMode):
    """Refuses a random operator before it can move the global generator on."""

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if torch.Tag.nondeterministic_seeded in func.tags:
            raise UnsupportedError(f"it draws random numbers, with {_name(func)}")
        return func(*args, **(kwargs or {}))


class _Lowering(fx.Interpreter):
    """Runs recorded operators on `Array`s. One whose arguments are all constant is simply run by torch."""

    def __init__(self, recorded: fx.GraphModule, graph: Graph, dtype: torch.dtype) -> None:
        super().__init__(recorded)
        self.extra_traceback = False
        self._target, self._dtype = graph, dtype

    def run_node(self, node: fx.Node) -> Any:
        self._node = node
        return super().run_node(node)

    def call_function(self, target: Any, args: Any, kwargs: Any) -> Any:
        if target is operator.getitem:
            return target(*args)
        name = _name(target)
        example: Any = self._node.meta.get("val")
        varies = any(isinstance(each, Array) for each in tree_leaves((args, kwargs)))
        if varies and name not in SHAPE_ONLY:
            self._check_precision(example)
        if target._schema.is_mutable:
            target = self._out_of_place(target, args[0])
            name = _name(target)
        if not varies:
            return target(*args, **kwargs)
        if name in SHAPE_ONLY:
            return target(torch.empty(args[0].elements.shape, dtype=example.dtype, device="cpu"), *args[1:], **kwargs)
        if name in ("_local_scalar_dense", "equal", "allclose"):
            raise UnsupportedError("it reads a tensor's value in Python, as `if` and `item` do: use torch.where")
        if name in ("_to_copy", "convert_element_type"):
            return self._converted(args[0], 0)
        if variant := self._uncovered_variant(name, args, kwargs):
            raise UnknownOperatorError.named(f"{name} {variant}")
        if name in MOVES and not _has_varying_indices(target, args):
            return self._move(target, list(args), kwargs)
        return self._apply(name, args, kwargs)

    def _uncovered_variant(self, name: str, args: Any, kwargs: Any) -> str | None:
        """What it is about this use of an operator that neither its rule nor torch's move covers."""
        if kwargs.get("reduce") or (name == "index_put" and any(args[3:])):
            return "with accumulation"
        if "decimals" in kwargs:
            return "with decimals"
        if name == "convolution" and args[6]:
            return "when it is transposed"
        if name == "index" and (varying := sum(isinstance(each, Array) for each in args[1])):
            nodes: Any = self._node.args[1]
            has_mask = any(each is not None and each.meta["val"].dtype == torch.bool for each in nodes)
            return "with a mask, or with several indices that vary" if has_mask or varying > 1 else None
        return None

    def _out_of_place(self, target: Any, changed: Any) -> Any:
        """Some of torch's decompositions change a result of their own in place, and go on with what that returns."""
        source: Any = self._node.args[0]
        if not isinstance(changed, Array) or getattr(source.target, "is_view", True):
            raise UnsupportedError(f"it changes a tensor that outlives the step, with {_name(target)}")
        return getattr(getattr(torch.ops.aten, _name(target).removesuffix("_")), target._overloadname)

    def _apply(self, name: str, args: Any, kwargs: Any) -> Any:
        graph, gives_truths = self._target, getattr(self._node.meta.get("val"), "dtype", None) == torch.bool
        rule = ON_TRUTHS[name] if gives_truths and name in ON_TRUTHS else RULES.get(name)
        if rule is None:
            raise UnknownOperatorError.named(f"{name} with indices that vary" if name in MOVES else name)
        (first, *others), options = tree_map_only(Tensor, lambda each: _as_array(graph, each), (args, kwargs))
        return rule(graph.array(first), *others, **options)

    def _move(self, target: Any, args: list[Any], kwargs: Any) -> Any:
        """Torch moves the elements as it would their numbers. The zeros that it may fill in stand for the constant."""
        graph, name = self._target, _name(target)
        zero = int(graph.array(0.0).elements)
        if name == "copy" and isinstance(args[1], Array):
            args[1] = self._converted(args[1], 1)
        for place, argument in enumerate(target._schema.arguments[: len(args)]):
            if argument.name not in _INDICES:
                args[place] = tree_map_only(
                    (Tensor, Array), lambda each: torch.tensor(_as_array(graph, each).elements - zero), args[place]
                )
        if len(args) > (place := _FILLERS.get(name, len(args))) and not isinstance(args[place], Tensor):
            args[place] = int(graph.array(args[place]).elements) - zero
        with torch.device("cpu"):
            moved = (Tensor.reshape if name in ("view", "_unsafe_view") else target)(*args, **kwargs)
        return tree_map_only(Tensor, lambda each: Array(graph, each.numpy() + zero), moved)

    def _converted(self, values: Array, place: int) -> Array:
        """The argument at this place, as the type of the result."""
        source: Any = self._node.args[place]
        before, after = source.meta["val"].dtype, self._node.meta["val"].dtype
        if after == torch.bool:
            return values.select(1, 0)
        if before.is_floating_point and after.is_floating_point and after.itemsize < before.itemsize:
            raise UnsupportedError(f"it rounds {before} to {after}")
        return truncate(values) if before.is_floating_point and not after.is_floating_point else values

    def _check_precision(self, example: Any) -> None:
        for dtype in (each.dtype for each in tree_leaves(example) if isinstance(each, Tensor)):
            if dtype.is_complex or (dtype.is_floating_point and dtype.itemsize > self._dtype.itemsize):
                raise UnsupportedError(f"it computes in {dtype}, though its parameters are {self._dtype}")


def _as_array(graph: Graph, values: Tensor | Array) -> Array:
    return values if isinstance(values, Array) else graph.array(np.asarray(values.detach().cpu().double()))


def _has_varying_indices(overload: Any, args: Any) -> bool:
    indices = [
        value for argument, value in zip(overload._schema.arguments, args, strict=False) if argument.name in _INDICES
    ]
    return any(isinstance(each, Array) for each in tree_leaves(indices))


def _name(overload: Any) -> str:
    return overload._schema.name.partition("::")[2]
