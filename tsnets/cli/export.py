"""`tsnets export`."""

from pathlib import Path

import click

from tsnets.cli.console import note, show_table, working
from tsnets.cli.predict import load_forecaster, own_module


@click.command()
@click.argument("model")
@click.option("--output", "-o", required=True, metavar="FILE", help="The ONNX file to write.")
@click.option("--config", metavar="FILE", help="The job file that names your own module, which is then imported.")
def export(model: str, output: str, config: str | None) -> None:
    """Write a saved model as an ONNX file, to run without torch.

    MODEL comes from tsnets forecast --save. The file takes any number of series of any length, and gives the nine
    deciles of each coming step. Its metadata, under the key tsnets, say how to build the inputs that are listed here.
    """
    if Path(output).resolve() == Path(model).resolve() or output in ("", "-"):
        raise ValueError("--output needs the name of a file other than the model's")
    with working():
        from tsnets.forecast.checkpoints.reading import is_checkpoint

        if is_checkpoint(model):
            raise ValueError(f"{model} is a checkpoint, and only a model from tsnets forecast --save can be exported")
        forecaster = load_forecaster(model, "cpu", own_module(config))
    note("Tracing the model, which takes a minute or two.")
    description = forecaster.to_onnx(output)
    tensors = [*description["inputs"], *description["outputs"]]
    table = {
        "tensor": [each["name"] for each in tensors],
        "type": [each["type"] for each in tensors],
        "shape": [f"[{', '.join(map(str, each['shape']))}]" for each in tensors],
        "meaning": [each["meaning"] for each in tensors],
    }
    show_table(table, left=list(table))
    note(f"Wrote {output} ({Path(output).stat().st_size / 1e6:.1f} MB).")
