"""DENMs (ETSI EN 302 637-3) in UPER over UDP, for a radio that adds the lower layers."""

import zlib
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from msgspec import Meta

from mbmap.errors import InputError
from mbmap.roadside import Shown
from mbmap_agent.outputs.radio import Period, Port, Udp

ITS_EPOCH = 1_072_915_200 - 5  # 2004, and the leap seconds since then
MAX_VALIDITY_S = 86_400
CANCELLATIONS = 5  # times that an end is sent
ROADSIDE_UNIT = 15
NUMBERS = 65_536


class _Action(NamedTuple):
    """One DENM, from its first sending to its last cancellation."""

    message: Shown
    number: int  # by which a vehicle tells this station's DENMs apart
    detected: int  # a DENM is valid for a time from this
    cancellations: int | None = None  # still to send, once it has ended


class Denm:
    """Repeats a DENM for each message, and cancels it when the message goes."""

    def __init__(
        self,
        *,
        host: str,
        port: Port,
        station_id: Annotated[int, Meta(ge=0, le=2**32 - 1)],
        repeat_s: Period = 1.0,
    ) -> None:
        try:
            from pycrate_asn1dir import ITS_DENM_3
        except ImportError:
            raise InputError('this output needs an extra: pip install ".[denm]"') from None
        self._denm = ITS_DENM_3.DENM_PDU_Descriptions.DENM
        self._udp, self._station, self.repeat_s = Udp(host, port), station_id, repeat_s
        self._actions: dict[str, _Action] = {}

    def accepts(self, message: Shown) -> bool:
        return message.place is not None

    def show(self, messages: Sequence[Shown], time: float) -> list[str]:
        actions = {}
        for name, action in self._actions.items():  # a vehicle keeps a DENM until it is cancelled
            if action.cancellations is None:
                ended = max(int(time), action.detected + 1)
                action = action._replace(detected=ended, cancellations=CANCELLATIONS)
            if action.cancellations and action.message.until > action.detected:
                actions[name] = action._replace(cancellations=action.cancellations - 1)
        for message in messages:
            actions[message.id] = self._actions[message.id] = self._action(message, time)
        self._actions = actions
        self._udp.send(map(self._encoded, actions.values()))
        return [message.id for message in messages]

    def _action(self, message: Shown, time: float) -> _Action:
        if (old := self._actions.get(message.id)) is None:
            used = {action.number for action in self._actions.values()}
            number = zlib.crc32(message.id.encode()) % NUMBERS  # the same after a restart
            while number in used:
                number = (number + 1) % NUMBERS
            return _Action(message, number, int(time))
        # Repeating leaves the expiry where it is, unless that is past a DENM's longest life.
        is_repeat = old.message == message and old.cancellations is None
        if is_repeat and time - old.detected < MAX_VALIDITY_S / 2:
            return old
        return _Action(message, old.number, max(int(time), old.detected + 1))

    def _encoded(self, action: _Action) -> bytes:
        message, stamp = action.message, 1000 * (action.detected - ITS_EPOCH)
        assert message.place
        lon, lat = (round(degrees * 1e7) for degrees in message.place)
        unknown = {
            "semiMajorConfidence": 4095,
            "semiMinorConfidence": 4095,
            "semiMajorOrientation": 3601,
        }
        management = {
            "actionID": {"originatingStationID": self._station, "sequenceNumber": action.number},
            "detectionTime": stamp,
            "referenceTime": stamp,
            "eventPosition": {
                "latitude": lat,
                "longitude": lon,
                "positionConfidenceEllipse": unknown,
                "altitude": {"altitudeValue": 800_001, "altitudeConfidence": "unavailable"},
            },
            "relevanceTrafficDirection": "upstreamTraffic",
            "validityDuration": min(max(int(message.until - action.detected), 0), MAX_VALIDITY_S),
            "stationType": ROADSIDE_UNIT,
        }
        body: dict[str, object] = {"management": management}
        if action.cancellations is None:
            cause = {"causeCode": message.cause, "subCauseCode": 0}
            body["situation"] = {"informationQuality": 0, "eventType": cause}
            body["location"] = {"traces": [[]]}  # a situation must have one, and it may be empty
        else:
            management["termination"] = "isCancellation"
        header = {"protocolVersion": 2, "messageID": 1, "stationID": self._station}
        return bytes(self._denm.to_uper({"header": header, "denm": body}))
