from tsnets import MLP
from tsnets.population.cpu.jobs import layout
from tsnets.population.cpu.schedules import schedule
from tsnets.population.plans import plan


def test_many_short_epochs_are_worth_a_second_thread_where_one_is_not():
    shape = layout(plan(MLP(5, [5])), 36, 0)[0]
    job = {"individuals": 9, "lanes": 8, "batch": 1000, "time": 1, "parts": 1, "reverses": True, "room": 2**20}
    assert [schedule(shape, threads=4, epochs=epochs, **job).threads for epochs in (1, 100)] == [1, 2]
