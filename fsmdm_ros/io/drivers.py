"""The parameters that say where a driver's message keeps its ranges, and presets for them."""

from dataclasses import dataclass

from fsmdm_ros.core.parameters import Settings, parameter


@dataclass(frozen=True)
class DriverSettings(Settings):
    driver: str | None = parameter(None, "a preset for the other driver parameters", kind=str)
    driver_topic: str | None = parameter(None, "the driver's topic", kind=str)
    range_unit: str | None = parameter(
        None, "the unit of the ranges (unset: m)", kind=str, choices=("m", "cm", "mm")
    )

    @property
    def enabled(self) -> bool:
        """Whether an adapter is wanted."""
        return bool(self.driver or self.driver_topic)
