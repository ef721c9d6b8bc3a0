"""Tell a crew where its work is, and whom that work interrupts."""

from harness.model.arrays import Array
from harness.model.feeder.interruptions import Interruption
from harness.model.feeder.landmarks import Location
from harness.model.feeder.network import Network
from harness.model.plans.measure import Outage, Site
from harness.model.text import counted


def length_words(length: float, in_km: bool) -> str:
    if not in_km:
        return f"{length:,.4g} length units"
    return f"{length:,.2f} km" if length >= 1 else f"{1e3 * length:,.0f} m"


def location_words(network: Network, site: Site, location: Location, in_km: bool, lon_lat: Array | None) -> str:
    """Return one line that has the bus, its coordinates, its distance from the source and the nearest device.

    `lon_lat` is by bus, where the model's coordinates are in a known system.
    """
    coordinates = _coordinates(network, site.bus, location, lon_lat)
    opening = f"{site.label} bus" if site.label else "Bus"
    distance = f"{length_words(location.distance, in_km)} from the source"
    if not in_km:
        distance += " (the model names no unit)"
    elif location.partly_measured:
        distance = f"at least {distance} (some lines on the way have no unit of length)"
    return (
        f"{opening} {network.buses[site.bus].name}, {distance}. {coordinates} "
        f"Nearest named device: {landmark_words(location, in_km)}."
    )


def _coordinates(network: Network, bus: int, location: Location, lon_lat: Array | None) -> str:
    mapped = None if location.mapped_bus is None else network.buses[location.mapped_bus]
    if mapped is None or mapped.xy is None:
        return "The model gives it no coordinates."
    xy = "x={:.10g}, y={:.10g}".format(*mapped.xy)
    if lon_lat is not None:  # in the order that a crew's satnav takes, and to about a tenth of a metre
        on_earth = "latitude {1:.6f}, longitude {0:.6f}".format(*(place := lon_lat[location.mapped_bus]))
        xy = on_earth if sorted(place) == sorted(mapped.xy) else f"{xy} ({on_earth})"
    if location.mapped_bus == bus:
        return f"Coordinates: {xy}."
    return f"It has no coordinates; the nearest upstream are those of bus '{mapped.name}': {xy}."


def landmark_words(location: Location, in_km: bool) -> str:
    if location.landmark is None:
        return "none in the model"
    what, name, _ = location.landmark
    device = name if name.startswith(f"{what}.") else f"{what} {name}"
    if not location.landmark_distance:
        return f"{device}, at the same place"
    side = location.landmark_side or "away along the lines"
    return f"{device}, {length_words(location.landmark_distance, in_km)} {side}"


def outage_words(outage: Outage | None, interruption: Interruption, on_primary: bool) -> str:
    """A service is isolated at its own transformer, so only work on the primary names a switch upstream."""
    if outage is None:
        return "Not known for this kind of measure."
    count = interruption.customers
    who = f"{counted(count, 'customer')} {'is' if count == 1 else 'are'}" if count else "No customer need be"
    said = [f"{who} interrupted, assuming that {outage.assumption}."]
    if interruption.other_path:
        said.append("The model has another path of supply, and it is not checked that this can carry the load alone.")
    if on_primary and interruption.beyond_switch > count:
        said.append(
            f"Isolating it at {interruption.switch}, the nearest switching device upstream, would interrupt "
            f"{interruption.beyond_switch:,}."
        )
    return " ".join(said)
