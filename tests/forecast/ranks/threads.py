"""Ranks as threads of this process. All but the network is real: values are pickled, and failures sent."""

import threading
from concurrent.futures import ThreadPoolExecutor

from tsnets.forecast.ranks.gloo import GlooRanks
from tsnets.forecast.ranks.messages import pack, unpack


class Thread(GlooRanks):
    def __init__(self, rank, letters, barrier):
        self.rank, self.count, self.letters, self.barrier = rank, len(letters), letters, barrier

    def _exchange(self, value):
        body, arrays = pack(value)
        self.letters[self.rank] = body, [bytes(each) for each in arrays]
        self.barrier.wait()
        letters = list(self.letters)
        self.barrier.wait()
        return [unpack(body, [bytearray(each) for each in arrays]) for body, arrays in letters]


def on_ranks(count, work):
    """What `work(fabric)` returns or raises on each rank. A rank that is left waiting raises `BrokenBarrierError`."""
    letters, barrier = [None] * count, threading.Barrier(count, timeout=60)
    with ThreadPoolExecutor(count) as pool:
        futures = [pool.submit(work, Thread(rank, letters, barrier)) for rank in range(count)]
        return [future.exception() or future.result() for future in futures]
