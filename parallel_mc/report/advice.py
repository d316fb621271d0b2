"""Advises a user whose evaluations are slow to state their cost."""

from __future__ import annotations

from typing import Any

import numpy as np

COSTLY_SECONDS = 1e-3  # Below this time for one evaluation, an emulator's own work outweighs the calls that it saves.


def cost_advice(problem: dict[str, Any], method: str, ranks: dict[str, Any], rounds: dict[str, Any]) -> list[str]:
    """Return the advice, or nothing, for a run that has no cost. The arguments are as the run's file has them."""
    if "domain" not in problem or method == "merge":
        return []
    seconds = evaluation_seconds(ranks, rounds)
    if seconds <= COSTLY_SECONDS:
        return []
    cost = f"{float(f'{seconds:.2g}'):g}"
    return [
        f"one evaluation took about {cost} s. With --cost {cost}, or cost={cost} in Python, the method auto spends "
        "time of its own to save evaluations"
    ]


def evaluation_seconds(ranks: dict[str, Any], rounds: dict[str, Any]) -> float:
    """Estimate the time of one evaluation by the lesser of two upper bounds.

    The ranks' busy time includes the training on rank 0. The time of a round includes the waits of idle ranks.
    """
    by_ranks = ranks["busy_seconds"].sum() / max(ranks["evals"].sum(), 1)
    evals = np.maximum(rounds["evals"], 1)
    each = rounds["seconds"] / evals * (ranks["rank"].max() + 1)
    # The median over evaluations ignores a short round in which a library was loaded or a function compiled.
    order = np.argsort(each)
    by_rounds = each[order][np.searchsorted(np.cumsum(evals[order]), evals.sum() / 2)]
    return float(min(by_ranks, by_rounds))
