"""What to change in a spec so that it meets a requirement on its response.

A remedy is tried before it is named: the stages are designed again with the changed keys, their
coefficients are rounded, and the requirement is measured. If the filter as designed meets it, only
longer coefficients are tried. Otherwise each stage that has a part in it offers changes to its own
keys, of growing strength. If none helps, the remedy says what the design can give as it is.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from fixfilt.analysis.requirements.check import RequirementCheck
from fixfilt.analysis.requirements.goals import Goal, alias_goal, response_goals
from fixfilt.design.catalogue import STAGE_TYPES, parse_stage
from fixfilt.design.filters.cic import CicDecimator, CicInterpolator, CicSpec
from fixfilt.design.filters.classical import Classical
from fixfilt.design.filters.compensator import CicCompensator
from fixfilt.design.schema import stated_keys
from fixfilt.design.spec import Spec, target_keys
from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_CIC_ORDER
from fixfilt.fixed.rewrite import with_ideal_coefficients
from fixfilt.sizing.chain import ChainBuilder
from fixfilt.sizing.coefficients.budget import build_within_tolerance
from fixfilt.text import listed, upper_text

StageKeyTable = dict[str, Any]

_MORE_BITS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32)
_MORE_ORDERS = 12
_MOST_TRIALS = 32
_LEAST_PROGRESS = 0.02  # of the shortfall: a stronger change that gains less ends its series.
_BISECTIONS = 10


class _Edit(NamedTuple):
    """A change to the spec, in words and as the stages that result."""

    text: str
    stages: list[StageKeyTable]


def _tables(datapath: Datapath) -> list[StageKeyTable] | None:
    """The stages as their spec gave them. None if the design does not know."""
    if any(stage.keys is None for stage in datapath.stages):
        return None
    try:  # The keys may come from a lock file.
        stages = [parse_stage({**(s.keys or {}), "type": s.type}) for s in datapath.stages]
    except InputError:
        return None
    return [stated_keys(stage) | {"type": stage.type} for stage in stages]


def _redesigned(datapath: Datapath, stages: list[StageKeyTable]) -> Datapath | None:
    """With these stages, and no formats for its signals. None if it cannot be built."""
    try:
        spec = Spec(
            sample_rate=datapath.sample_rate,
            input="pdm" if datapath.pdm else datapath.input,
            output=datapath.output,
            stage=tuple(stages),
            target=target_keys(datapath.target),
        )
        chain = ChainBuilder(spec)
        build_within_tolerance(chain)
        return chain.widest()
    except InputError:
        return None


def _value_text(value: Any) -> str:
    return f'"{value}"' if isinstance(value, str) else f"{value:.6g}"


def _setting(tables: list[StageKeyTable], number: int, **keys: Any) -> _Edit:
    changed = [table | keys if n == number else table for n, table in enumerate(tables, 1)]
    text = " and ".join(f"{key} = {_value_text(value)}" for key, value in keys.items())
    return _Edit(f"In stage {number}, {text}", changed)


def _removal(tables: list[StageKeyTable], number: int, *keys: str) -> _Edit:
    present = [key for key in keys if key in tables[number - 1]]
    edit = _setting(tables, number, **dict.fromkeys(present, 0))
    for key in present:
        del edit.stages[number - 1][key]
    names = " and ".join(f"`{key}`" for key in present)
    return edit._replace(text=f"In stage {number}, leaving out {names}")


def longer_coefficients(
    datapath: Datapath, accept: Callable[[Datapath], bool], among: tuple[int, ...] = ()
) -> tuple[str, Datapath] | None:
    """The stated `coefficients` with so many more fraction bits that `accept` is content."""
    tables = _tables(datapath) or []
    stated = {
        n: Format.parse(table["coefficients"])
        for n, table in enumerate(tables, 1)
        if "coefficients" in table and (n in among or not among)
    }
    for more in _MORE_BITS if stated else ():
        wider = {n: f"{str(f)[0]}{f.word + more}/{f.frac + more}" for n, f in stated.items()}
        stages = tables
        for n, format in wider.items():
            stages = _setting(stages, n, coefficients=format).stages
        trial = _redesigned(datapath, stages)
        if trial is not None and accept(trial):
            texts = []
            for format in dict.fromkeys(wider.values()):
                numbers = [str(n) for n in wider if wider[n] == format]
                texts.append(f'stage {listed(numbers, 8)}, coefficients = "{format}"')
            return f"In {', and in '.join(texts)}", trial
    return None


def _type_of(table: StageKeyTable) -> type:
    return STAGE_TYPES[table["type"]]


def _series_for_attenuation(
    datapath: Datapath, tables: list[StageKeyTable], number: int, asked: float, got: float
) -> Iterator[Iterator[_Edit]]:
    table = tables[number - 1]
    kind = _type_of(table)
    if issubclass(kind, CicSpec):
        # A CIC's rejection in dB is in proportion to its order.
        first = max(table["order"] + 1, round(table["order"] * asked / max(got, 1)))
        orders = range(min(first, MAX_CIC_ORDER), MAX_CIC_ORDER + 1)
        yield (_setting(tables, number, order=order) for order in orders)
    if "attenuation_db" in table:
        deeper = math.ceil(table["attenuation_db"] + asked - got)
        yield (_setting(tables, number, attenuation_db=deeper + more) for more in (0, 3, 10))
    if issubclass(kind, Classical) and "order" in table:
        orders = range(table["order"] + 1, table["order"] + _MORE_ORDERS + 1)
        yield (_setting(tables, number, order=order) for order in orders)
    target = datapath.target
    takes_edges = issubclass(kind, CicCompensator) or "stopband" in table
    if takes_edges and len(target.passband) == 1 and len(target.stopband) < 2:
        # With no stated stopband, the first alias of the passband is where it must start.
        lowest_rate = float(min(datapath.stage_rates))
        (edge,) = target.stopband or (lowest_rate - target.passband[0],)
        deeper = math.ceil(asked + 0.5)
        yield iter([_setting(tables, number, stopband=edge, attenuation_db=deeper)])


def _series_for_ripple(
    datapath: Datapath, tables: list[StageKeyTable], number: int, asked: float
) -> Iterator[Iterator[_Edit]]:
    table = tables[number - 1]
    kind = _type_of(table)
    passband = datapath.target.passband
    if issubclass(kind, CicCompensator) and "order" in table:
        yield iter([_removal(tables, number, "order", "rate", "delay")])
    if issubclass(kind, CicCompensator) and "length" in table:
        yield iter([_removal(tables, number, "length")])
    if issubclass(kind, CicCompensator) or "ripple_db" in table:
        edge = {}
        if len(passband) == 1 and table.get("passband", passband[0]) != passband[0]:
            edge = {"passband": passband[0]}
        ripples = (float(f"{asked / times:.2g}") for times in (1, 2, 4, 8))
        lower = (each for each in ripples if edge or each < table.get("ripple_db", math.inf))
        yield (_setting(tables, number, **edge, ripple_db=each) for each in lower)
    if issubclass(kind, Classical) and "order" in table:
        orders = range(table["order"] + 1, table["order"] + _MORE_ORDERS + 1)
        yield (_setting(tables, number, order=order) for order in orders)
    has_compensator = any(issubclass(_type_of(each), CicCompensator) for each in tables)
    if kind in (CicDecimator, CicInterpolator) and not has_compensator:
        place, side = (number, "after") if kind is CicDecimator else (number - 1, "before")
        stages = [*tables[:place], {"type": CicCompensator.type}, *tables[place:]]
        yield iter([_Edit(f"A `cic_compensator` stage {side} stage {number}", stages)])


def _series(
    datapath: Datapath, tables: list[StageKeyTable], goal: Goal, got: float
) -> Iterator[Iterator[_Edit]]:
    """Runs of changes, each stronger than the last. None eases the requirement itself."""
    assert goal.asked is not None
    for number in sorted(goal.stages):
        if goal.name == "attenuation_db" and math.isfinite(got):
            runs = _series_for_attenuation(datapath, tables, number, goal.asked, got)
        elif goal.name == "ripple_db":
            runs = _series_for_ripple(datapath, tables, number, goal.asked)
        else:
            continue
        for run in runs:
            own = tables[number - 1].get(goal.name)
            is_own = number == goal.stage
            yield (e for e in run if not is_own or e.stages[number - 1].get(goal.name) == own)


def _check_of(trial: Datapath, goal: Goal) -> RequirementCheck:
    """The requirement that corresponds to `goal`, measured on a changed design."""
    same = (g for g in response_goals(trial) if (g.name, g.stage) == (goal.name, goal.stage))
    found = next((g for g in same if g.asked == goal.asked), None)
    return (found or alias_goal(trial, goal.asked)).check(trial)


def _binding_misses(datapath: Datapath) -> int:
    return sum(not goal.check(datapath).met for goal in response_goals(datapath) if goal.binding)


def _changed_keys(
    datapath: Datapath, tables: list[StageKeyTable], goal: Goal, got: float
) -> tuple[str, RequirementCheck] | None:
    trials = 0
    misses_now = _binding_misses(datapath) - goal.binding
    for run in _series(datapath, tables, goal, got):
        shortfall = goal.excess(got)
        for edit in run:
            trials += 1
            trial = _redesigned(datapath, edit.stages) if trials <= _MOST_TRIALS else None
            if trial is None:
                break
            found = _check_of(trial, goal)
            if found.met and _binding_misses(trial) <= misses_now:
                return edit.text, found
            if goal.excess(found.got) > shortfall * (1 - _LEAST_PROGRESS):
                break
            shortfall = goal.excess(found.got)
    return None


def _easier_edge(datapath: Datapath, goal: Goal) -> str | None:
    """For a low-pass or high-pass target, the edge at which the design meets it as it is."""
    target = datapath.target
    moves_stopband = goal.name == "attenuation_db" and bool(target.stopband)
    key = "stopband" if moves_stopband else "passband"
    edges = getattr(target, key)
    has_one_transition = len(target.passband) == 1 and len(target.stopband) < 2
    if goal.stage or goal.name not in ("ripple_db", "attenuation_db") or not has_one_transition:
        return None
    is_lowpass = (target.stopband or (math.inf,)) > target.passband
    moves_up = moves_stopband == is_lowpass

    def is_met(edge: float) -> bool:
        return goal.check(replace(datapath, target=replace(target, **{key: (edge,)}))).met  # type: ignore[arg-type]

    missed = edges[0]
    rate = max(datapath.stage_rates) if moves_stopband else min(datapath.stage_rates)
    met = 0.499 * float(rate) if moves_up else missed / 1000
    if (moves_up and met <= missed) or not is_met(met):
        return None
    for _ in range(_BISECTIONS):
        middle = math.sqrt(met * missed)
        met, missed = (middle, missed) if is_met(middle) else (met, middle)
    rounded = float(upper_text(met)) if moves_up else -float(upper_text(-met))
    return f"As it is, the design meets that with {key} = {rounded:.6g} in [target]."


def remedy_for(datapath: Datapath, goal: Goal, missed: RequirementCheck) -> str:
    """Sentences that say how the spec could meet `goal`."""
    ideal = goal.check(with_ideal_coefficients(datapath, goal.stages))
    if ideal.met:
        wider = longer_coefficients(datapath, lambda t: _check_of(t, goal).met, goal.stages)
        if wider is None:
            return "The coefficients are too short: leave `coefficients` out, and build again."
        reached = _check_of(wider[1], goal).value_text
        return f"{wider[0]} reaches {reached}. Or leave `coefficients` out."
    tables = _tables(datapath)
    if changed := tables and _changed_keys(datapath, tables, goal, ideal.got):
        return f"{changed[0]} reaches {changed[1].value_text}."
    if tables and any("coefficients" in table for table in tables):
        opened = [{k: v for k, v in table.items() if k != "coefficients"} for table in tables]
        if changed := _changed_keys(datapath, opened, goal, ideal.got):
            return f"{changed[0]} reaches {changed[1].value_text}, with `coefficients` left out."
    sentences = [_easier_edge(datapath, goal)]
    if missed.rate is not None and goal.check(datapath, all_rates=False).met:
        sentences.append(f"It is met at rate {datapath.present_rate}: narrow `rates`.")
    if math.isfinite(missed.got) and goal.limit != "near":
        can_give = replace(missed, unit="").value_text
        change = "a sharper filter" if goal.limit == "at least" else "a flatter filter"
        sentences.append(f"Use {change}, or ask for {goal.name} = {can_give}.")
    return " ".join(filter(None, sentences)) or "Move the stage's frequencies or change its order."
