"""`Profile`: the frequency and step metrics and the roots of a stage or a chain, in one result."""

from dataclasses import asdict, astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fixfilt.fixed.datapath import Datapath
from fixfilt.response.characteristics import Characteristics, characteristics
from fixfilt.response.frequency import Response, Version
from fixfilt.response.stage import Roots
from fixfilt.response.step import Transient, transient
from fixfilt.result import Result
from fixfilt.text import aligned, roots_text


@dataclass(frozen=True)
class ResponsePoint:
    """The response at one frequency, in hertz. Delays are in seconds."""

    frequency: float
    magnitude: float
    magnitude_db: float
    phase_degrees: float
    phase_delay: float
    group_delay: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Profile(Result):
    """The metrics of a linear response. `Design.profile` gives one; it prints as tables.

    Attributes:
        version: Whose coefficients it describes: "analog", "ideal" or "quantized".
        stage: The stage that it describes, counted from 1, or None for the whole chain.
        characteristics: Cutoffs, peak, nulls, stopband gain and group delay.
        transient: The step's overshoot, rise time and settling time.
        roots: The zeros and poles of each stage, by its number.
        points: Magnitude, phase and delays at each frequency that `at` asked for.
        step: As many samples of the step response as `samples` asked for.
        impulse: As many samples of the impulse response.

    Example:
        >>> design = fixfilt.create({"type": "lpf1", "alpha": 0.5}, sample_rate=1000, input="s8/7")
        >>> profile = design.profile(at=[250], samples=3)
        >>> round(profile.characteristics.cutoffs[0], 1), profile.transient.settling_time
        (115.0, 0.006)
        >>> round(profile.points[0].magnitude_db, 2), profile.impulse
        (-6.99, (0.5, 0.25, 0.125))
    """

    version: Version
    stage: int | None
    characteristics: Characteristics
    transient: Transient
    roots: dict[int, Roots]
    points: tuple[ResponsePoint, ...]
    step: tuple[float, ...]
    impulse: tuple[float, ...]

    def as_dict(self) -> dict[str, Any]:
        """Everything as plain data: what `fixfilt analyze --json` gives under "response"."""
        return {
            "version": self.version,
            "stage": self.stage,
            **self.characteristics.as_dict(),
            "transient": self.transient.as_dict(),
            "roots": [{"stage": n, **roots.as_dict()} for n, roots in self.roots.items()],
            "points": [asdict(point) for point in self.points],
            "step": list(self.step),
            "impulse": list(self.impulse),
        }

    def lines(self) -> list[str]:
        """The metrics and roots as text, then a table each of the points and of the samples."""
        subject = "the chain" if self.stage is None else f"stage {self.stage}"
        rows = self.characteristics.rows() + self.transient.rows() + self._root_rows()
        parts = [f"{self.version} response of {subject}\n{aligned(rows)}"]
        if self.points:
            table = [["Hz", "gain", "dB", "phase, °", "phase delay, s", "group delay, s"]]
            for point in self.points:
                table.append([f"{value + 0.0:.6g}" for value in astuple(point)])  # Never "-0".
            parts.append(aligned(table))
        if self.step:
            table = [["n", "impulse", "step"]]
            for n, (impulse, step) in enumerate(zip(self.impulse, self.step, strict=True)):
                table.append([str(n), f"{impulse:.8g}", f"{step:.8g}"])
            parts.append(aligned(table))
        return "\n\n".join(parts).splitlines()

    def _root_rows(self) -> list[tuple[str, str]]:
        rows = []
        for number, roots in self.roots.items():
            unit = "z" if roots.plane == "z" else "rad/s"
            if roots.zeros:
                rows.append((f"stage {number} zeros, {unit}", roots_text(roots.zeros)))
            if roots.poles:
                rows.append((f"stage {number} poles, {unit}", roots_text(roots.poles)))
            for frequency, damping in roots.resonances:
                text = f"{frequency:.6g} Hz, damping {damping:.6g}, Q {0.5 / damping:.6g}"
                rows.append((f"stage {number} pole pair", text))
        return rows


def _points(response: Response, frequencies: ArrayLike) -> tuple[ResponsePoint, ...]:
    f = np.ravel(frequencies)
    columns = (
        f,
        response.magnitude(f),
        response.magnitude_db(f),
        np.degrees(response.phase(f)).round(12),
        response.phase_delay(f),
        response.group_delay(f),
    )
    return tuple(ResponsePoint(*map(float, row)) for row in zip(*columns, strict=True))


def profile(
    datapath: Datapath,
    *,
    stage: int | None = None,
    version: Version = "quantized",
    at: ArrayLike = (),
    samples: int = 0,
) -> Profile:
    """The metrics, poles and zeros of the chain or of one `stage`.

    Gain, phase and delays are added for the frequencies `at` (in hertz), and the first `samples`
    of the step and impulse responses.
    """
    response = Response.of(datapath, version, stage)
    return Profile(
        version=version,
        stage=stage,
        points=_points(response, at),
        characteristics=characteristics(response),
        transient=transient(response),
        roots=dict(enumerate(response.roots(), stage or 1)),
        step=tuple(response.step(samples).tolist()) if samples else (),
        impulse=tuple(response.impulse(samples).tolist()) if samples else (),
    )
