import copy
import pickle

import torch

from tsnets.trainers import PSOEA, OneFifthES
from tsnets.trainers.algorithms.operators.spares import Spares

LIKE, SHAPE = torch.zeros(1), (300, 200)


def test_a_block_is_used_again_only_when_nothing_refers_to_it():
    spares = Spares()
    view = spares.empty(LIKE, *SHAPE).fill_(7)[5:].numpy()
    other = spares.empty(LIKE, *SHAPE).fill_(1)
    assert (view == 7).all()
    del view
    assert spares.empty(LIKE, *SHAPE).eq(7).all()
    assert other.eq(1).all()


def test_other_sizes_and_precisions_get_their_own_memory():
    spares = Spares()
    for like, shape in [(LIKE, SHAPE), (LIKE, (400, 200)), (LIKE.double(), SHAPE), (LIKE.to("meta"), SHAPE)]:
        made = spares.empty(like, *shape)
        assert (made.shape, made.dtype, made.device) == (shape, like.dtype, like.device)
        del made


def test_a_copy_or_a_pickle_takes_no_spare_memory_along():
    spares = Spares()
    spares.empty(LIKE, *SHAPE)
    assert len(pickle.dumps(spares)) < 200
    assert copy.deepcopy(spares).empty(LIKE, *SHAPE).data_ptr() != spares.empty(LIKE, *SHAPE).data_ptr()


def test_populations_that_a_caller_keeps_are_not_overwritten():
    for search in (PSOEA(40), OneFifthES(40)):
        search.start(torch.zeros(2000))
        kept = []
        for generation in range(9):
            if generation % 3 == 1:
                kept.append((search.ask()[0, 1:], search.ask()[0, 1:].clone()))
            search.tell(search.ask().square().sum(2))
        assert all(torch.equal(*pair) for pair in kept)
