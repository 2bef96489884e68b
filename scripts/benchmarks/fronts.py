"""NSGA2 beside pymoo's on the ZDT and DTLZ problems: the quality of the front, and the time to reach it.

Both use pymoo's own NumPy code for the objectives. pymoo makes its runs one after another, so its time for many runs
is that many times its mean time for one.
"""

import argparse
import time

import numpy as np
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2 as PymooNSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.igd import IGD
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

from tsnets.trainers import NSGA2

PROBLEMS = ("zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz1", "dtlz2", "dtlz4")
POPULATION, GENERATIONS, MANY = 100, 250, 30


def ours(problem: Problem, runs: int, generations: int = GENERATIONS) -> list[np.ndarray]:
    """The losses of each run's front. The first population is random, since the box's middle is DTLZ's optimum."""
    search = NSGA2(POPULATION, bounds=(problem.xl, problem.xu))
    first = np.random.default_rng(0).uniform(problem.xl, problem.xu, (runs, POPULATION, problem.n_var))
    search.start(torch.tensor(first, dtype=torch.float32))
    for _ in range(generations):
        objectives: dict[str, np.ndarray] = {}
        problem._evaluate(search.ask().flatten(0, 1).numpy(), objectives)
        search.tell(objectives["F"].reshape(runs, POPULATION, -1))
    return [search.front(run)[1].numpy() for run in range(runs)]


def theirs(problem: Problem, runs: int, generations: int = GENERATIONS) -> list[np.ndarray]:
    return [minimize(problem, PymooNSGA2(POPULATION), ("n_gen", generations), seed=seed).F for seed in range(runs)]


def true_front(problem: Problem) -> np.ndarray:
    if problem.n_obj == 2:
        return problem.pareto_front()
    return problem.pareto_front(get_reference_directions("das-dennis", problem.n_obj, n_partitions=30))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=5, help="pymoo's runs")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    print(f"{'':8}{'median IGD':>12}{'pymoo':>10}{'seconds':>10}{'pymoo':>8}{'1 run':>8}{f'{MANY} runs':>9}")
    for name in arguments.problems:
        problem, seconds, distances = get_problem(name), [], []
        for method, runs in ((ours, 1), (ours, MANY), (theirs, arguments.seeds)):
            method(problem, 1, generations=3)  # loads the libraries
            start = time.process_time()
            fronts = method(problem, runs)
            seconds.append((time.process_time() - start) / runs)
            distances.append(np.median([IGD(true_front(problem))(front) for front in fronts]))
        one, many, peer = seconds
        quality = f"{name:8}{distances[1]:12.4f}{distances[2]:10.4f}"
        print(f"{quality}{one:10.2f}{peer:8.2f}{peer / one:7.1f}x{peer / many:8.1f}x", flush=True)


if __name__ == "__main__":
    main()
