"""Backpropagation as a LightningModule."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR, LRScheduler, ReduceLROnPlateau

from tsnets._checks import positive
from tsnets.networks import PriorFitted
from tsnets.population import load_vector, to_vector
from tsnets.population.autograd import MEMORY
from tsnets.population.losses import LossFunction
from tsnets.population.shapes import as_input, as_target, output_of
from tsnets.population.vectors import searched
from tsnets.trainers.engines.descent import Descent
from tsnets.trainers.engines.initialisation import weight_mask
from tsnets.trainers.lightning import ranks
from tsnets.trainers.lightning.batches import as_pair
from tsnets.trainers.lightning.descriptions import as_net, refuse_lost
from tsnets.trainers.lightning.fitting import Fitting
from tsnets.trainers.lightning.optimizers import RULES, MakeOptimizer, TorchRule, by_name, optimizer_class


class _StepSkippedError(Exception):
    """A subclass's `training_step` returned nothing, which is Lightning's way to skip a batch."""


class Backprop(Fitting):
    """Trains `net` by gradients under a `Trainer`. A step is one pass over a batch.

    Under DDP each rank takes its share of a `DataLoader`, and the gradients are averaged. With one run, a subclass may
    override `configure_optimizers` and `training_step` as in any LightningModule.

    Args:
        net: Any module, or the `config()` of a built-in network.
        optimizer: `adam`, `sgd` or `lbfgs`, the rules of `Descent`. Or any torch optimiser: its name in `torch.optim`,
            its class, a function that builds it from parameters or, for one run, the optimiser itself.
        lr: The learning rate; by default 0.01, 0.1 and 1 for those three rules, and otherwise the optimiser's own.
            With `adam` and no schedule, `WindowMLP` and `PriorFitted` have lower defaults, which fall as they train.
        members: How many runs. The first starts from the network's weights and the others from fresh ones.
        seed: Fixes the fresh weights, the order within a batch and any dropout.
        select: What each run keeps: `train`, its latest weights, or `validation`, its best on validation.
        center: Where to start instead, `[parameters]` or `[runs, parameters]`.
        batch_size: Cut each of the loader's batches into updates of this many sequences, as `Descent` does.
        truncate: Update after this many time steps, and carry the state on without its gradient.
        weight_decay: As for `Descent`, or passed to the torch optimiser. It leaves a network's wiring alone.
        clip: The greatest norm of a run's gradient.
        schedule: Maps the number of steps taken to a factor on `lr`.
        iterations: The trial steps that `lbfgs` takes in each step.
        loss: A name or a function, as for `Evaluator`. For `PriorFitted` the default is its deciles' pinball loss.
        warmup: Steps at the start of each sequence that are run but not scored.
        quantile: The quantile of the pinball loss.
        scheduler: In place of `schedule`, a function that builds a torch scheduler from the optimiser. It is stepped
            after every step or, if it is a `ReduceLROnPlateau`, on each epoch's `val_loss`. For anything else, let the
            function return Lightning's dictionary of scheduler settings.
        backend: What computes a built-in network's gradients: `fused`, `torch` or `auto`, as for `Descent`.
        memory: About how many bytes the fused back end may take for the activations of its reverse pass.
    """

    _WHY_NOT_OWN_LOSS = "with several members, batch_size or truncate a step is not one gradient of one network"
    _HAS_RATE = True

    def __init__(
        self,
        net: nn.Module | Mapping[str, Any],
        *,
        optimizer: str | MakeOptimizer | Optimizer = "adam",
        lr: float | None = None,
        members: int | None = None,
        seed: int = 0,
        select: str = "train",
        center: Tensor | None = None,
        batch_size: int | None = None,
        truncate: int | None = None,
        weight_decay: float = 0.0,
        clip: float | None = None,
        schedule: Callable[[int], float] | None = None,
        iterations: int = 20,
        loss: str | LossFunction = "mse",
        warmup: int = 0,
        quantile: float = 0.5,
        scheduler: Callable[[Optimizer], LRScheduler] | None = None,
        backend: str = "auto",
        memory: int = MEMORY,
    ) -> None:
        refuse_lost(loss=loss, schedule=schedule, optimizer=optimizer, scheduler=scheduler)
        if scheduler is not None and (schedule is not None or optimizer == "lbfgs"):
            raise ValueError("scheduler goes with neither schedule nor lbfgs, whose line search sets its own steps")
        net, optimizer = as_net(net), by_name(optimizer)
        if isinstance(optimizer, str):
            optimizer_class(optimizer)
        options: dict[str, Any] = {"optimizer": optimizer, "lr": lr, "members": members, "seed": seed}
        options |= {"select": select, "center": center, "batch_size": batch_size, "truncate": truncate}
        options |= {"weight_decay": weight_decay, "clip": clip, "schedule": schedule, "iterations": iterations}
        options |= {"loss": loss, "warmup": warmup, "quantile": quantile, "backend": backend, "memory": memory}
        rule = optimizer if isinstance(optimizer, str) and optimizer in RULES else "sgd"  # or until a fit replaces it
        of_engine: dict[str, Any] = options | {"optimizer": rule}
        if isinstance(net, PriorFitted) and loss in ("mse", "pinball"):
            of_engine["loss"] = net._loss
        super().__init__(net, partial(Descent, net, **of_engine), pace=1)
        self._options: dict[str, Any] = options | {"members": len(self.vectors), "scheduler": scheduler}
        self._record({"net": net} | self._options)
        self._own_rule, self._first_rate = self._engine._rule, self._engine._lr
        self._copies: list[list[Tensor]] = []  # what a torch optimiser trains when there are several runs
        self._follows_training_step = False
        self._plain_loss: Tensor | None = None  # what `training_step` has handed to a subclass

    @property
    def backend(self) -> str:
        """`fused` or `torch`: what computed the last gradients."""
        return "torch" if self._has_own_training_step() and self._makes_one_update() else self._engine.backend

    @property
    def _chosen_rate(self) -> float | None:
        """`lr`, or what has since been put in its place in `hparams`, as the learning rate finder does."""
        rate = self.hparams.get("lr")
        return self._options["lr"] if rate in (None, self.hparams_initial.get("lr")) else positive("lr", rate)

    def configure_optimizers(self) -> Any:
        choice, schedule, scheduler = (self._options[name] for name in ("optimizer", "schedule", "scheduler"))
        if isinstance(choice, str) and choice in RULES and scheduler is None:
            return optimizer_class(choice)([self._anchor], lr=self._own_rate()[0])  # type: ignore[call-arg]
        optimizer = choice if isinstance(choice, Optimizer) else self._build_optimizer(choice)
        if scheduler is None and schedule is None:
            return optimizer
        settings = LambdaLR(optimizer, schedule) if scheduler is None else scheduler(optimizer)
        if not isinstance(settings, Mapping):
            when = {"monitor": "val_loss"} if isinstance(settings, ReduceLROnPlateau) else {"interval": "step"}
            settings = {"scheduler": settings, **when}
        return {"optimizer": optimizer, "lr_scheduler": settings}

    def on_train_start(self) -> None:
        super().on_train_start()
        own_step = self._has_own_training_step() and not self._overrides("optimizer_step", Backprop)
        self._follows_training_step = own_step and self._makes_one_update()

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        super().on_train_batch_start(batch, batch_idx)
        if self._trains_net_itself() and self._engine.steps and self._owes_steps():
            steps, state, losses = self._engine._state  # Whatever has changed the weights since the last step counts.
            self._engine._state = steps, state | {"vectors": to_vector(self.net)[None].to(state["vectors"])}, losses

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        if not self._follows_training_step:
            return super().training_step(batch, batch_idx)
        x, target = (part[0] if part.dim() > 3 else part for part in as_pair(batch, self.net))
        loss, dtype = self._engine.evaluate._loss, self.vectors.dtype
        x, target = as_input(self.net, x.to(dtype)), as_target(self.net, x, target.to(dtype), loss.steps_needed)
        self._plain_loss = loss(output_of(self.net, self.net(x))[None, None], target[None])[0, 0]
        self._log_training(self._plain_loss.detach(), batch)
        return self._plain_loss

    def optimizer_step(self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Any = None) -> None:
        placeholder = self.trainer.optimizers[0] if self._engine._rule is self._own_rule else None
        if placeholder is not None:
            self._take_rate(placeholder)
        if not self._follows_training_step:
            super().optimizer_step(epoch, batch_idx, optimizer, optimizer_closure)
        elif not self._owes_steps():
            optimizer_closure()
        else:
            with suppress(_StepSkippedError):
                self._engine.follow([partial(self._objective, optimizer_closure)], self.device, self._held_back)
            self._engine.load_best()
        if placeholder is not None:
            self._show_rate(placeholder)

    def backward(self, loss: Tensor, *args: Any, **kwargs: Any) -> None:
        if not self._follows_training_step:
            super().backward(loss)
        elif loss.requires_grad:
            loss.backward(*args, **kwargs)
            self._plain_loss = None

    def on_fit_end(self) -> None:
        super().on_fit_end()
        self._engine._rule, self._copies, self._follows_training_step = self._own_rule, [], False

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        arguments = checkpoint.get(self.CHECKPOINT_HYPER_PARAMS_KEY, {})
        loaders_size = getattr(getattr(self.trainer, "datamodule", None), "batch_size", None)
        if loaders_size is not None and arguments.get("batch_size") == loaders_size:
            arguments["batch_size"] = self.hparams_initial.get("batch_size")  # The batch size finder sets both.
        super().on_save_checkpoint(checkpoint)

    def _load_engine(self, state: Mapping[str, Any], trained_names: list[str]) -> None:
        if trained_names == self._trained_names or len(self.vectors) > 1:
            super()._load_engine(state, trained_names)
        else:  # Its vector does not fit this network. The weights are in the checkpoint's `state_dict` too.
            self._count_from(state["state"]["steps"])
            self._trained_names = []

    def _restart(self) -> None:
        if len(self.vectors) > 1:
            super()._restart()
        steps = self._engine.steps
        self._engine, self._trained_names = self._make_engine(center=None), self._trainable()  # type: ignore[call-arg]
        self._count_from(steps)
        self._connect_engine()

    def _count_from(self, steps: int) -> None:
        self._engine._state = steps, *self._engine._state[1:]

    def _share(self, distributed: bool) -> None:
        self._engine._average = partial(ranks.average, self.net) if distributed else None

    def _makes_one_update(self) -> bool:
        """Whether a step is one gradient of one network, as in an ordinary LightningModule."""
        return len(self.vectors) == 1 and not (self._options["batch_size"] or self._options["truncate"])

    def _trains_net_itself(self) -> bool:
        """Whether `net` holds the weights that are being trained, and not a choice among several."""
        return len(self.vectors) == 1 and self._engine.select == "train"

    def _own_rate(self) -> tuple[float, Callable[[int], float] | None]:
        """The rate of the engine's own rule, and its schedule. Where none is given, the network may know best."""
        options, networks_rate = self._options, getattr(self.net, "_adam_rate", None)
        is_left_open = self._chosen_rate is None and options["schedule"] is None and options["scheduler"] is None
        if networks_rate is not None and options["optimizer"] == "adam" and is_left_open:
            return networks_rate(0), partial(_share_of_first, networks_rate)
        return self._chosen_rate or self._first_rate, options["schedule"]

    def _build_optimizer(self, choice: str | MakeOptimizer) -> Optimizer:
        given = {"lr": self._chosen_rate, "weight_decay": self._options["weight_decay"]}
        settings = {name: value for name, value in given.items() if value}
        if isinstance(choice, str) and choice in RULES:  # For a scheduler: torch's equal of the rule.
            settings = {"lr": self._own_rate()[0], "weight_decay": self._options["weight_decay"]}
            choice = "adamw" if choice == "adam" else choice
        make: Any = optimizer_class(choice) if isinstance(choice, str) else choice
        if len(self.vectors) == 1:
            return make([*searched(self.net).values(), *self._extra_parameters()], **settings)
        self._copies = [
            [nn.Parameter(own.detach().clone()) for own in searched(self.net).values()] for _ in self.vectors
        ]
        return make([parameter for run in self._copies for parameter in run], **settings)

    def _use_optimizer(self, optimizer: Optimizer) -> None:
        engine = self._engine
        engine._rule, (engine._lr, engine._schedule) = self._own_rule, self._own_rate()
        if self._is_placeholder(optimizer):
            group = optimizer.param_groups[0]
            if not self.trainer.lr_scheduler_configs or not group.get("initial_lr", group["lr"]):
                self._show_rate(optimizer)  # in place of the rate in a checkpoint
            return
        first_group = optimizer.param_groups[0]["params"]
        if (
            len(first_group) == 1
            and first_group[0] is self._anchor
            and not self._overrides("configure_optimizers", Backprop)
        ):
            raise ValueError(
                'groups of parameters with their own rates need a torch optimiser, such as optimizer="adamw"'
            )
        runs = self._copies or [list(searched(self.net).values())]
        held = {id(parameter) for group in optimizer.param_groups for parameter in group["params"]}
        if len(runs) != len(self.vectors) or (self._copies and id(runs[0][0]) not in held):
            raise ValueError(
                "an optimizer on the network's own parameters trains one member: "
                "for several, pass a function that builds it from parameters as optimizer="
            )
        engine._rule = TorchRule(optimizer, runs, weight_mask(self.net))

    def _take_rate(self, placeholder: Optimizer) -> None:
        """A callback may have set the rate, which counts unless there is a `schedule`. Its scheduler always counts."""
        engine, rate = self._engine, float(placeholder.param_groups[0]["lr"])
        if self.trainer.lr_scheduler_configs or (self._options["schedule"] is None and rate != engine.rate):
            engine._lr, engine._schedule = rate, None

    def _show_rate(self, placeholder: Optimizer) -> None:
        """`LearningRateMonitor` and schedulers look at the optimiser, though the engine's rule makes the updates."""
        placeholder.param_groups[0]["lr"] = self._engine.rate
        vars(placeholder)["_opt_called"] = True

    def _extra_parameters(self) -> list[nn.Parameter]:
        """Those that a subclass has added beside `net`."""
        known = {id(self._anchor), *map(id, self.net.parameters())}
        return [parameter for parameter in self.parameters() if id(parameter) not in known and parameter.requires_grad]

    def _objective(self, run_training_step: Callable[[], Tensor | None], vectors: Tensor) -> tuple[Tensor, Tensor]:
        """The loss that a subclass's `training_step` returns for the one vector, and its gradient."""
        load_vector(self.net, vectors[0])
        self.zero_grad()
        loss = run_training_step()
        if self._plain_loss is not None:  # The subclass called `super` but returned nothing with a gradient.
            with torch.enable_grad():
                self._plain_loss.backward()
            loss, self._plain_loss = self._plain_loss.detach(), None
        if loss is None:
            raise _StepSkippedError
        parameters, extra = searched(self.net).values(), self._extra_parameters()
        if all(parameter.grad is None for parameter in (*parameters, *extra)):
            raise ValueError(f"the loss that {type(self).__name__}.training_step returned has no gradient")
        for gradient in (parameter.grad for parameter in extra if parameter.grad is not None):
            if self._engine._rule is self._own_rule:
                raise ValueError('parameters outside net need a torch optimiser, such as optimizer="adamw"')
            if self.trainer.world_size > 1:
                gradient.copy_(ranks.mean(gradient))
        pieces = [torch.zeros_like(parameter) if parameter.grad is None else parameter.grad for parameter in parameters]
        return loss.reshape(1), torch.cat([piece.reshape(-1) for piece in pieces])[None]


def _share_of_first(rate: Callable[[int], float], step: int) -> float:
    return rate(step) / rate(0)
