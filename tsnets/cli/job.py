"""The `LightningCLI` behind `tsnets fit`."""

import argparse
import os
import sys
from collections.abc import Sequence
from datetime import timedelta
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import yaml
from jsonargparse import ArgumentError, ArgumentParser
from jsonargparse.typing import PositiveInt
from lightning import LightningDataModule, Trainer
from lightning.fabric.plugins.environments import ClusterEnvironment
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from torch import nn

from tsnets.cli.console import note
from tsnets.cli.launching import launch_plugins
from tsnets.cli.options import TIMEOUT_HELP
from tsnets.datasets import PanelDataModule as PanelDataModule
from tsnets.datasets import SeriesDataModule
from tsnets.networks import is_describable
from tsnets.trainers import Backprop as Backprop  # Imported so that `class_path` may give just the name.
from tsnets.trainers import Evolution as Evolution
from tsnets.trainers import Hybrid as Hybrid
from tsnets.trainers.lightning.fitting import Fitting
from tsnets.trainers.lightning.resuming import checkpoint_folders, newest
from tsnets.trainers.lightning.saved import own_part, read_checkpoint


class Job(LightningCLI):
    """A module, its data and its trainer, made from command-line arguments and configuration files."""

    def __init__(self, arguments: Sequence[str]) -> None:
        description = "Train a network under Lightning. Any setting of the file can be changed by its option."
        files = self._files = _job_files(arguments)
        for file in files:
            import_beside(file)
        names_data_class = any(map(_names_data_class, files))
        super().__init__(
            Fitting,
            LightningDataModule if names_data_class else SeriesDataModule,
            subclass_mode_model=True,
            subclass_mode_data=names_data_class,
            args=list(arguments),
            run=False,
            seed_everything_default=0,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,  # The modules record their own arguments, with nothing to import.
            save_config_kwargs={"overwrite": True},  # A requeued job comes back to the same folder.
            parser_kwargs={"prog": "tsnets fit", "description": description, "exit_on_error": False},
        )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        text = 'A checkpoint to resume from, or "last" for the newest that this job has saved, if there is one.'
        parser.add_argument("--ckpt_path", type=str | None, default=None, help=text)
        parser.add_argument("--timeout", type=PositiveInt | None, default=None, metavar="SECONDS", help=TIMEOUT_HELP)

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        settings, timeout = self.config_init["trainer"], self.config["timeout"]
        plugins = settings["plugins"] or []
        plugins = plugins if isinstance(plugins, list) else [plugins]
        if not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
            plugins = plugins + launch_plugins(_count(settings["devices"]), settings["num_nodes"], timeout)
        trainer = super().instantiate_trainer(**kwargs, plugins=plugins)
        if timeout is not None and hasattr(trainer.strategy, "_timeout"):
            trainer.strategy._timeout = timedelta(seconds=timeout)
        return trainer

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        if not args:
            raise ValueError("give a configuration file as --config FILE; tsnets fit --help lists the settings")
        try:
            self.config = parser.parse_args(args)
        except ArgumentError as error:
            raise ValueError(str(error)) from error

    def fit(self) -> None:
        """Train, and say where the checkpoint is."""
        start = self._newest() if self.config["ckpt_path"] == "last" else self.config["ckpt_path"]
        if start and "://" not in str(start):
            own_part(read_checkpoint(start))  # Lightning would answer a bad file with a traceback.
        self.trainer.fit(self.model, datamodule=self.datamodule, ckpt_path=start, weights_only=True)
        saved = getattr(self.trainer.checkpoint_callback, "best_model_path", None)
        if saved and self.trainer.is_global_zero:
            own = [] if is_describable(self.model.net) else [file for file in self._files if _net_entry(file)][-1:]
            note(f"Forecast with: tsnets predict {saved} FILE" + "".join(f" --config {file}" for file in own))

    def _newest(self) -> Path | None:
        """Any checkpoint in the job's folders counts, whatever its name: SLURM's signal saves there too."""
        folders = checkpoint_folders(self.trainer)
        if not folders:
            raise ValueError(
                "--ckpt_path last needs a ModelCheckpoint with a dirpath, to know which folder is this job's"
            )
        return newest([path for folder in folders for path in Path(folder).glob("*.ckpt")])


def own_network(job_file: Path) -> nn.Module | None:
    """Build the module that a job file names by `class_path`. Return None if its network is a built-in one."""
    if not job_file.is_file():
        raise ValueError(f"there is no file {job_file}")
    if not isinstance(entry := _net_entry(job_file), dict):
        raise ValueError(f"{job_file} names no network under model, init_args, net")
    if "class_path" not in entry:
        return None
    import_beside(job_file)
    parser = ArgumentParser(exit_on_error=False)
    parser.add_argument("--net", type=nn.Module)
    try:
        return parser.instantiate_classes(parser.parse_object({"net": entry})).net
    except ArgumentError as error:
        raise ValueError(f"{job_file}: {error}") from error


def import_beside(job_file: Path) -> None:
    """Let a `class_path` name a module in the job file's folder. An installed package of the same name comes first."""
    if (folder := str(job_file.resolve().parent)) not in sys.path:
        sys.path.append(folder)


def _count(devices: list[int] | str | int) -> int:
    """How many devices the trainer's setting names. One stands for those that Lightning is left to choose."""
    if isinstance(devices, list):
        return len(devices)
    return max(1, int(devices) if str(devices).isdigit() else len(str(devices).strip(",").split(",")))


def _job_files(arguments: Sequence[str]) -> list[Path]:
    """The files of `--config`, which must be known before the real parser reads them."""
    finder = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    finder.add_argument("-c", "--config", action="append", nargs="?", default=[])
    return [Path(name) for name in finder.parse_known_args(arguments)[0].config if name and os.path.isfile(name)]  # noqa: PTH113


def _names_data_class(job_file: Path) -> bool:
    """Whether `data` has a `class_path`, or else holds the arguments of a `SeriesDataModule`."""
    return _entry(job_file, "data", "class_path") is not None


def _net_entry(job_file: Path) -> Any:
    return _entry(job_file, "model", "init_args", "net")


def _entry(job_file: Path, *keys: str) -> Any:
    try:
        return reduce(getitem, keys, yaml.safe_load(job_file.read_bytes()))
    except (OSError, yaml.YAMLError, TypeError, KeyError):  # The real parser says what is wrong with it.
        return None
