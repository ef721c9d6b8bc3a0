"""Work out what a model's coordinates mean. OpenDSS does not say, so each reading is tried on the lines' lengths."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.network import Network
from harness.report.map_layout import own_coordinates, positions

log = logging.getLogger("harness")
_METRES_A_DEGREE = 111_195.0  # of a great circle, on a sphere of the Earth's mean radius
_METRES = {"metres": 1.0, "feet": 0.3048, "kilometres": 1000.0, "thousands of feet": 304.8, "miles": 1609.344}
# A misfit is the factor between a typical line's stated length and the distance between its ends.
_UNIT_MISFIT = 1.15  # allows for sag and slack, and is well short of the 1.6 between kilometres and miles
_EARTH_MISFIT = 2.0  # allows for a winding route; feet taken for metres are out by 3.3, and km for degrees by 111
_PLAINLY_BETTER = 1.05  # latitude is taken to come first only if it fits better by more than sag could explain
_BEYOND_ITS_AREA_DEG = 6.0  # a utility may keep to one UTM zone across the whole of the next, which is this wide


@dataclass(frozen=True)
class Coordinates:
    """These are the places of the buses. One that has a supply and no coordinates takes a neighbour's."""

    xy: Array  # [bus, 2] as the model has them; NaN where a bus has no place
    own: Array  # [bus] the model gives this bus its coordinates
    lon_lat: Array | None  # [bus, 2] in degrees, where the system is known
    unit_m: float | None  # the length of one unit of `plane`, where that is known
    words: str  # a sentence that says what they are

    @property
    def plane(self) -> Array:
        """Return [bus, 2] places with the same scale in both directions."""
        return self.xy if self.lon_lat is None else _flattened(self.lon_lat)


def coordinates_of(network: Network, crs: str | None) -> Coordinates:
    """`crs` is the system that the study names, if any."""
    given, (filled, mostly_given) = own_coordinates(network), positions(network)
    own = np.isfinite(given[:, 0])
    xy = np.where((network.tree.rank >= 0)[:, None], filled, given) if mostly_given else given
    if not own.any():
        return Coordinates(xy, own, None, None, "The model has no coordinates.")
    spans = _Spans.of(network, given)
    if crs:
        lon_lat, name = _transformed(xy, crs, spans)
        return Coordinates(xy, own, lon_lat, 1.0, f"The model's coordinates are in {name}, as the study says.")
    usual, swapped = spans.misfit_as_degrees(xy), spans.misfit_as_degrees(xy[:, ::-1])
    if min(usual, swapped) <= _EARTH_MISFIT:
        turn = swapped * _PLAINLY_BETTER < usual
        order = "latitude and longitude" if turn else "longitude and latitude"
        words = f"The model's coordinates are taken as {order}, which fits its lines' lengths."
        return Coordinates(xy, own, xy[:, ::-1] if turn else xy, 1.0, words)
    unknown = "The model's coordinates are in an unknown system"
    for unit, metres in _METRES.items():
        if spans.misfit(xy * metres) <= _UNIT_MISFIT:
            return Coordinates(xy, own, None, metres, f"{unknown}; by its lines' lengths, they are in {unit}.")
    return Coordinates(xy, own, None, None, f"{unknown}, and its lines' lengths do not give their unit.")


def require_fitting_system(network: Network, crs: str) -> None:
    """Refuse a system that the model's coordinates cannot be in."""
    if not coordinates_of(network, crs).own.any():
        log.warning("map.crs is not used, as the model has no coordinates. OpenDSS reads them with Buscoords.")


@dataclass(frozen=True)
class _Spans:
    """These are the lines that have a length in a stated unit, and coordinates at both ends."""

    ends: Array  # [line, 2]
    metres: Array

    @classmethod
    def of(cls, network: Network, given: Array) -> "_Spans":
        lines = [line for line in network.branches if line.kind == "line" and line.length_km and not line.switch]
        ends = np.array([line.buses for line in lines], int).reshape(-1, 2)
        apart = _distances(given, ends) > 0
        return cls(ends[apart], 1000 * np.array([line.length_km for line in lines], float)[apart])

    def misfit(self, places_m: Array) -> float:
        """Return the median misfit, which is 1 at best. It is infinite if there is no line to check by."""
        if not len(self.metres):
            return math.inf
        ratios = np.maximum(_distances(places_m, self.ends) / self.metres, 1e-300)
        return float(np.median(np.maximum(ratios, 1 / ratios)))

    def misfit_as_degrees(self, lon_lat: Array) -> float:
        return self.misfit(_flattened(lon_lat)) if _on_earth(lon_lat) else math.inf


def _distances(places: Array, ends: Array) -> Array:
    return np.hypot(*(places[ends[:, 0]] - places[ends[:, 1]]).T)


def _on_earth(lon_lat: Array) -> bool:
    return not (np.abs(lon_lat) > (180, 90)).any()


def _flattened(lon_lat: Array) -> Array:
    """Return metres east and north of the feeder's middle. A feeder is small enough for the Earth to be flat."""
    middle = np.nanmedian(lon_lat, axis=0)
    degrees = (lon_lat - middle + 180) % 360 - 180
    return degrees * _METRES_A_DEGREE * np.array([math.cos(math.radians(middle[1])), 1.0])


def _transformed(xy: Array, crs: str, spans: _Spans) -> tuple[Array, str]:
    """Return the longitudes and latitudes on WGS 84, and the name of the system that they came from."""
    from pyproj import CRS, Transformer  # slow to load, and most studies name no system
    from pyproj.exceptions import ProjError

    system, placed, lon_lat = CRS.from_user_input(crs), np.isfinite(xy[:, 0]), np.full_like(xy, np.nan)
    name = f"{crs} ({system.name})"
    try:
        to_wgs84 = Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except ProjError:
        raise StudyError(f"map.crs: {name} cannot be converted to longitude and latitude on the Earth.") from None
    lon_lat[placed] = np.column_stack(to_wgs84.transform(*xy[placed].T.tolist()))
    x, y = xy[placed][0]
    refusal = f"map.crs: the model's coordinates, such as x={x:.10g} y={y:.10g}, cannot be in {name}"
    if not _on_earth(lon_lat):
        raise StudyError(f"{refusal}: some would be off the Earth. x must be the easting or the longitude.")
    if len(spans.metres) and (misfit := spans.misfit_as_degrees(lon_lat)) > _EARTH_MISFIT:
        raise StudyError(
            f"{refusal}: the distances between buses would differ from the lines' lengths by a factor of {misfit:,.1f}."
        )
    lon, lat = np.nanmedian(lon_lat, axis=0)
    if system.area_of_use and not _near(system.area_of_use.bounds, lon, lat):
        raise StudyError(
            f"{refusal}: the feeder would be at longitude {lon:.1f} and latitude {lat:.1f}, "
            "far outside that system's area."
        )
    return lon_lat, name


def _near(bounds: tuple[float, float, float, float], lon: float, lat: float) -> bool:
    (west, south, east, north), room = bounds, _BEYOND_ITS_AREA_DEG
    width = east - west if east >= west else east - west + 360  # an area may cross the antimeridian
    return south - room <= lat <= north + room and (lon - west + room) % 360 <= width + 2 * room
