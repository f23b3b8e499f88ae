"""Checks a problem that a program gives as arrays, as `folder` checks one given as files."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mbmap.errors import InputError
from mbmap.files.sheet import check_id
from mbmap.model.arrays import Floats
from mbmap.model.benefits import Benefit, Benefits
from mbmap.model.entities import MAX_BENEFIT, MAX_SIZE, Device, Message
from mbmap.model.scenario import Scenario


def scenario_from_arrays(
    capacities: ArrayLike,
    sizes: ArrayLike,
    benefits: ArrayLike,
    indices: ArrayLike | None,
    device_ids: Sequence[str] | None,
    message_ids: Sequence[str] | None,
) -> Scenario:
    devices = [Device(*pair) for pair in _named(capacities, "capacities", device_ids, "device")]
    messages = [Message(*pair, ()) for pair in _named(sizes, "sizes", message_ids, "message")]
    values = _numbers(benefits, "benefits", MAX_BENEFIT)
    if indices is None:
        if values.ndim not in (3, 4) or values.shape[1:3] != (len(messages), len(devices)):
            raise InputError(
                f"benefits has the shape {values.shape}; it needs "
                f"(flows, {len(messages)} messages, {len(devices)} devices[, events])"
            )
        places, values = np.argwhere(values), values[values > 0]
    else:
        places = _numbers(indices, "indices", MAX_SIZE, whole=True).astype(np.int64)
        if values.ndim != 1 or places.shape not in ((len(values), 3), (len(values), 4)):
            raise InputError("indices needs a row (flow, message, device[, event]) per benefit")
        if (places[:, 1:3] >= (len(messages), len(devices))).any():
            raise InputError("indices names a message or a device that has no size or capacity")
        if len(np.unique(places, axis=0)) < len(places):
            raise InputError("indices has a row twice")
    entries = [
        Benefit(str(flow), messages[m].id, devices[d].id, str(event[0] if event else m), value)
        for (flow, m, d, *event), value in zip(places.tolist(), values.tolist(), strict=True)
    ]
    traffic = Benefits(entries)
    return Scenario(devices, *traffic.catalogue(messages), traffic)


def _numbers(array: ArrayLike, name: str, high: float, whole: bool = False) -> Floats:
    try:
        numbers = np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not an array of numbers") from None
    bad = ~((numbers >= 0) & (numbers <= high))
    if whole:
        bad |= numbers != np.floor(numbers)
    if bad.any():
        kind = "a whole number" if whole else "a number"
        place = np.argwhere(bad)[0].tolist()
        raise InputError(f"{name}{place} is {numbers[bad][0]:g}, not {kind} from 0 to {high:g}")
    return numbers


def _named(
    array: ArrayLike, name: str, ids: Sequence[str] | None, kind: str
) -> list[tuple[str, int]]:
    numbers = _numbers(array, name, MAX_SIZE, whole=True)
    if numbers.ndim != 1:
        raise InputError(f"{name} needs one number per {kind}")
    names = [check_id(str(i), kind) for i in (range(len(numbers)) if ids is None else ids)]
    if not len(set(names)) == len(names) == len(numbers):
        raise InputError(f"{kind}s needs {len(numbers)} different ids, one for each of {name}")
    return list(zip(names, numbers.astype(np.int64).tolist(), strict=True))
