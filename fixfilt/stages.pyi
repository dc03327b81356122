# Written by `python -m tests.design.stage_reference`. Do not edit.
# A field has the type of its parsed value. These constructors have the types that may be given.

from collections.abc import Iterable
from typing import Literal

from fixfilt.arguments import ComplexNumber, Flag, Number, NumberPair
from fixfilt.design.filters import analog, biquad, cic, classical, compensator, equalizer, fir, lpf
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import Overflow, Rounding

class Allpass(equalizer.Allpass):
    def __init__(
        self,
        *,
        frequency: Number,
        order: Number = 2,
        q: Number | None = None,
        bandwidth: Number | None = None,
        octaves: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Analog(analog.Analog):
    def __init__(
        self,
        *,
        numerator: Iterable[Number] | None = None,
        denominator: Iterable[Number] | None = None,
        zeros: Iterable[ComplexNumber] | None = None,
        poles: Iterable[ComplexNumber] | None = None,
        gain: Number | None = None,
        method: Literal["bilinear", "backward", "fitted"] = "bilinear",
        match_up_to: Number | None = None,
        prewarp_frequency: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Bandpass(classical.Bandpass):
    def __init__(
        self,
        *,
        cutoff: NumberPair | None = None,
        frequency: Number | None = None,
        q: Number | None = None,
        bandwidth: Number | None = None,
        octaves: Number | None = None,
        passband: NumberPair | None = None,
        stopband: NumberPair | None = None,
        family: Literal[
            "butterworth", "chebyshev1", "chebyshev2", "elliptic", "bessel"
        ] = "butterworth",
        order: Number | None = None,
        ripple_db: Number | None = None,
        attenuation_db: Number | None = None,
        norm: Literal["mag", "phase", "delay"] | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Bandstop(classical.Bandstop):
    def __init__(
        self,
        *,
        cutoff: NumberPair | None = None,
        frequency: Number | None = None,
        q: Number | None = None,
        bandwidth: Number | None = None,
        octaves: Number | None = None,
        passband: NumberPair | None = None,
        stopband: NumberPair | None = None,
        family: Literal[
            "butterworth", "chebyshev1", "chebyshev2", "elliptic", "bessel"
        ] = "butterworth",
        order: Number | None = None,
        ripple_db: Number | None = None,
        attenuation_db: Number | None = None,
        norm: Literal["mag", "phase", "delay"] | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Biquad(biquad.Biquad):
    def __init__(
        self,
        *,
        sos: Iterable[Number] | Iterable[Iterable[Number]] | None = None,
        gains: Number | Iterable[Number] | None = None,
        b: Number | Iterable[Number] | None = None,
        a: Number | Iterable[Number] | None = None,
        zeros: Iterable[ComplexNumber] | None = None,
        poles: Iterable[ComplexNumber] | None = None,
        gain: Number | None = None,
        cmsis_q15: Iterable[Number] | Iterable[Iterable[Number]] | None = None,
        cmsis_q31: Iterable[Number] | Iterable[Iterable[Number]] | None = None,
        cmsis_f32: Iterable[Number] | Iterable[Iterable[Number]] | None = None,
        post_shift: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class CicCompensator(compensator.CicCompensator):
    def __init__(
        self,
        *,
        kind: Literal["fir", "biquad"] = "fir",
        passband: Number | None = None,
        ripple_db: Number = 0.1,
        length: Number | None = None,
        stopband: Number | None = None,
        attenuation_db: Number | None = None,
        order: Number | None = None,
        rate: Number | None = None,
        delay: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class CicDecimator(cic.CicDecimator):
    def __init__(
        self,
        *,
        order: Number,
        rate: Number,
        prune: Flag | Literal["unbiased"] = False,
        delay: Number = 1,
        gain: Literal["exact", "shift", "none"] = "exact",
        rates: Iterable[Number] | str | None = None,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class CicInterpolator(cic.CicInterpolator):
    def __init__(
        self,
        *,
        order: Number,
        rate: Number,
        delay: Number = 1,
        gain: Literal["exact", "shift", "none"] = "exact",
        rates: Iterable[Number] | str | None = None,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class DcBlocker(lpf.DcBlocker):
    def __init__(
        self,
        *,
        alpha: Number | None = None,
        cutoff: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Decimate(fir.Decimate):
    def __init__(
        self,
        *,
        rate: Number,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Fir(fir.Fir):
    def __init__(
        self,
        *,
        taps: Iterable[Number],
        coefficients: Format | str | None = None,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Highpass(classical.Highpass):
    def __init__(
        self,
        *,
        cutoff: Number | None = None,
        frequency: Number | None = None,
        q: Number | None = None,
        passband: Number | None = None,
        stopband: Number | None = None,
        family: Literal[
            "butterworth", "chebyshev1", "chebyshev2", "elliptic", "bessel"
        ] = "butterworth",
        order: Number | None = None,
        ripple_db: Number | None = None,
        attenuation_db: Number | None = None,
        norm: Literal["mag", "phase", "delay"] | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Highshelf(equalizer.Highshelf):
    def __init__(
        self,
        *,
        frequency: Number,
        gain_db: Number,
        order: Number = 2,
        q: Number | None = None,
        slope: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Lowpass(classical.Lowpass):
    def __init__(
        self,
        *,
        cutoff: Number | None = None,
        frequency: Number | None = None,
        q: Number | None = None,
        passband: Number | None = None,
        stopband: Number | None = None,
        family: Literal[
            "butterworth", "chebyshev1", "chebyshev2", "elliptic", "bessel"
        ] = "butterworth",
        order: Number | None = None,
        ripple_db: Number | None = None,
        attenuation_db: Number | None = None,
        norm: Literal["mag", "phase", "delay"] | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Lowshelf(equalizer.Lowshelf):
    def __init__(
        self,
        *,
        frequency: Number,
        gain_db: Number,
        order: Number = 2,
        q: Number | None = None,
        slope: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Lpf1(lpf.Lpf1):
    def __init__(
        self,
        *,
        alpha: Number | None = None,
        frequency: Number | None = None,
        tau: Number | None = None,
        cutoff: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Lpf2(lpf.Lpf2):
    def __init__(
        self,
        *,
        alpha: Number | None = None,
        prewarp: Flag | None = None,
        frequency: Number | None = None,
        tau: Number | None = None,
        cutoff: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Lpf3(lpf.Lpf3):
    def __init__(
        self,
        *,
        alpha: Number | None = None,
        beta: Number | None = None,
        damping: Number | None = None,
        q: Number | None = None,
        frequency: Number | None = None,
        tau: Number | None = None,
        cutoff: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Lpf4(lpf.Lpf4):
    def __init__(
        self,
        *,
        alpha: Number | None = None,
        beta: Number | None = None,
        damping: Number | None = None,
        q: Number | None = None,
        prewarp: Flag | None = None,
        frequency: Number | None = None,
        tau: Number | None = None,
        cutoff: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Lpf5(lpf.Lpf5):
    def __init__(
        self,
        *,
        alpha1: Number | None = None,
        alpha: Number | None = None,
        prewarp: Flag | None = None,
        frequency: Number | None = None,
        tau: Number | None = None,
        cutoff: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Lpf6(lpf.Lpf6):
    def __init__(
        self,
        *,
        alpha: Number | None = None,
        beta: Number | None = None,
        prewarp: Flag | None = None,
        frequency: Number | None = None,
        tau: Number | None = None,
        cutoff: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Lpf7(lpf.Lpf7):
    def __init__(
        self,
        *,
        frequency: Number | None = None,
        stopband: Number | None = None,
        attenuation_db: Number | None = None,
        radius: Number | None = None,
        alpha: Number | None = None,
        beta: Number | None = None,
        k: Number | None = None,
        cutoff: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class MovingAverage(fir.MovingAverage):
    def __init__(
        self,
        *,
        length: Number,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Notch(equalizer.Notch):
    def __init__(
        self,
        *,
        frequency: Number,
        gain_db: Number | None = None,
        q_convention: Literal["denominator", "numerator", "symmetric"] = "denominator",
        q: Number | None = None,
        bandwidth: Number | None = None,
        octaves: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...

class Peaking(equalizer.Peaking):
    def __init__(
        self,
        *,
        gain_db: Number,
        frequency: Number,
        q_convention: Literal["denominator", "numerator", "symmetric"] = "denominator",
        q: Number | None = None,
        bandwidth: Number | None = None,
        octaves: Number | None = None,
        form: Literal["df1", "df2", "df2t", "delta"] | None = None,
        coefficients: Format | str | None = None,
        state: Format | str | None = None,
        error_feedback: Flag | None = None,
        writable: Flag = False,
        rounding: Rounding | None = None,
        overflow: Overflow | None = None,
        output: Format | str | None = None,
    ) -> None: ...
