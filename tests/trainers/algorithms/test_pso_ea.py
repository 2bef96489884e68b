import torch

from tests.trainers.algorithms.scripted import Scripted, assert_run, one_run
from tsnets.trainers import PSOEA


def test_the_first_winners_are_the_better_half():
    vectors, losses = torch.tensor([[[1.0], [2], [3], [4]]]), torch.tensor([[7.0, 6, 8, 5]])
    state = PSOEA(4, step=0.5, spread=2)._begin(vectors, losses, Scripted([0.75, 0.25], [0.1, 0.2]))
    assert_run(state, vectors=[[4.0], [2]], own_loss=[5.0, 6], velocity=[[1.0], [-1]], steps=[[0.1], [0.2]])


def test_winners_fly_then_breed_and_offspring_inherit_velocity_and_own_best():
    search = PSOEA(4, inertia=1, max_velocity=9)
    swarm = {"vectors": [[0.0], [10]], "velocity": [[1.0], [2]], "own_best": [[-1.0], [-2]], "own_loss": [3.0, 3]}
    state = one_run(**swarm, steps=[[0.1], [0.2]], best=[0.0])
    proposal = search._propose(state, Scripted([0, 0], [0, 0], [0, 0], [1, -1]))
    assert_run(proposal, vectors=[[1], [12], [1.1], [11.8]])
    losses = torch.tensor([[9.0, 8, 4, 2]])  # Both offspring win; one sets a record.
    after = search._settled(search._update(state, proposal, losses))
    assert_run(after, vectors=[[11.8], [1.1]], velocity=[[2.0], [1]], steps=[[0.2], [0.1]])
    assert_run(after, own_best=[[11.8], [-1]], own_loss=[2.0, 3])
