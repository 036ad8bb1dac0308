"""The engineer's rules for control: the tables of site.toml that the cycle obeys."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Seconds = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
VoltageLimit = Annotated[float, Field(ge=0.5, le=1.5)]

BAND_TABLES = ("levels", "buses", "periods")  # under [limits]: each holds tables, by name


class Table(BaseModel):
    """A table of site.toml. Each field's docstring is its entry in the reference."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )


class ControlPolicy(Table):
    mode: Literal["advisory", "automatic"] = "advisory"
    """In advisory mode, vvcd writes nothing."""
    period_s: Positive = 30
    """The time between cycles."""
    objective: Literal["loss", "energy"] = "loss"
    """Minimise the loss, or the energy drawn (conservation voltage reduction)."""
    payback_s: Positive = 14400
    """The longest time over which a step that follows the load may repay its cost."""
    request_timeout_s: Seconds = 900
    """How long an unreadable `reduction` or `reactive_target` keeps its last value."""
    heartbeat_timeout_s: Positive | None = None
    """When local control or a [standby](standby.md) takes over. Unset: 4 periods, at least 60 s."""

    @property
    def fallback_s(self) -> float:
        return self.heartbeat_timeout_s or max(4 * self.period_s, 60)


class VoltageLimits(Table):
    min_voltage_pu: VoltageLimit | None = None
    """The lower voltage limit, in place of the model's own."""
    max_voltage_pu: VoltageLimit | None = None
    """The upper voltage limit, in place of the model's own."""
    min_voltage_v: Positive | None = None
    """The lower limit in volts, on the base `limits.base_v`."""
    max_voltage_v: Positive | None = None
    """The upper limit in volts."""

    def limits_pu(self, base_v: float | None) -> tuple[float | None, float | None]:
        """The lower and the upper, in whichever unit they are given."""
        given = (self.min_voltage_pu, self.min_voltage_v), (self.max_voltage_pu, self.max_voltage_v)
        low, high = (volts / base_v if volts and base_v else pu for pu, volts in given)
        return low, high

    def key_of(self, side: str) -> str:
        """That gives the "min" or the "max"."""
        return f"{side}_voltage_{'v' if getattr(self, f'{side}_voltage_v') else 'pu'}"


class VoltagePeriod(VoltageLimits):
    dates: str | None = None
    """The first and last day, as month-day: "06-01 to 09-30". Unset: all year."""
    weekdays: list[str] | None = None
    """The days of the week, such as ["sat", "sun"]. Unset: every day."""
    hours: str | None = None
    """The local time, such as "07:00 to 22:00" or "22:00 to 06:00". Unset: all day."""
    level: str | None = None
    """The period applies only at this nominal voltage, such as "0.4 kV"."""
    bus: str | None = None
    """The period applies only at this bus."""


class VoltageBand(VoltageLimits):
    monitored: bool = True
    """If false, vvcd neither limits nor reports the voltage and unbalance there."""


class LimitPolicy(VoltageLimits):
    base_v: Annotated[float, Field(ge=10, le=1e6)] | None = None
    """The voltage that equals 1 pu, such as 120. Screens and reports then show volts."""
    margin_pu: Annotated[float, Field(ge=0, le=0.05)] = 0.005
    """vvcd aims this far inside the voltage limits."""
    max_unbalance_percent: Annotated[float, Field(gt=0, le=100)] = 2.0
    """The limit of negative- over positive-sequence voltage at three-phase buses."""
    max_excursion_pu: Annotated[float, Field(ge=0, le=0.05)] = 0.02
    """How much a voltage may worsen for a time while vvcd corrects a violation."""
    max_trade_pu: Annotated[float, Field(ge=0, le=0.1)] = 0.0
    """How far a plan may worsen one voltage beyond its limit, to reduce other violations."""
    source_min_kvar: float | None = None
    """The minimum reactive power at the grid connection. Drawn from the grid is positive."""
    source_max_kvar: float | None = None
    """The maximum reactive power at the grid connection."""
    source_min_power_factor: Annotated[float, Field(gt=0, le=1)] | None = None
    """The minimum power factor at the grid connection, leading or lagging."""
    source: str | None = None
    """The source to which those three limits apply. Unset: the sum of all sources."""
    target_tolerance_kvar: Positive | None = None
    """The allowed deviation from a `reactive_target`. Unset: 3% of the model's load."""
    enforce_ratings: bool | None = None
    """Keep currents within the model's ratings. Unset: yes, except for OpenDSS models."""
    block_below_pu: Annotated[float, Field(ge=0, lt=1)] = 0.8
    """A voltage below this means a fault, and vvcd moves nothing."""
    block_above_pu: Annotated[float, Field(gt=1, le=2)] = 1.2
    """A voltage above this means a fault, and vvcd moves nothing."""
    block_current_ratio: Annotated[float, Field(gt=1)] = 2.0
    """A current above this multiple of the rating means a fault, and vvcd moves nothing."""
    levels: dict[str, VoltageBand] = Field(default_factory=dict)
    """Limits by nominal voltage, such as `[limits.levels."0.4 kV"]`."""
    buses: dict[str, VoltageBand] = Field(default_factory=dict)
    """Limits by bus, such as `[limits.buses."bus.17"]`. They override the level's."""
    periods: dict[str, VoltagePeriod] = Field(default_factory=dict)
    """Limits by season and time of day, such as `[limits.periods."summer peak"]`."""


