"""How a model is built: the options of `Net.build`, kept so that a study can build it again for other parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from srn.markov.estimate import Goal
from srn.measures.approximate import Comparison
from srn.measures.building import Approximation, build_process
from srn.net.binding import BoundNet
from srn.reachability.explorer import DEFAULT_MAX_STATES, Explore, check_max_states, explore

if TYPE_CHECKING:
    from srn.measures.model import Measures

Model = TypeVar("Model", bound="Measures")


@dataclass(frozen=True)
class Recipe:
    max_states: int = DEFAULT_MAX_STATES
    phases: int | None = None
    time_step: float | None = None
    tol: float | None = None
    atol: float | None = None
    method: str | None = None

    def __post_init__(self) -> None:
        # A wrong option should not wait for the exploration.
        check_max_states(self.max_states)
        Approximation(self.phases, self.time_step)
        Goal().changed(self.tol, self.atol, self.method)

    def build(self, kind: type[Model], net: BoundNet, explorer: Explore = explore) -> Model:
        def model(wanted: Approximation, is_main: bool = False) -> Model:
            process, used = build_process(net, self.max_states, wanted, explorer if is_main else explore)
            comparison = Comparison(used, model) if is_main and used != Approximation() else None
            built = kind(
                process, Goal(process.dynamics.default_tol).changed(self.tol, self.atol, self.method), comparison
            )
            built._recipe = self
            return built

        return model(Approximation(self.phases, self.time_step), is_main=True)
