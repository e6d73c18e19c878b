"""A site's frame on the WGS 84 ellipsoid.

The frame is Cartesian, so distances in it are true. Its x-y plane is level at the origin.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.parameters import Settings, parameter
from fsmdm_ros.core.records import Array

_MAX_ALTITUDE = 1e5  # m


@dataclass(frozen=True)
class GlobeSettings(Settings):
    origin: Sequence[float] = parameter(
        (),
        "where x = y = z = 0 is on the globe: lat,lon,alt in degrees and metres, and optionally "
        "the yaw of +x in radians anticlockwise from east",
        item=float,
    )

    def check(self) -> None:
        if not self.origin:
            return
        typed = ",".join(f"{value:.12g}" for value in self.origin)
        limits = zip(self.origin, (90, 360, _MAX_ALTITUDE), strict=False)
        if len(self.origin) not in (3, 4) or any(abs(value) > most for value, most in limits):
            raise InputError(
                f"origin is {typed}: give lat,lon,alt or lat,lon,alt,yaw, in degrees, metres "
                "and radians"
            )
        if any(abs(yaw) > 2 * math.pi + 0.01 for yaw in self.origin[3:]):
            raise InputError(f"origin is {typed}: give its yaw in radians, not degrees")


def full_origin(origin: Sequence[float]) -> tuple[float, ...]:
    """`origin` checked and with its yaw, or nothing."""
    checked = GlobeSettings(origin).origin
    return (*checked, 0.0)[:4] if checked else ()


class Globe:
    """Converts between a site's x, y, z and latitude, longitude and altitude, in degrees and m."""

    def __init__(self, origin: Sequence[float]) -> None:
        from pyproj import Transformer  # slow to load, and most sites are indoors

        self.origin = full_origin(origin)
        latitude, longitude, _, yaw = self.origin
        self._earth = Transformer.from_pipeline("+proj=cart +ellps=WGS84")
        self._centre = self._to_earth(np.array(self.origin[:3]))
        cos, sin = math.cos(yaw), math.sin(yaw)
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        self._axes = turn @ _enu_axes(latitude, longitude)  # the site's, as Earth-fixed rows

    @classmethod
    def fitted(cls, positions: Array, places: Array) -> "Globe":
        """The frame in which `positions` (N, 3) best match the geodetic `places` (N, 3)."""
        globe = cls(places[0].tolist())
        for _ in range(4):  # each move tilts the frame a little
            seen = globe.to_local(places)
            here, there = positions @ [1, 1j, 0], seen @ [1, 1j, 0]
            yaw = np.angle(np.vdot(here - here.mean(), there - there.mean()))
            shift = there.mean() - here.mean() * np.exp(1j * yaw)
            lift = np.mean(seen[:, 2] - positions[:, 2])
            centre = globe.to_geodetic(np.array([shift.real, shift.imag, lift]))
            globe = cls([*centre, math.remainder(globe.origin[3] + yaw, math.tau)])
        return globe

    def to_local(self, places: Array) -> Array:
        """`(..., 3)` x, y, z from latitude, longitude and altitude."""
        return (self._to_earth(places) - self._centre) @ self._axes.T

    def to_geodetic(self, positions: Array) -> Array:
        """`(..., 3)` latitude, longitude and altitude from x, y, z."""
        x, y, z = np.moveaxis(positions @ self._axes + self._centre, -1, 0)
        longitude, latitude, altitude = self._earth.transform(x, y, z, direction="INVERSE")
        return np.stack([latitude, longitude, altitude], axis=-1)

    def fix(self, position: Array, covariance: Array) -> tuple[Array, Array]:
        """One fix as `NavSatFix` has it: geodetic, with its covariance in east, north and up."""
        place = self.to_geodetic(position)
        turn = _enu_axes(place[0], place[1]) @ self._axes.T
        return place, turn @ covariance @ turn.T

    def _to_earth(self, places: Array) -> Array:
        latitude, longitude, altitude = np.moveaxis(places, -1, 0)
        return np.stack(self._earth.transform(longitude, latitude, altitude), axis=-1)


def _enu_axes(latitude: float, longitude: float) -> Array:
    """East, north and up at a place, as Earth-fixed rows."""
    phi, lam = math.radians(latitude), math.radians(longitude)
    east = [-math.sin(lam), math.cos(lam), 0.0]
    up = [math.cos(phi) * math.cos(lam), math.cos(phi) * math.sin(lam), math.sin(phi)]
    return np.array([east, np.cross(up, east), up])
