"""The questions that a stochastic process must answer for the measures to be defined on it."""

from __future__ import annotations

from typing import NoReturn, Protocol

from srn.errors import ModelError
from srn.markov.estimate import Estimate, Goal
from srn.measures.states import Reward, Space
from srn.measures.visible import VisibleSpace
from srn.runtime.kernels import Floats, Mask


class Distribution(Protocol):
    """A random quantity that is not negative. Each tail is computed for itself, so that both stay accurate."""

    def below(self, points: Floats, goal: Goal, /) -> Estimate: ...
    def above(self, points: Floats, goal: Goal, /) -> Estimate: ...
    def density(self, points: Floats, goal: Goal, /) -> Estimate: ...
    def limits(self, goal: Goal) -> tuple[Estimate, Estimate]: ...
    def typical(self) -> float: ...


class Process:
    """The base refuses everything; each kind of process overrides what it has a method for."""

    kind = "stochastic"
    ways_on = "approximate its delays with --phases N, or use srn simulate"
    default_tol = 1e-8
    #: Whether there is a method for w, without which the u/p/w table leaves out w and v.
    weighs_lifetimes = True

    def __init__(self, space: Space) -> None:
        self.space = space
        self.visible = VisibleSpace(space)
        self.levels = self.visible.levels

    def refuse(self, what: str) -> NoReturn:
        raise ModelError(f"there is no exact method for {what} of a {self.kind} net; {self.ways_on}")

    def probabilities(self, time: float | None, goal: Goal) -> Floats:
        """The probability of each state at a time, or in the long run. These are for pictures, and have no errors."""
        self.refuse("the probabilities of all markings")

    def steady(self, reward: Reward, goal: Goal) -> Estimate:
        self.refuse("the steady state")

    def leaving_rate(self, states: Mask, goal: Goal) -> Estimate:
        """How often, in the long run, the process goes from one of these states to another state."""
        self.refuse("the steady state")

    def transient(self, reward: Reward, times: Floats, cumulative: bool, goal: Goal) -> Estimate:
        """The expected reward rate at some finite times, or with `cumulative` the reward up to them."""
        self.refuse("the transient measures")

    def total(self, reward: Reward, stop: Mask, goal: Goal) -> Estimate:
        """The expected reward until a state of `stop` is entered."""
        self.refuse("the means up to failure")

    def ends_in(self, states: Mask, stop: Mask, goal: Goal) -> Estimate:
        """The probability that the first state of `stop` to be entered is one of `states`."""
        self.refuse("the probabilities of levels")

    def lifetime_ending_in(self, states: Mask, goal: Goal) -> Estimate:
        """E[lifetime; the first failure is one of `states`]."""
        self.refuse("the measures w and v")

    def lifetime(self) -> Distribution:
        self.refuse("the lifetime's distribution")

    def total_distribution(self, reward: Reward) -> Distribution:
        self.refuse("the distribution of the reward until failure")

    def total_moment(self, reward: Reward, order: int, goal: Goal) -> Estimate:
        self.refuse("the moments of the reward until failure")

    def require_rates(self, reward: Reward, signed: bool = False, among: Mask | None = None) -> Floats:
        """The rates of a reward whose distribution is wanted. Impulses, and negative rates, are refused by name."""
        if reward.impulses:
            raise ModelError(
                f"{reward.name} has an impulse, fires({next(iter(reward.impulses))}), and this measure takes only "
                "reward rates; the means take impulses, and srn simulate estimates distributions with them"
            )
        negative = reward.rates < 0 if among is None else (reward.rates < 0) & among
        if not signed and negative.any():
            where = self.space.describe(int(negative.argmax()))
            raise ModelError(f"{reward.name} is negative in {where}, and this measure needs rates of 0 or more")
        return reward.rates
