"""Dividing a program into *stages*: runs of nodes that a GPU's threads compute together, with no barrier among them."""

from typing import NamedTuple

import numpy as np

from tsnets.compiler.graph import Elements, Mask, Node
from tsnets.compiler.programs import Program

CHUNK, MOST_TERMS = 512, 128  # the numbers that a program works on at a time, and the terms of a sum among them

LONG = 64
"""A program with more nodes is taken to repeat itself, as one with sub-steps does."""

_NEAR = 16  # In such a program, a result that is needed more than this many nodes later goes through memory.


class Stages(NamedTuple):
    nodes: list[list[Node]]
    stored: Mask  # the elements that go to memory; the others never leave the registers
    is_long: bool


def divided(program: Program) -> Stages:
    """A stage ends before a node that loads what the stage has stored.

    In a long program it ends before any load that follows a store. That depends only on the nodes nearby, so sub-steps
    that are alike are cut alike.
    """
    graph, is_long = program.graph, len(program.graph.nodes) > LONG
    bound_for_memory = _bound_for_memory(program, _NEAR if is_long else len(graph.nodes))
    stages: list[list[Node]] = []
    stored, has_stored = bound_for_memory.copy(), False
    in_registers: set[bytes] = set()
    for node in graph.nodes:
        loaded = [each for each in node.operands if not is_one_constant(each)]
        missing = [each for each in loaded if not (is_in_step(node, each) and each.tobytes() in in_registers)]
        first_of_stage = stages[-1][0].elements.flat[0] if stages else 0
        must_wait = any(each.max() >= first_of_stage for each in missing)
        if not stages or must_wait or (is_long and has_stored and missing):
            stages.append([])
            missing, in_registers, has_stored = loaded, set(), False
        for operand in missing:
            stored[operand] = True
        stages[-1].append(node)
        has_stored |= bool(bound_for_memory[node.elements].any())
        if is_one_chunk(node):
            in_registers.add(node.elements.tobytes())
    return Stages(stages, stored, is_long)


def _bound_for_memory(program: Program, near: int) -> Mask:
    """The results, and whatever is used far away, or in another order or company than that it was computed in."""
    graph = program.graph
    marked = graph.mask(*program.results.values())
    numbers = {node.elements.tobytes(): number for number, node in enumerate(graph.nodes) if is_one_chunk(node)}
    for number, node in enumerate(graph.nodes):
        for operand in node.operands:
            if not is_in_step(node, operand) or number - numbers.get(operand.tobytes(), -np.inf) > near:
                marked[operand] = True
    return marked


def terms_of(node: Node) -> int:
    """The products in each sum of a `dot`, or else 1."""
    return node.work // node.elements.size


def chunk_length(node: Node) -> int:
    """The most elements of the node that are computed at a time."""
    return CHUNK // min(power_of_two(terms_of(node)), MOST_TERMS)


def is_one_chunk(node: Node) -> bool:
    return node.elements.size <= chunk_length(node)


def is_in_step(node: Node, operand: Elements) -> bool:
    """Whether the node takes the operand all at once, and element for element."""
    return operand.size == node.elements.size and is_one_chunk(node)


def is_one_constant(elements: Elements) -> bool:
    return bool(elements.flat[0] < 0 and (elements == elements.flat[0]).all())


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
