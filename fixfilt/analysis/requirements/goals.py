"""Every number that a spec states for its frequency response, with the way to measure it.

Sizing measures these to design toward them, and the verdict to judge the finished design. Both read
the stages' quantized filters, which `declared` holds to the equations.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from fixfilt.analysis.requirements.check import Limit, RequirementCheck
from fixfilt.analysis.requirements.setting import RateChoice, Reading, worst_reading
from fixfilt.errors import InputError
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.linear import Band, Linear, scaled_bands
from fixfilt.fixed.requirement import Requirement
from fixfilt.fixed.target import Target
from fixfilt.response.difference import analog_distance, corrected_response_error
from fixfilt.response.frequency import Response
from fixfilt.response.mask import FLOAT_NOISE_DB, check_scheme
from fixfilt.response.transfer import exact_dc_gain
from fixfilt.response.whole_band import BandSet, WholeBand


@dataclass(frozen=True, kw_only=True)
class Goal:
    """A requirement before it is measured. The fields are those of `RequirementCheck`."""

    name: str
    stage: int | None = None
    asked: float | None
    limit: Limit
    slack: float = FLOAT_NOISE_DB
    binding: bool = True
    unit: str = "dB"
    stages: tuple[int, ...]
    """The numbers of the stages that have a part in it."""
    read: Callable[[RateChoice], Reading]

    @property
    def is_listed_when_met(self) -> bool:
        """A scheme's top of 0 dB is not a number that the spec states."""
        return self.name != "passband"

    def excess(self, value: float) -> float:
        """How far `value` lies on the wrong side of what was asked. Negative: on the right side."""
        if math.isnan(value):
            return math.inf
        difference = value - (self.asked or 0.0)
        if self.limit == "near":
            return abs(difference)
        return difference if self.limit == "at most" else -difference

    def check(self, datapath: Datapath, *, all_rates: bool = True) -> RequirementCheck:
        """Measure it on the design that it was listed for, or on one with other coefficients."""
        depends_on_rate = any(datapath.stages[number - 1].rates for number in self.stages)
        with np.errstate(all="ignore"):
            reading, rate = worst_reading(
                datapath, self.read, self.excess, all_rates and depends_on_rate
            )
        return RequirementCheck(
            name=self.name,
            stage=self.stage,
            asked=self.asked,
            got=float(reading.value) + 0.0,  # Adding zero turns -0.0 into 0.0.
            met=self.asked is None or bool(self.excess(reading.value) <= self.slack),
            binding=self.binding,
            limit=self.limit,
            slack=self.slack,
            unit=self.unit,
            frequency=reading.frequency,
            rate=rate if depends_on_rate else None,
        )


def _db(gain: float) -> float:
    return float(20 * np.log10(gain))


def _ripple(search: WholeBand, passbands: Sequence[Band]) -> Reading:
    lowest = search.lowest(passbands)
    highest = search.maximum(search.response.magnitude, BandSet(tuple(passbands)))
    return Reading(_db(highest.value) - _db(lowest.value))


def with_its_cic(
    filters: Sequence[Linear], rates: Sequence[float], index: int, cic: int | Linear | None
) -> tuple[list[Linear], float]:
    """The filter of one stage in series with its CIC, if any, at unity gain; and their input rate.

    `rates` are those into each of the chain's `filters`.
    """
    own = filters[index]
    if cic is None:
        return [own], rates[index]
    other = filters[cic - 1] if isinstance(cic, int) else cic
    unity = Linear(gain=1 / (exact_dc_gain([other]) or Fraction(1)))
    if other.up > 1:
        return [own, other, unity], rates[index]
    return [other, own, unity], rates[index] * other.down


def requirement_bands(requirement: Requirement, rate: float, nyquist: float) -> list[Band]:
    """In hertz, for a stage at `rate`. With its CIC, the response goes on up to `nyquist`."""
    bands = scaled_bands(requirement.bands, rate)
    return [(low, nyquist if low < high == rate / 2 else high) for low, high in bands]


