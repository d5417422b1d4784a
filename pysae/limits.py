"""The largest problems that pysae takes on. Past these it refuses before doing any work."""

from pysae.errors import InputError

LIMITS = {
    "rows": 20_000_000,
    "areas": 100_000,
    "raster cells": 2_000_000_000,
    "population units": 60_000_000,
    "mesh vertices": 100_000,
    "draws": 100_000,
    "drawn values": 500_000_000,
}


def check_limit(what: str, number: float, way_out: str) -> None:
    """Refuse `number` of `what`, one of `LIMITS`, if that is too many."""
    if number > LIMITS[what]:
        raise InputError(
            f"That makes {number:,.0f} {what}, and the limit is {LIMITS[what]:,}. {way_out}"
        )
