"""How much of a band is the clock's rounding error.

The errors of the beats' times are white, with the variance tick^2 / 12. An interval is a difference
of two times and is interpolated linearly, so at beats T apart their one-sided spectrum is

    2 T (tick^2 / 12) (2 sin(pi f T))^2 sinc(f T)^4,

of which the band's filter, run forwards and backwards, passes |H(f)|^4. So the error's variance
follows the heart rate, and it vanishes across a gap.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

RESAMPLING_HZ = 4.0
_STEP_HZ = 0.004
_LEAST_SHARE = 0.02  # of the variance is left to the heart, where the error seems to explain it all


@dataclass(frozen=True, eq=False)
class BandRounding:
    """`squares` is the expected sum of the samples' squared errors up to each beat.

    `ideal_sd` is the band's SD without the error. Both are in units of its recorded SD.
    """

    time_s: np.ndarray
    squares: np.ndarray
    ideal_sd: float

    @classmethod
    def of(
        cls, tick: float, time_s: np.ndarray, rr_s: np.ndarray, sections: np.ndarray, samples: int
    ) -> Self:
        """`tick` is in units of the band's SD, and `sections` are those of its filter."""
        from scipy.signal import sosfreqz

        hz = np.arange(_STEP_HZ / 2, RESAMPLING_HZ / 4, _STEP_HZ)
        passed = np.abs(sosfreqz(sections, hz, fs=RESAMPLING_HZ)[1]) ** 4 * _STEP_HZ
        period_s = np.linspace(rr_s.min(), rr_s.max(), 32)
        cycles = np.outer(period_s, hz)
        gain = (2 * np.sin(np.pi * cycles) * np.sinc(cycles) ** 2) ** 2 @ passed
        variance = np.interp(rr_s, period_s, 2 * period_s * tick**2 / 12 * gain)
        squares = np.cumsum(variance * rr_s * RESAMPLING_HZ)
        return cls(time_s, squares, max(1 - squares[-1] / samples, _LEAST_SHARE) ** 0.5)

    def sd_by_block(self, time_s: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        """The error's SD in the blocks of samples that begin at the places `firsts`."""
        ends_s = np.r_[time_s[firsts], time_s[-1] + 1 / RESAMPLING_HZ]
        squares = np.diff(np.interp(ends_s, self.time_s, self.squares))
        return np.sqrt(squares / np.diff(firsts, append=time_s.size))
