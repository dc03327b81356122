"""All that is linear about a stage or a chain, in one result to print."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fixfilt.fixed.datapath import Datapath, stage_index
from fixfilt.response.characteristics import Characteristics, characteristics
from fixfilt.response.frequency import Response, Roots, Version, filters_of
from fixfilt.response.step import Transient, transient
from fixfilt.result import Result
from fixfilt.text import aligned, roots_text


@dataclass(frozen=True)
class Point:
    """The response at one frequency. Delays are in seconds."""

    frequency: float
    magnitude: float
    magnitude_db: float
    phase_degrees: float
    phase_delay: float
    group_delay: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Profile(Result):
    """The linear behaviour of one `stage` (from 1), or of the whole chain if that is None."""

    version: Version
    stage: int | None
    characteristics: Characteristics
    transient: Transient
    roots: dict[int, Roots]
    """By stage."""
    points: tuple[Point, ...]
    step: tuple[float, ...]
    impulse: tuple[float, ...]

    def as_dict(self) -> dict[str, Any]:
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
        return str(self).splitlines()

    def __str__(self) -> str:
        rows = self.characteristics.rows() + self.transient.rows()
        for number, roots in self.roots.items():
            plane = "z" if roots.plane == "z" else "rad/s"
            rows += [
                (f"stage {number} {kind}, {plane}", roots_text(getattr(roots, kind)))
                for kind in ("zeros", "poles")
                if getattr(roots, kind)
            ]
            rows += [
                (f"stage {number} pole pair", f"{f:.6g} Hz, damping {d:.6g}, Q {0.5 / d:.6g}")
                for f, d in roots.resonances
            ]
        subject = "the chain" if self.stage is None else f"stage {self.stage}"
        parts = [f"{self.version} response of {subject}\n{aligned(rows)}"]
        if self.points:
            header = ("Hz", "gain", "dB", "phase, °", "phase delay, s", "group delay, s")
            figures = ([f"{v + 0.0:.6g}" for v in asdict(point).values()] for point in self.points)
            parts.append(aligned([header, *figures]))
        if self.step:
            samples = enumerate(zip(self.impulse, self.step, strict=True))
            figures = ([str(n), f"{impulse:.8g}", f"{step:.8g}"] for n, (impulse, step) in samples)
            parts.append(aligned([("n", "impulse", "step"), *figures]))
        return "\n\n".join(parts)


def response_of(
    datapath: Datapath, version: Version = "quantized", stage: int | None = None
) -> Response:
    """The response of the whole chain, or of one `stage`, counted from 1."""
    if stage is None:
        return Response.of(datapath, version)
    index = stage_index(stage, len(datapath.stages))
    return Response([filters_of(datapath, version)[index]], datapath.stage_rates[index])


def profile(
    datapath: Datapath,
    *,
    stage: int | None = None,
    version: Version = "quantized",
    at: Sequence[float] | float = (),
    samples: int = 0,
) -> Profile:
    """The characteristics, step figures, poles and zeros of the chain or of one `stage`.

    Gain, phase and delays are added for the frequencies `at` (in hertz), and the first `samples`
    of the step and impulse responses.
    """
    response = response_of(datapath, version, stage)
    f = np.ravel(at)
    functions = (response.magnitude, response.magnitude_db, response.phase)
    gain, decibels, phase = (function(f) for function in functions)
    columns = (
        gain,
        decibels,
        np.degrees(phase).round(12),
        response.phase_delay(f),
        response.group_delay(f),
    )
    return Profile(
        version=version,
        stage=stage,
        characteristics=characteristics(response),
        transient=transient(response),
        roots=dict(enumerate(response.roots(), stage or 1)),
        points=tuple(Point(*map(float, row)) for row in zip(f, *columns, strict=True)),
        step=tuple(response.step(samples).tolist()) if samples else (),
        impulse=tuple(response.impulse(samples).tolist()) if samples else (),
    )
