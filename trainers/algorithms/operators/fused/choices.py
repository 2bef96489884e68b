"""Copying chosen individuals, in float32."""

import torch
from torch import Tensor

from tsnets.compiler.cpu.memory import Pointer, Variable
from tsnets.compiler.cpu.rows import Indices, Numbers, Row, as_rows, row_kernel
from tsnets.compiler.cpu.values import Integer


def keep_best(vectors: Tensor, losses: Tensor, held: Tensor, held_losses: Tensor) -> tuple[Tensor, Tensor]:
    """As `selection.keep_best`, for tensors that are contiguous and fit each other."""
    kept, places = (torch.empty_like(held), torch.empty_like(held_losses)), held_losses.numel()
    _keep_best((1, places, held.shape[-1]), vectors, losses, held, held_losses, *kept, losses.numel() // places)
    return kept


@row_kernel
def _keep_best(
    row: Row,
    vectors: Pointer,
    losses: Pointer,
    held: Pointer,
    held_losses: Pointer,
    kept: Pointer,
    kept_losses: Pointer,
    rivals: Integer,
) -> None:
    winner, lowest = Variable(held + row.place * row.size), Variable(held_losses[row.place])
    for number in row.code.loop(rivals):
        rival = row.place * rivals + number
        with row.code.when(losses[rival].holds("<", lowest.value)):
            winner.value, lowest.value = vectors + rival * row.size, losses[rival]
    kept_losses[row.place] = lowest.value
    winner.value.copy_to(kept + row.place * row.size, row.size)


def pick_either(first: Tensor, second: Tensor, index: Tensor) -> Tensor:
    """Return the rows `index` `[runs, count]` of `first` and `second` joined, without joining them."""
    out = first.new_empty(*index.shape, first.shape[2])
    first, second = (as_rows(each, (len(out), each.shape[1], out.shape[2])) for each in (first, second))
    _pick_either(out.shape, first, first.shape[1], second, index, out)
    return out


@row_kernel
def _pick_either(row: Row, first: Numbers, seam: Integer, second: Numbers, index: Indices, out: Numbers) -> None:
    chosen = index[row.place][0]
    (chosen < seam).select(first[chosen], second[chosen - seam]).copy_to(out[row.place], row.size)