def _edge(built: Response, ideal: Response, frequency: float) -> float:
    """Where `built` passes the ideal gain at `frequency`, nearest to there and in the same way."""
    level = float(ideal.magnitude(frequency))
    reach = min(frequency, ideal.nyquist - frequency)
    offsets = reach * np.geomspace(1e-9, 1e9, 721)
    f = np.unique(np.clip(np.r_[frequency - offsets, frequency + offsets], 0, ideal.nyquist))
    below, above = ideal.magnitude(frequency + reach * np.array([-1e-7, 1e-7]))
    sign = 1 if above > below else -1
    excess = sign * (built.magnitude(f) - level)
    (crossings,) = np.nonzero((excess[:-1] <= 0) & (excess[1:] > 0))
    if not len(crossings):
        return math.nan
    nearest = crossings[np.abs(f[crossings] - frequency).argmin()]
    f = np.linspace(f[nearest], f[nearest + 1], 257)
    return float(f[np.abs(built.magnitude(f) - level).argmin()])


def _read_requirement(index: int, requirement: Requirement, choice: RateChoice) -> Reading:
    rate = choice.stage_rates[index]
    filters = with_its_cic(choice.quantized, choice.stage_rates, index, requirement.cic)
    search = WholeBand(*filters, coarse=choice.coarse)
    bands = requirement_bands(requirement, rate, search.response.nyquist)
    low, high = bands[0]
    match requirement.quantity:
        case "ripple":
            return _ripple(search, bands)
        case "attenuation":
            highest = search.highest(bands)
            return Reading(-_db(highest.value), highest.frequency)
        case "gain":
            return Reading(float(search.response.magnitude_db(low)), low)
        case "edge":
            return Reading(_edge(search.response, Response([choice.ideal[index]], rate), low))
        case "analog":
            analog = choice.datapath.stages[index].analog
            if analog is None:
                return Reading(math.nan)
            return Reading(*analog_distance(analog, choice.quantized[index], rate, high))


_LIMITS: dict[str, Limit] = {"ripple": "at most", "attenuation": "at least"}


def stage_goal(datapath: Datapath, number: int, requirement: Requirement) -> Goal:
    asked, slack, unit = requirement.asked, requirement.slack + FLOAT_NOISE_DB, "dB"
    if requirement.quantity == "edge":
        # At another run-time rate, the edge has moved with the stage's sample rate.
        asked = float(f"{requirement.bands[0][0] * datapath.stage_rates[number - 1]:.12g}")
        slack, unit = requirement.slack * asked, "Hz"
    cic = requirement.cic
    return Goal(
        name=requirement.name,
        stage=number,
        asked=asked,
        limit=_LIMITS.get(requirement.quantity, "near"),
        slack=slack,
        binding=requirement.binding,
        unit=unit,
        stages=(number, cic) if isinstance(cic, int) else (number,),
        read=partial(_read_requirement, number - 1, requirement),
    )


def _scheme_goals(number: int, stage: Stage) -> Iterator[Goal]:
    """The ripple counts down from 0 dB, or from a peak above that, which is a miss of its own."""
    scheme = stage.scheme
    assert scheme is not None

    def read(which: str, choice: RateChoice) -> Reading:
        check = check_scheme(choice.quantized[number - 1], scheme, choice.stage_rates[number - 1])
        if which == "passband":
            return Reading(-check.top.db, check.top.frequency)
        if which == "ripple_db":
            return Reading(scheme.ripple_db - check.ripple.db + max(0.0, -check.top.db))
        return Reading(scheme.attenuation_db + check.stopband.db, check.stopband.frequency)

    limits: tuple[tuple[str, float, Limit], ...] = (
        ("passband", 0.0, "at most"),
        ("ripple_db", scheme.ripple_db, "at most"),
        ("attenuation_db", scheme.attenuation_db, "at least"),
    )
    for name, asked, limit in limits:
        reader = partial(read, name)
        yield Goal(name=name, stage=number, asked=asked, limit=limit, stages=(number,), read=reader)


def _read_chain_ripple(choice: RateChoice) -> Reading:
    return _ripple(choice.chain, choice.passbands)


def _below_passband(choice: RateChoice, gain: float, frequency: float) -> Reading:
    search = choice.chain
    level = search.maximum(search.response.magnitude, BandSet(choice.passbands)).value
    return Reading(_db(level) - _db(gain), frequency)


