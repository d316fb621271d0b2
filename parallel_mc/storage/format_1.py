"""Reads the state of format 1, which stored every class by its name, as the durable records of format 2.

Training under way is left out. The fields of each class are listed in tests/fixtures/v1.records.json.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .codec import build_record
from .format_2 import from_format_2

Fields = dict[str, Any]

TRAINER = object()  # This stands for a trainer until the state that held it is read.


def from_format_1(name: str, fields: Fields) -> Any:
    if name not in KINDS:  # This is a trainer, or something that only trainers held.
        return TRAINER
    if name == "Round" and not fields["plan"].counts:
        return None
    for old, new in RENAMED.get(name, {}).items():
        fields[new] = fields.pop(old)
    for change in CHANGES.get(name, ()):
        change(fields)
    return from_format_2(KINDS[name], fields)


def _form(fields: Fields) -> None:
    edges = fields.pop("edges")
    fields["collectors"] = (build_record("histograms", {"edges": edges}),) if edges else ()


def _bins(fields: Fields) -> None:
    sums, spreads = fields.pop("bins"), fields.pop("bin_spreads")
    fields["collected"] = {} if sums is None else {"histograms": {"sums": sums, "spreads": spreads}}


def _estimate(fields: Fields) -> None:
    replicates = fields["parts"].shape[1]
    fields["points"] = _point_set(replicates if replicates > 1 else 0, 0, paired=False)
    if fields["bins"] is not None:  # Each replicate held an estimate of its own, not its share of their mean.
        fields["bins"] = fields["bins"] / replicates


def _plan(fields: Fields) -> None:
    fields["points"] = _point_set(fields.pop("replicates"), fields.pop("family", 0), fields.pop("paired"))


def _point_set(replicates: int, key: int, paired: bool) -> Any:
    if replicates:
        return build_record("sobol", {"copies": replicates, "key": key})
    return build_record("paired" if paired else "random", {})


def _integral_state(fields: Fields) -> None:
    fields["owes_training"] = fields.pop("trainer") is TRAINER and not fields["done"]
    del fields["allowance"]
    notes = fields["notes"]
    if "chosen" in notes:  # A remark in brackets told a sampler from its siblings.
        notes["chosen"] = notes["chosen"].partition(" (")[0]
    fields["is_unsure"] = notes.pop("peak_search_cut_short", False)


KINDS = {
    "Form": "form",
    "Estimate": "estimate",
    "Goal": "goal",
    "TermSums": "term_sums",
    "RankBook": "rank_statistics",
    "RoundRow": "round_row",
    "Run": "run",
    "Tally": "tally",
    "Tree": "tree",
    "Round": "round",
    "Design": "design",
    "ChannelMix": "channels",
    "Campaign": "integral_state",
    "Nets": "nets",
    "AxisMap": "axis_map",
    "Boxes": "boxes",
    "Cones": "cones",
    "Gaussians": "gaussians",
    "GaussianMixture": "gaussian_mixture",
    "Grid": "grid",
    "MapMixture": "map_mixture",
    "Ridge": "ridge",
    "Radial": "radial",
    "Cube": "cube",
    "Window": "window",
    "Groups": "groups",
    "Load": "load",
    "Stage": "stage",
    "Copies": "copies",
    "SplitPlan": "split_plan",
    "WalkPlan": "walk_plan",
    "Journey": "walk_state",
    "NestedPlan": "nested_plan",
    "ChannelDesign": "design",
}
RENAMED = {
    "Run": {"book": "ranks"},
    "Estimate": {"leak": "rare_chance"},
    "ChannelMix": {"leak": "escape"},
    "Nets": {"family": "key"},
    "Campaign": {"witnesses": "references"},
}
CHANGES: dict[str, tuple[Callable[[Fields], None], ...]] = {
    "Form": (_form,),
    "Tally": (_bins,),
    "Estimate": (_estimate, _bins),
    "Campaign": (_integral_state,),
    **dict.fromkeys(("Design", "ChannelDesign", "NestedPlan", "SplitPlan", "WalkPlan"), (_plan,)),
}
