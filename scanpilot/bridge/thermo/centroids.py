"""Copying a scan's centroids out of .NET."""

import logging
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from scanpilot.bridge.thermo.assemblies import load_runtime, member
from scanpilot.scan import Floats

log = logging.getLogger(__name__)


@cache
def _column_reader(scan_type: type) -> Callable[[Any], tuple[Floats, Floats]] | None:
    """Return what copies the centroids inside .NET, or None where their types do not allow it."""
    try:
        clr = load_runtime()
        clr.AddReference("System.Core")
        system = import_module("System")
        enumerable = import_module("System.Linq").Enumerable
        (centroid,) = _property(clr.GetClrType(scan_type), "Centroids").PropertyType.GetGenericArguments()
        kind = clr.GetClrType(system.Func[centroid, system.Double])
        getters = [
            system.Delegate.CreateDelegate(kind, _property(centroid, name).GetGetMethod())
            for name in ("Mz", "Intensity")
        ]
        select = enumerable.Select[centroid, system.Double]
        to_array = enumerable.ToArray[system.Double]
    except Exception as error:
        log.warning("centroids are read one by one, which is slow: %s", error)
        return None

    def read(centroids: Any) -> tuple[Floats, Floats]:
        mz, intensity = (
            np.array(memoryview(to_array(select(centroids, getter))), np.float64) for getter in getters
        )
        return mz, intensity

    return read


def _property(owner: Any, name: str) -> Any:
    """Reflection does not look in the interfaces that an interface extends."""
    return next(
        found for each in (owner, *owner.GetInterfaces()) if (found := each.GetProperty(name)) is not None
    )


def read_centroids(scan: Any) -> tuple[Floats, Floats]:
    centroids = member(scan, "Centroids")
    if read := _column_reader(scan.__class__):
        return read(centroids)
    mz, intensity = np.reshape([(each.Mz, each.Intensity) for each in centroids], (-1, 2)).T.copy()
    return mz, intensity