def _read_alias_rejection(choice: RateChoice) -> Reading:
    if not choice.chain.changes_rate:  # A rate of 1, among those that can be set.
        return Reading(math.inf)
    return _below_passband(choice, *choice.chain.highest_alias(choice.passbands))


def _read_chain_attenuation(choice: RateChoice) -> Reading:
    stopbands = choice.datapath.target.stopbands(choice.chain.response.nyquist)
    if not stopbands:
        return _read_alias_rejection(choice)
    gain, frequency = choice.chain.highest(stopbands)
    if gain < 0:  # At this rate, the stopband lies past the highest Nyquist frequency.
        return Reading(math.inf)
    return _below_passband(choice, gain, frequency)


def _read_response_error(choice: RateChoice) -> Reading:
    rate = choice.datapath.sample_rate
    if not choice.coarse:
        return Reading(*corrected_response_error(choice.ideal, choice.quantized, rate))
    f = np.linspace(0, choice.chain.low_nyquist, 33)
    errors = np.abs(choice.chain.response.at(f) - Response(choice.ideal, rate).at(f))
    return Reading(errors.max() / math.prod(each.uncorrected_gain for each in choice.ideal))


def _all_stages(datapath: Datapath) -> tuple[int, ...]:
    return tuple(range(1, len(datapath.stages) + 1))


def response_error_goal(datapath: Datapath) -> Goal:
    """It binds only if the spec states it."""
    return Goal(
        name="max_response_error",
        asked=datapath.target.max_response_error,
        limit="at most",
        slack=0.0,
        binding=datapath.target.response_error_is_stated,
        unit="",
        stages=_all_stages(datapath),
        read=_read_response_error,
    )


def alias_goal(datapath: Datapath, asked: float | None = None) -> Goal:
    """How far the passband's aliases and images lie below it. It does not bind."""
    return Goal(
        name="attenuation_db",
        asked=asked,
        limit="at least",
        binding=False,
        stages=_all_stages(datapath),
        read=_read_alias_rejection,
    )


def response_goals(datapath: Datapath) -> list[Goal]:
    """Those of each stage, and then those of the chain."""
    goals: list[Goal] = []
    for number, stage in enumerate(datapath.stages, 1):
        if stage.scheme:
            goals += _scheme_goals(number, stage)
        stated = (each for each in stage.requirements if each.asked is not None)
        goals += [stage_goal(datapath, number, each) for each in stated]
    target = datapath.target
    chain = partial(Goal, stages=_all_stages(datapath))
    if target.ripple_db is not None:
        asked = target.ripple_db
        goals.append(chain(name="ripple_db", asked=asked, limit="at most", read=_read_chain_ripple))
    if target.attenuation_db is not None:
        asked, read = target.attenuation_db, _read_chain_attenuation
        goals.append(chain(name="attenuation_db", asked=asked, limit="at least", read=read))
    if target.response_error_is_stated:
        goals.append(response_error_goal(datapath))
    return goals


def check_bands(target: Target, filters: Sequence[Linear], sample_rate: Fraction) -> None:
    """Refuse a target whose bands a chain of these `filters` does not have."""
    chain = WholeBand(filters, sample_rate)
    low_nyquist, nyquist = chain.low_nyquist, chain.response.nyquist
    problem = None
    for low, high in target.passbands(low_nyquist):
        zone_ends = (low // low_nyquist + 1) * low_nyquist
        if high > min(zone_ends, nyquist) or low == high:
            problem = (
                f"`passband` reaches {high:.10g} Hz, and the chain's lowest rate is "
                f"{2 * low_nyquist:.10g} Hz. Keep it below {min(zone_ends, nyquist):.10g}."
            )
    if max(target.stopband, default=0) > nyquist:
        problem = (
            f"`stopband` is past Nyquist: the chain's highest rate is {2 * nyquist:.10g} Hz. "
            f"Use less than {nyquist:.10g}."
        )
    if target.attenuation_db is not None and not target.stopband and not chain.changes_rate:
        problem = (
            "`attenuation_db` needs `stopband` too, as this chain keeps its rate and so has no "
            "aliases. Add it, in hertz."
        )
    if problem:
        raise InputError(problem, ("[target]",))
