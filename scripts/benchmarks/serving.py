"""The time to forecast one series through `predict`, the module and onnxruntime, on one thread.

Needs the `onnx` extra.
"""

import argparse
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import torch

from tsnets import Forecaster

HORIZON, FITTED, LENGTHS, REPEATS = 12, 240, (120, 2048), 30


def monthly(length: int) -> pd.Series:
    time, noise = np.arange(length), np.random.default_rng(0).normal(size=length)
    values = 100 + 10 * np.sin(2 * np.pi * time / 12) + noise.cumsum()
    return pd.Series(values, pd.date_range("1850", periods=length, freq="MS"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="for the model and its ONNX file, which are made if they are not there"
    )
    folder = parser.parse_args().folder
    saved, exported = folder / "monthly.tsnets", folder / "monthly.onnx"
    torch.set_num_threads(1)
    if not exported.exists():
        Forecaster(HORIZON).fit(monthly(FITTED)).save(saved)
        seconds = timeit.timeit(partial(Forecaster.load(saved).to_onnx, exported), number=1)
        print(f"The export took {seconds:.0f} s.")
    model, options = Forecaster.load(saved), onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    module, session = model.to_module().requires_grad_(False), onnxruntime.InferenceSession(exported, options)
    print(f"The ONNX file has {exported.stat().st_size / 1e6:.1f} MB.")
    for length in LENGTHS:
        data = monthly(length)
        inputs = model.to_inputs(data)
        arrays = {name: tensor.numpy() for name, tensor in zip(module.signature.inputs, inputs, strict=True)}
        ways = {
            "predict": partial(model.predict, data, level=80),
            "module": partial(module, *inputs),
            "onnxruntime": partial(session.run, None, arrays),
        }
        times = {name: np.median(timeit.repeat(way, number=1, repeat=REPEATS)) for name, way in ways.items()}
        apart = np.abs(ways["onnxruntime"]()[0] - ways["module"]().numpy()).max() / data.std()
        found = ", ".join(f"{name} {1000 * seconds:.1f} ms" for name, seconds in times.items())
        print(f"{length} values: {found}. The last two differ by {apart:.0e} standard deviations.")


if __name__ == "__main__":
    main()
