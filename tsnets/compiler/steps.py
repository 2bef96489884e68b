"""One time step of a cell, divided into the programs that a time loop and its reverse sweep are made of."""

import hashlib

import numpy as np

from tsnets.compiler.adjoints import Adjoints
from tsnets.compiler.graph import Elements
from tsnets.compiler.primitives import PRIMITIVES
from tsnets.compiler.programs import Program, cut_out


class Step:
    """What a target needs to run a cell forwards and backwards.

    Whatever depends on the parameters alone is computed once, before the loop, and is called a weight. The first state
    is the last `state_length` of the weights.

    | Program | From | To |
    | --- | --- | --- |
    | `prepare` | `parameters` | `weights` |
    | `forward` | `weights`, `inputs`, `state` | `next_state`, `outputs`, `kept` |
    | `reverse` | All six of those, `next_state_adjoints` and `output_adjoints` | `state_adjoints`; and it adds to `weight_adjoints` and `input_adjoints` |
    | `unprepare` | `parameters`, `weight_adjoints` | It adds to `gradient` |

    `kept` holds the costly results that the reverse sweep reads. It computes the cheap ones again.

    Args:
        cell: From `parameters`, `inputs` and `state` to `next_state`, `outputs` and `first_state`.
    """  # noqa: E501

    def __init__(self, cell: Program) -> None:
        self.cell, (graph, results) = cell, cell
        sizes = {name: len(elements) for name, elements in (graph.inputs | results).items()}
        self.parameters, self.inputs, self.outputs = sizes["parameters"], sizes["inputs"], sizes["outputs"]
        self.state_length = sizes["state"]

        weights = np.concatenate([_weights(cell), results["first_state"]])
        prepare = cut_out(graph, {"parameters": graph.inputs["parameters"]}, {"weights": weights})
        read = {"weights": weights, "inputs": graph.inputs["inputs"], "state": graph.inputs["state"]}
        forward = cut_out(graph, read, {name: results[name] for name in ("next_state", "outputs")})
        self.prepare, self.unprepare = prepare.expanded(), _unprepare(prepare).expanded()
        self.forward, self.reverse = (program.expanded() for program in _sweeps(forward))
        self.weights, self.kept = len(weights), len(self.forward.results["kept"])

        digests = [program.digest() for program in (self.prepare, self.forward, self.reverse, self.unprepare)]
        self._digest = hashlib.sha256("".join(digests).encode()).hexdigest()
        self.work = self.forward.work

    def __repr__(self) -> str:
        """Two steps are spelt alike only if they compute the same, so this can name a compiled kernel."""
        return f"Step({self._digest})"

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Step) and other._digest == self._digest


def _weights(cell: Program) -> Elements:
    """The elements that the step reads, and that are the same at every step."""
    graph, results = cell
    varies = graph.depending_on(graph.mask(graph.inputs["inputs"], graph.inputs["state"]))
    read = graph.needed_for(graph.mask(results["next_state"], results["outputs"]), given=~varies)
    return np.flatnonzero((read & ~varies)[: graph.size])


def _sweeps(forward: Program) -> tuple[Program, Program]:
    """The forward program with what it must keep, and the reverse one."""
    graph, results = forward
    read = dict(graph.inputs)
    costly = [node.elements for node in graph.nodes if PRIMITIVES[node.primitive].costly]

    adjoints = Adjoints(graph)
    adjoints.start_from(read["weights"], graph.input("weight_adjoints", len(read["weights"])))
    adjoints.start_from(read["inputs"], graph.input("input_adjoints", len(read["inputs"])))
    adjoints.seed(results["next_state"], graph.input("next_state_adjoints", len(results["next_state"])))
    adjoints.seed(results["outputs"], graph.input("output_adjoints", len(results["outputs"])))
    adjoints.pull_back()
    found = {
        "state_adjoints": adjoints[read["state"]],
        "weight_adjoints": adjoints[read["weights"]],
        "input_adjoints": adjoints[read["inputs"]],
    }

    at_hand, worth_keeping = graph.mask(*results.values()), graph.mask(*costly)
    needed = graph.needed_for(graph.mask(*found.values()), given=at_hand | worth_keeping)
    written = results | {"kept": np.flatnonzero(needed & worth_keeping & ~at_hand)}
    return cut_out(graph, read, written), cut_out(graph, graph.inputs | written, found)


def _unprepare(prepare: Program) -> Program:
    graph, results = prepare
    parameters, adjoints = graph.inputs["parameters"], Adjoints(graph)
    adjoints.start_from(parameters, graph.input("gradient", len(parameters)))
    adjoints.seed(results["weights"], graph.input("weight_adjoints", len(results["weights"])))
    adjoints.pull_back()
    return cut_out(graph, graph.inputs, {"gradient": adjoints[parameters]})
