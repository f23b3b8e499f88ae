"""Outlooks as they are sent.

An outlook's layout is all of it but its volumes. A device whose layout is right builds the right
rows, and so stays in the plan while new volumes are on their way.
"""

from typing import NamedTuple, Self

import numpy as np
from msgspec import structs

from mbmap.model.arrays import Floats
from mbmap.model.benefits import BenefitOutlook
from mbmap.model.keys import keys_of
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.scenario import Outlook
from mbmap.protocol.codec import PayloadError, digest, encode
from mbmap.protocol.payloads import Volumes


class PackedOutlook(NamedTuple):
    """An outlook's bytes, with the digests by which a report names them."""

    data: bytes
    digest: bytes
    layout: bytes
    volumes: Floats | None

    @classmethod
    def of(cls, outlook: Outlook) -> Self:
        data, volumes = encode(outlook), getattr(outlook, "volumes", None)
        return cls(data, digest(data), layout_of(outlook), volumes)


def layout_of(outlook: Outlook | None) -> bytes:
    """Its digest; empty for an outlook that has no volumes."""
    if not isinstance(outlook, RoadOutlook):
        return b""
    return digest(encode(structs.replace(outlook, volumes=np.zeros(len(outlook.volumes)))))


def with_volumes(outlook: Outlook | None, update: Volumes) -> bytes:
    """The bytes of the outlook that results."""
    if isinstance(outlook, RoadOutlook) and len(outlook.volumes) == len(update.volumes):
        data = encode(structs.replace(outlook, volumes=update.volumes))
        if digest(data) == update.outlook:
            return data
    raise PayloadError("these volumes are for another outlook")


# For a device that has left the folder. The first release ignores the mark, but finds that no
# event concerns it and that it has no room.
_NOTHING = keys_of(())
RETIRED = PackedOutlook.of(
    BenefitOutlook(0, _NOTHING, _NOTHING, _NOTHING, np.zeros(0), retired=True)
)
