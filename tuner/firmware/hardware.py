"""What a job says of the hardware around its controller, and what follows for the scale of each signal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from tuner.errors import DesignError
from tuner.firmware.board import Board, Pwm, Timer

Format = Literal["fixed", "float"]
Source = Literal["adc", "encoder", "encoder-speed"]
MOST_COUNTS = 32767
_ROOMY_COUNTS = 16383
"""Where the choice is free: the difference of two such signals still fits 16 bits."""


@dataclass(frozen=True)
class Scale:
    """A signal is `zero` + `resolution` * counts, from `min` to `max`. With no resolution it is continuous."""

    resolution: float = 0.0
    zero: float = 0.0
    min: float = -math.inf
    max: float = math.inf

    @property
    def low(self) -> int:
        return math.ceil((self.min - self.zero) / self.resolution - 1e-6)

    @property
    def high(self) -> int:
        return math.floor((self.max - self.zero) / self.resolution + 1e-6)

    def counts(self, value: float) -> int:
        return min(max(math.floor((value - self.zero) / self.resolution + 0.5), self.low), self.high)

    def value(self, counts: int) -> float:
        return self.zero + self.resolution * counts

    def nearest(self, value: float) -> float:
        """The value that the signal takes for this one."""
        value = min(max(value, self.min), self.max)
        if not self.resolution or math.isinf(value):
            return value
        return self.value(
            self.counts(value) if math.isfinite(self.max) else round((value - self.zero) / self.resolution)
        )


@dataclass(frozen=True)
class Scales:
    references: Sequence[Scale]
    measurements: Sequence[Scale]
    controls: Sequence[Scale]


@dataclass(frozen=True)
class Sensor:
    """The `resolution` of an encoder is the distance of one count, also where the speed is measured."""

    source: Source = "adc"
    range: tuple[float, float] | None = None
    resolution: float | None = None
    noise: float = 0.0


@dataclass(frozen=True, eq=False)
class Wiring:
    """A board as one job sets it up. `supply` is the control at full duty."""

    board: Board
    timer: Timer
    pwm: Pwm
    supply: float | None
    baud: int
    adc_channels: Sequence[int]
    enable_pin: str


@dataclass(frozen=True, eq=False)
class Hardware:
    """`sensors` has one for each measurement, or one for all."""

    format: Format
    period_s: float
    sensors: Sequence[Sensor]
    wiring: Wiring | None = None
    computation_delay: float = 0.0

    def sensors_of(self, count: int) -> Sequence[Sensor]:
        """Raises DesignError if they, or the board, cannot serve `count` measurements."""
        if len(self.sensors) not in (1, count):
            raise DesignError(f"it has {count} measurements and sensor lists {len(self.sensors)}; give one for each")
        sensors = list(self.sensors) * (count // len(self.sensors))
        if self.wiring is not None:
            sources, name = [each.source for each in sensors], self.wiring.board.name
            if max(sources.count("encoder"), sources.count("encoder-speed")) > 1:
                raise DesignError(f"the {name} has one encoder input; list the sensors, and read the others by adc")
            if (needed := sources.count("adc")) > len(self.wiring.adc_channels):
                raise DesignError(f"it needs {needed} ADC channels and target.pins has {len(self.wiring.adc_channels)}")
        return sensors

    def measurement_scale(self, sensor: Sensor, rest: float, swing: float) -> Scale:
        """`swing` is how far the step moves the signal from `rest`, for a range that must be assumed."""
        step, ends = sensor.resolution or 0.0, sensor.range
        if sensor.source == "encoder-speed":
            step /= self.period_s
        if self.wiring is not None and sensor.source == "adc":
            levels = 2**self.wiring.board.adc_bits
            reach = step * levels / 2 or _round_up(2 * swing)
            low, high = ends or (rest - reach, rest + reach)
            return Scale((high - low) / levels, low, low, high - (high - low) / levels)
        if self.wiring is None and self.format == "float":
            return Scale(step, 0.0, *(ends or (-math.inf, math.inf)))
        if not step:
            return _spread(*(ends or (rest - _round_up(4 * swing), rest + _round_up(4 * swing))), _ROOMY_COUNTS)
        # An encoder counts from where the board starts, and its speed from standstill.
        zero = {"encoder": rest, "encoder-speed": 0.0}.get(sensor.source)
        if zero is None:
            middle, reach = (sum(ends) / 2, max(map(abs, ends))) if ends else (rest, 2 * abs(rest))
            zero = 0.0 if reach <= MOST_COUNTS * step else round(middle / step) * step
        scale = Scale(step, zero, *(ends or (zero - MOST_COUNTS * step, zero + MOST_COUNTS * step)))
        if max(-scale.low, scale.high) > MOST_COUNTS:
            raise DesignError(f"its sensor's range reaches {max(-scale.low, scale.high)} counts; narrow it to 16 bits")
        return scale

    def control_scale(self, low: float, high: float, rest: float, swing: float) -> Scale:
        """`low` and `high` are the actuator's limits; an infinite one is assumed."""
        if self.wiring is None and self.format == "float":
            return Scale(0.0, 0.0, low, high)
        supply = None if self.wiring is None else self.wiring.supply
        ends = [abs(end) for end in (low, high) if math.isfinite(end)]
        reach = supply or max([_round_up(abs(rest) + (2 if self.wiring else 4) * swing), *ends])
        low, high = max(low, -reach), min(high, reach)
        if self.wiring is None:
            return _spread(low, high, MOST_COUNTS)
        span = (supply or max(-low, high)) * (2 if low < 0 else 1)
        scale = Scale(span / self.wiring.pwm.full_scale, 0.0, low, high)
        if scale.high - scale.low < 2:
            raise DesignError("the actuator's range is less than two counts of the PWM; correct target.supply")
        return scale


def _spread(low: float, high: float, counts: int) -> Scale:
    zero = 0.0 if low <= 0 <= high else (low + high) / 2
    return Scale(max(zero - low, high - zero) / counts, zero, low, high)


def _round_up(size: float) -> float:
    exponent = math.floor(math.log10(size))
    steps = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12)
    return next(value for digits in steps if (value := float(f"{digits}e{exponent}")) >= size)
