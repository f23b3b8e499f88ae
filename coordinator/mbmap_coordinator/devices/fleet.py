"""All the folder's devices: their reports coming in, and what keeps each of them up to date."""

from mbmap.model.entities import Message
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.protocol import topics
from mbmap.protocol.codec import digest, encode
from mbmap.protocol.machine import Effects
from mbmap.protocol.payloads import Epoch, Gone, Report, Roster
from mbmap_coordinator.catalogue.device_lists import DeviceList
from mbmap_coordinator.catalogue.distributor import FeedDistributor
from mbmap_coordinator.catalogue.replicator import RECENT_S, CatalogueReplicator
from mbmap_coordinator.devices.downlink import Downlink, Supplies
from mbmap_coordinator.devices.session import DeviceSession, State

MAX_STRANGERS = 20
BYTES_PER_STEP = 200_000  # to encode for devices, so that a command never waits long for a step


class Devices:
    """A session for each device, and the roster that tells operators of them."""

    def __init__(
        self,
        scenario: Scenario,
        replicator: CatalogueReplicator,
        feeds: FeedDistributor,
        lease_s: float,
    ) -> None:
        self._feeds = feeds
        self._to_supply: dict[str, None] = {}
        self.first_release: set[str] = set()  # the devices whose agents are of that
        self._outlooks, self._replicator = scenario.outlooks, replicator
        self.sessions = {
            device: DeviceSession(
                device,
                Downlink(device, encode(outlook), self._to_supply),
                lease_s,
                number / len(scenario.devices),
            )
            for number, (device, outlook) in enumerate(scenario.outlooks.items())
        }
        links = scenario.traffic.links if isinstance(scenario.traffic, Roads) else ()
        self.roster = Roster(
            tuple(self.sessions),
            tuple(link.id for link in links),
            digest(b"".join(session.downlink.outlook_digest for session in self.sessions.values())),
            tuple(device.capacity for device in scenario.devices),
            tuple(feeds.pollers),
        )
        self.roster_is_out = False
        self.states: dict[str, State] = dict.fromkeys(self.sessions, "unseen")  # as last logged
        self.strangers: dict[str, Report] = {}  # devices that report, and are not in the folder
        self.changed: dict[str, None] = {}  # in state or messages; the audit log empties it

    def last_words(self) -> dict[str, Report | Gone]:
        words = ((device, session.last_word) for device, session in self.sessions.items())
        return {device: word for device, word in words if word} | self.strangers

    def excuse_silence(self, mono: float) -> None:
        for session in self.sessions.values():
            session.excuse_silence(mono)

    def hear(self, device: str, report: Report | Gone, out: Effects) -> Report | None:
        """The report, if it is news from one of the folder's devices."""
        session = self.sessions.get(device)
        if session is None:
            if isinstance(report, Gone):
                self.strangers.pop(device, None)
            elif device in self.strangers or len(self.strangers) < MAX_STRANGERS:
                self.strangers[device] = report
            return None
        before, taken = _showing(session), None
        if isinstance(report, Gone):
            session.leave(report)
        elif session.hear(report, out):
            session.overfull = self._is_overfull(device, report)
            taken, self._to_supply[device] = report, None
            self.first_release.discard(device)
            if report.generation == 1:
                self.first_release.add(device)
        if before != _showing(session):
            self.changed[device] = None
        return taken

    def check_catalogue(self, device: str, report: Report, out: Effects) -> None:
        """A device that has missed a change, and is not just yet to get it, is due the whole."""
        session, catalogue = self.sessions[device], self._replicator.catalogue
        held = session.downlink.shared_digest(report, catalogue)
        if self._replicator.is_recent(held, session.beats.informed_until(report, out.now.mono)):
            session.catch_up.reset()
            session.downlink.needs_whole = False
            if held != catalogue.digest:
                session.beats.bring_forward(report, out.now.mono + RECENT_S)
        elif not session.downlink.is_busy and session.catch_up.due(out, at_once=report.beat > 0):
            session.downlink.needs_whole = True

    def stand_down(self) -> None:
        for session in self.sessions.values():
            session.downlink.start_again()

    def expect_new_lists(self) -> None:
        for session in self.sessions.values():
            session.downlink.expect_change()

    def supply(self, epoch: Epoch, time: float, out: Effects) -> None:
        """Send devices what they lack. `time` has surely passed."""
        budget, catalogue = BYTES_PER_STEP, self._replicator.catalogue
        while self._to_supply and budget > 0:
            session = self.sessions[next(iter(self._to_supply))]
            del self._to_supply[session.name]
            if session.report and session.state == "online":
                supplies = Supplies(epoch, time, catalogue, self._list_for(session))
                budget -= session.downlink.supply(session.report, supplies, out)
        if self._to_supply:
            out.wake_by(out.now.mono)

    def _list_for(self, session: DeviceSession) -> DeviceList | None:
        return self._feeds.list_for(
            session.name, session.report.feed_dates if session.report else {}
        )

    def publish_roster(self, out: Effects) -> None:
        """With the outlooks, unless the broker already retains them."""
        if not self.roster_is_out:
            for device, session in self.sessions.items():
                out.publish(topics.device(device, "outlook"), session.downlink.outlook, retain=True)
            out.publish(topics.ROSTER, self.roster, retain=True)
            self.roster_is_out = True

    def tend(self, epoch: Epoch, time: float | None, out: Effects) -> None:
        """`time` is what beats tell, if the clock is fit to be passed on."""
        online = (s.report for s in self.sessions.values() if s.report and s.state == "online")
        is_trial = all(report.shadow for report in online)
        for device, session in self.sessions.items():
            # Among real signs, one that shows nothing must not keep a message off the others.
            session.left_in_shadow = bool(session.report and session.report.shadow and not is_trial)
            wanted, horizon = self._list_for(session), self._replicator.catalogue.horizon
            session.tend(epoch, time, horizon, wanted.digest if wanted else None, out)
            if session.downlink.is_busy:  # a part may have been lost
                self._to_supply[device] = None
            if session.state != self.states[device]:
                self.states[device] = session.state
                (out.warn if session.state == "lost" else out.info)(f"{device} is {session.state}")
                self.changed[device] = None

    def _is_overfull(self, device: str, report: Report) -> bool:
        if report.face and report.generation > 1:  # sizes on a face are its own
            return len(report.intended) > report.face.pages
        return self._size_of(report.intended) > self._outlooks[device].capacity

    def _size_of(self, messages: tuple[str, ...]) -> int:
        records = (self._replicator.catalogue.get(("message", name)) for name in set(messages))
        return sum(r.body.size for r in records if r and isinstance(r.body, Message))


def _showing(session: DeviceSession) -> object:
    return session.state, session.report and (session.report.messages, session.report.words)
