"""Long forecasts of series that follow a rule: the default, each model, and the hybrid trainer against its parts."""

import argparse
import json
import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import dynamics_methods as methods
import numpy as np
from dynamics_systems import SEEN, UNSEEN
from dynamics_tasks import Forecasts, Task, competition, further_tasks, standard_tasks, system_tasks
from scipy.stats import gmean

MODELS = ("mlp", "rmlp", "elman", "ctrnn", "dtpn")

METHODS: dict[str, Callable[[Task, int], Forecasts]] = {
    "default": methods.forecaster,
    "reservoirpy": methods.echo_state_network,
    **{model: partial(methods.forecaster, model=model, trainer="hybrid") for model in MODELS},
    "hybrid": methods.hybrid,
    "least_squares": methods.least_squares,
    "gradients": methods.gradients,
}
TABLES = {
    "default": ("default", "reservoirpy"),
    "competition": ("default", "reservoirpy"),
    "further": ("default", "reservoirpy"),
    "seen": ("default", "reservoirpy"),
    "unseen": ("default", "reservoirpy"),
    "models": ("mlp", "elman", "ctrnn", "dtpn"),  # With one hidden layer, an rmlp is an Elman network.
    "searches": ("hybrid", "least_squares", "gradients"),
    "time": ("default", "reservoirpy"),
}
SIMULATED: dict[str, Callable[[], list[Task]]] = {
    "further": further_tasks,
    "seen": partial(system_tasks, SEEN),
    "unseen": partial(system_tasks, UNSEEN),
}
CLEAN = ("lorenz", "rossler", "mackey_glass")


class Scores:
    """Works out each NMSE once. With a file, it keeps them there, so that a run which was stopped can go on."""

    def __init__(self, file: Path | None) -> None:
        lines = file.read_text().splitlines() if file is not None and file.exists() else []
        self.file, self.known = file, {tuple(key): score for *key, score in map(json.loads, lines)}

    def of(self, task: Task, method: str, seed: int) -> float:
        if (key := (task.name, method, seed)) not in self.known:
            self.known[key] = task.score(METHODS[method](task, seed))
            if self.file is not None:
                with self.file.open("a") as file:
                    print(json.dumps([*key, self.known[key]]), file=file)
        return self.known[key]


def accuracy(tasks: Sequence[Task], chosen: Sequence[str], seeds: int, scores: Scores) -> None:
    """Print each task's median NMSE over the seeds, with their range, and the medians' geometric mean."""
    medians = []
    for task in tasks:
        each = np.array([[scores.of(task, method, seed) for seed in range(seeds)] for method in chosen])
        medians.append(np.median(each, 1))
        _print_row(task.name, [f"{np.median(own):.3g} ({own.min():.2g} to {own.max():.2g})" for own in each])
    _print_row("geometric mean", [f"{mean:.3g}" for mean in gmean(medians)])


def fitting_time(tasks: Sequence[Task], chosen: Sequence[str]) -> None:
    """Print the seconds that one fit takes, after a first that loads the libraries."""
    for method in chosen:
        METHODS[method](tasks[0]._replace(fitted=300), 0)
    for task in tasks:
        seconds = []
        for method in chosen:
            start = time.process_time()
            METHODS[method](task, 0)
            seconds.append(time.process_time() - start)
        _print_row(task.name, [f"{each:.1f} s" for each in seconds])


def _print_row(name: str, cells: Sequence[str]) -> None:
    print(f"{name:20}" + "".join(f"{cell:>32}" for cell in cells), flush=True)


def _tasks(table: str, folder: str) -> list[Task]:
    if table in SIMULATED:
        return SIMULATED[table]()
    if table == "competition":
        return [competition(Path(folder))]
    return [task for task in standard_tasks(Path(folder)) if table != "models" or task.name in CLEAN]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=list(TABLES))
    parser.add_argument("--data", default=os.environ.get("TSNETS_DATA"), help="the folder of series")
    parser.add_argument("--tasks", nargs="+", help="only the tasks of these names")
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), help="these in place of the table's own")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--scores", type=Path, help="a file that keeps each score, and from which to resume")
    arguments = parser.parse_args()
    if arguments.data is None and arguments.table not in SIMULATED:
        parser.error("name the folder of series with --data or TSNETS_DATA")
    tasks, chosen = _tasks(arguments.table, arguments.data), arguments.methods or TABLES[arguments.table]
    if unknown := set(arguments.tasks or ()) - {task.name for task in tasks}:
        parser.error(f"there is no task {min(unknown)}: choose from {', '.join(task.name for task in tasks)}")
    tasks = [task for task in tasks if not arguments.tasks or task.name in arguments.tasks]
    _print_row("", chosen)
    if arguments.table == "time":
        fitting_time(tasks, chosen)
    else:
        accuracy(tasks, chosen, arguments.seeds, Scores(arguments.scores))


if __name__ == "__main__":
    main()