class SteppingPolicy(Table):
    dwell_s: Seconds = 30
    """The minimum time between two steps of one device."""
    max_operations_per_day: Annotated[int, Field(ge=0)] = 30
    """The limit per device in any 24 hours, including steps that others command."""
    operation_cost_kwh: NonNegative = 1.5
    """The expected saving that justifies one step. 0 turns this rule off."""
    reserve_fraction: Annotated[float, Field(ge=0, le=1)] = 0.25
    """The share of the day's operations that is reserved for violations and voltage reduction."""
    response_s: Positive = 20
    """How long a step may take before it counts as failed."""
    max_attempts: Annotated[int, Field(ge=1, le=10)] = 3
    """A device is locked out after this many failed commands in a row."""


class TapPolicy(SteppingPolicy):
    band_pu: Annotated[float, Field(gt=0, le=0.1)] | None = None
    """The relay's whole bandwidth. Unset: the RegControl's, or 0.016 but at least 1.5 steps."""
    relay_delay_s: Annotated[float, Field(ge=0, le=600)] | None = None
    """The relay's delay before its first step. Unset: the RegControl's, or 45."""
    nominal_setpoint_pu: Annotated[float, Field(ge=0.8, le=1.2)] | None = None
    """The setpoint that vvcd writes when it hands back. Unset: the RegControl's, or 1."""
    ldc_r_ohm: Annotated[float, Field(ge=-1e3, le=1e3)] | None = None
    """The line-drop compensation's R, in primary ohms. Unset: the RegControl's, or 0."""
    ldc_x_ohm: Annotated[float, Field(ge=-1e3, le=1e3)] | None = None
    """The line-drop compensation's X, in primary ohms. Unset: the RegControl's, or 0."""
    reverse_setpoint_pu: Annotated[float, Field(ge=0.8, le=1.2)] | None = None
    """The relay's setpoint for reverse flow in co-generation mode. Unset: the RegControl's."""


class CapacitorPolicy(SteppingPolicy):
    dwell_s: Seconds = 60
    """The minimum time between two steps of one device."""
    max_operations_per_day: Annotated[int, Field(ge=0)] = 8
    """The limit per device in any 24 hours, including steps that others command."""
    operation_cost_kwh: NonNegative = 2.0
    """The expected saving that justifies one step. 0 turns this rule off."""
    reclose_s: Seconds = 300
    """The discharge time. After any opening, vvcd waits this long before it closes a step."""


class GeneratorPolicy(Table):
    ramp_kvar_per_s: Positive | None = None
    """How fast a setpoint may change. Unset: 5% of the kvar range per second."""
    deadband_kvar: NonNegative | None = None
    """vvcd sends no smaller change. Unset: 1% of the kvar range."""
    min_power_factor: Annotated[float, Field(gt=0, le=1)] | None = None
    """The lowest power factor at the measured kW. The model's kvar and kVA limits also apply."""
    priority: Literal["reactive", "active"] | None = None
    """Which power the inverter keeps when it reaches its rating. Unset: the model's."""
    curve: Any = None
    """The [volt-var curve](inverters.md#curves), as a name or points. Unset: the InvControl's."""
    refresh_s: Positive | None = None
    """How often vvcd repeats the setpoint, for a plant that drops it after a timer."""
    max_writes_per_day: Annotated[int, Field(ge=0)] | None = None
    """The limit in any 24 hours, to spare a plant's flash memory. Unset: no limit."""
    response_s: Positive = 20
    """How long a generator may take to reach its setpoint."""
    max_attempts: Annotated[int, Field(ge=1, le=10)] = 3
    """A device is locked out after this many failed commands in a row."""

    def deadband_of(self, range_kvar: float) -> float:
        return 0.01 * range_kvar if self.deadband_kvar is None else self.deadband_kvar

    def ramp_of(self, range_kvar: float) -> float:
        return self.ramp_kvar_per_s or 0.05 * range_kvar


class EstimationPolicy(Table):
    max_age_s: Positive = 180
    """vvcd rejects an analogue reading whose timestamps are older than this."""
    max_delay_s: Seconds | None = None
    """How late a reading may be without its timestamps showing it. Unset: 120."""
    frozen_s: Positive = 900
    """vvcd rejects a reading that stays exactly the same this long while the network changes."""
    max_uncertainty_pu: Positive = 0.01
    """vvcd holds if most voltages in an area have a larger standard deviation than this."""


DevicePolicy = TapPolicy | CapacitorPolicy | GeneratorPolicy
