"""Which checkpoint a job resumes from, and where in its loop. Lightning has no public hook for either."""

import os
import re
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.trainer.connectors.checkpoint_connector import _CheckpointConnector
from lightning.pytorch.trainer.states import TrainerFn

from tsnets.trainers.lightning.saved import opening

_SLURM_NAME = re.compile(r"hpc_ckpt_(\d+)\.ckpt")


def manage_checkpoints(trainer: Trainer) -> None:
    """Make the trainer open checkpoints as tsnets does, and keep SLURM's in the job's own folder.

    Lightning keeps those in `default_root_dir`, which all the jobs that start in one folder share, and picks them up
    from there unasked.
    """
    connector: Any = trainer._checkpoint_connector
    if type(connector) is not _CheckpointConnector:
        return
    if "://" in (folder := _job_folder(trainer)):
        connector.__class__ = _Checkpoints
    else:
        connector.__class__ = _JobCheckpoints
        vars(connector).update(folder=Path(folder))


def checkpoint_folders(trainer: Trainer) -> list[str]:
    """The `dirpath` of each of the trainer's `ModelCheckpoint`s that has one."""
    return [str(folder) for saver in trainer.checkpoint_callbacks if (folder := getattr(saver, "dirpath", None))]


def newest(paths: list[Path]) -> Path | None:
    """The file that was written last, if any exists."""
    return max((path for path in paths if path.exists()), key=lambda path: path.stat().st_mtime_ns, default=None)


def _job_folder(trainer: Trainer) -> str:
    """A job that names no folder is known only by its number, which it keeps when it is requeued."""
    root = trainer.default_root_dir
    if folders := checkpoint_folders(trainer):
        return folders[0]
    if "://" in root or Path(root).resolve() != Path.cwd().resolve():
        return root
    return str(Path(root, f"slurm-{os.environ.get('SLURM_JOB_ID', 'job')}"))


class _Checkpoints(_CheckpointConnector):
    def resume_start(self, checkpoint_path: Any = None, weights_only: bool | None = None) -> None:
        with opening(checkpoint_path):
            super().resume_start(checkpoint_path, weights_only)


class _JobCheckpoints(_Checkpoints):
    folder: Path

    @property
    def _hpc_resume_path(self) -> str | None:
        """Only a fit resumes unasked: a test after it is of the weights that the fit ended with."""
        return self._latest() if self.trainer.state.fn == TrainerFn.FITTING else None

    def hpc_save_path(self, folderpath: Any) -> str:  # type: ignore[override]
        return super().hpc_save_path(self.folder)

    def _parse_ckpt_path(self, state_fn: TrainerFn, ckpt_path: Any, model_provided: bool, model_connected: bool) -> Any:
        if ckpt_path == "hpc" and (asked_for := self._latest() or super()._hpc_resume_path):
            return asked_for
        if ckpt_path == "last" and (signalled := self._latest()):  # Lightning's "last" overlooks it.
            savers: list[Any] = [saver for saver in self.trainer.checkpoint_callbacks if hasattr(saver, "save_last")]
            regular = [Path(path) for saver in savers for path in saver._find_last_checkpoints(self.trainer)]
            return str(newest([Path(signalled), *regular]))
        return super()._parse_ckpt_path(state_fn, ckpt_path, model_provided, model_connected)

    def _latest(self) -> str | None:
        found = {
            int(name[1]): path for path in self.folder.glob("*.ckpt") if (name := _SLURM_NAME.fullmatch(path.name))
        }
        return str(found[max(found)]) if found else None


def leave_finished_epoch(trainer: Trainer) -> None:
    """If the checkpoint was saved after the last batch of an epoch, go straight on to the next epoch.

    Lightning would run the end of that epoch again, with no batch and no validation, so `EarlyStopping` would find no
    metric, or else count the epoch twice.
    """
    fit_loop: Any = trainer.fit_loop
    epoch_loop = fit_loop.epoch_loop
    if not (fit_loop.restarting and epoch_loop._num_ready_batches_reached()):
        return
    for count in (fit_loop.epoch_progress.total, fit_loop.epoch_progress.current):
        count.ready = count.processed = count.completed = count.started
    epoch_loop._batches_that_stepped = trainer.global_step
    for loop in (fit_loop, epoch_loop, epoch_loop.val_loop):
        loop.on_iteration_done()
