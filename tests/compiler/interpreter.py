"""Runs programs in NumPy, so that the lowering and the derivatives can be tested on many graphs without compiling."""

import numpy as np

FUNCTIONS = {
    **{
        name: getattr(np, name)
        for name in ["add", "subtract", "multiply", "divide", "abs", "floor", "less", "less_equal", "equal"]
    },
    **{name: getattr(np, name) for name in ["sqrt", "exp", "log", "sin", "cos", "tanh"]},
    "negate": np.negative,
    "sigmoid": lambda x: 1 / (1 + np.exp(-x)),
    "select": lambda test, a, b: np.where(test != 0, a, b),
    "dot": lambda start, a, b: start + (a * b).sum(-1),
}


@np.errstate(all="ignore")
def run(program, given):
    graph = program.graph
    values = np.concatenate([np.full(graph.size, np.nan), graph.constants[::-1]])
    for name, elements in graph.inputs.items():
        values[elements] = given[name]
    for node in graph.nodes:
        values[node.elements] = FUNCTIONS[node.primitive](*(values[operand] for operand in node.operands))
    return {name: values[elements] for name, elements in program.results.items()}


def both_ways(step, parameters, x, state, of_outputs, of_state):
    """A step's outputs and next state, and then the adjoints of its parameters, inputs and state."""
    known = {"parameters": parameters, "inputs": x, "state": state}
    known |= {"output_adjoints": of_outputs, "next_state_adjoints": of_state}
    known |= {"weight_adjoints": 0, "input_adjoints": 0, "gradient": 0}
    for program in (step.prepare, step.forward, step.reverse, step.unprepare):
        known |= run(program, known)
    return [known[name] for name in ("outputs", "next_state", "gradient", "input_adjoints", "state_adjoints")]
