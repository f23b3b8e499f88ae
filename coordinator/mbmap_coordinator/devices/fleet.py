"""All the devices: their reports coming in, and what keeps each of them up to date.

A device that is not in the folder is a stranger. One that has an outlook, from an earlier folder,
is retired: it is sent an outlook on which it shows nothing, and which it keeps through restarts.
"""

from msgspec import structs

from mbmap.model.entities import Message
from mbmap.protocol import topics
from mbmap.protocol.codec import decode
from mbmap.protocol.machine import Effects
from mbmap.protocol.outlooks import RETIRED
from mbmap.protocol.payloads import Epoch, Gone, Report, Roster
from mbmap_coordinator.catalogue.device_lists import DeviceList
from mbmap_coordinator.catalogue.distributor import FeedDistributor
from mbmap_coordinator.catalogue.replicator import RECENT_S, CatalogueReplicator
from mbmap_coordinator.devices.downlink import Downlink, Supplies
from mbmap_coordinator.devices.session import DeviceSession, State, trouble_of
from mbmap_coordinator.folder import Demand, Folder

MAX_STRANGERS = 20
MAX_RETIRED = 10_000
BYTES_PER_STEP = 200_000  # to encode for devices, so that a command never waits long for a step


class Devices:
    """A session for each device, and the roster that tells operators of them."""

    def __init__(
        self,
        folder: Folder,
        replicator: CatalogueReplicator,
        feeds: FeedDistributor,
        lease_s: float,
    ) -> None:
        self._replicator, self._feeds, self._lease_s = replicator, feeds, lease_s
        self._to_supply: dict[str, None] = {}
        self.sessions: dict[str, DeviceSession] = {}  # of the folder's devices, in its order
        self._retired: dict[str, DeviceSession] = {}
        self.first_release: set[str] = set()  # the folder's devices whose agents are of that
        self.states: dict[str, State] = {}  # as last logged
        self.strangers: dict[str, Report] = {}  # devices that report, and are not in the folder
        self.changed: dict[str, None] = {}  # in state or messages; the audit log empties it
        self.folder_is_outdated = False  # so it cannot say who is retired
        self._broker_roster: Roster | None = None
        self._retained: dict[str, bytes] = {}  # the digest of each outlook on the broker
        self.take_folder(folder, folder.own_demand, 0.0)

    def take_folder(self, folder: Folder, demand: Demand, mono: float) -> None:
        """Sessions go on, in or out of the folder, since an agent ignores numbers that go back."""
        self.roster, self._outlooks = folder.roster, folder.scenario.outlooks
        self._retired |= self.sessions
        earlier = [*self.sessions]
        self.sessions.clear()  # the scheduler holds this very dict
        for number, (device, own) in enumerate(folder.own_demand.outlooks.items()):
            stagger = number / len(self._outlooks)
            session = self._retired.pop(device, None) or self._new_session(device, stagger)
            session.set_outlooks(own, demand.outlooks[device], mono)
            self.sessions[device] = session
            self.strangers.pop(device, None)
        for session in filter(None, map(self._retired.get, earlier)):
            session.withdraw()
            session.downlink.set_outlooks(RETIRED, RETIRED)
            if session.report and session.state == "online":
                self._hear_stranger(session.name, session.report)
        self.states = {device: self.states.get(device, "unseen") for device in self.sessions}
        reports = ((device, session.report) for device, session in self.sessions.items())
        self.first_release = {device for device, last in reports if last and last.generation == 1}

    def _new_session(self, device: str, stagger: float = 0.0) -> DeviceSession:
        downlink = Downlink(device, RETIRED, self._to_supply)
        return DeviceSession(device, downlink, self._lease_s, stagger)

    def session_of(self, device: str) -> DeviceSession:
        """In the folder, or retired."""
        return self.sessions.get(device) or self._retired[device]

    def last_words(self) -> dict[str, Report | Gone]:
        words = ((device, session.last_word) for device, session in self.sessions.items())
        return {device: word for device, word in words if word} | self.strangers

    def excuse_silence(self, mono: float) -> None:
        for session in (*self.sessions.values(), *self._retired.values()):
            session.excuse_silence(mono)

    def hear(self, device: str, report: Report | Gone, out: Effects) -> Report | None:
        """The report, if it is news from one of the folder's devices."""
        is_ours = device in self.sessions
        if not is_ours and not self._hear_stranger(device, report):
            return None
        session = self.session_of(device)
        before, taken = _showing(session), None
        if isinstance(report, Gone):
            session.leave(report)
        elif session.hear(report, out):
            self._to_supply[device] = None
            if is_ours:
                taken = report
                self._note_report(session, report)
        if before != _showing(session):
            self.changed[device] = None
        return taken

    def _hear_stranger(self, device: str, report: Report | Gone) -> bool:
        """Whether it is retired."""
        if isinstance(report, Gone):
            self.strangers.pop(device, None)
            return device in self._retired
        if device in self.strangers or len(self.strangers) < MAX_STRANGERS:
            self.strangers[device] = report
        if report.outlook and device not in self._retired and len(self._retired) < MAX_RETIRED:
            self._retired[device] = self._new_session(device)
        return device in self._retired

    def _note_report(self, session: DeviceSession, report: Report) -> None:
        # What it chose by an earlier outlook is no fault.
        is_over = self._is_overfull(session.name, report)
        session.overfull = is_over and session.downlink.has_layout(report)
        self.first_release.discard(session.name)
        if report.generation == 1:
            self.first_release.add(session.name)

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
        for session in (*self.sessions.values(), *self._retired.values()):
            session.downlink.start_again()

    def expect_new_lists(self) -> None:
        for session in self.sessions.values():
            session.downlink.expect_change()

    def supply(self, epoch: Epoch, time: float, out: Effects) -> None:
        """Send devices what they lack. `time` has surely passed."""
        budget, catalogue = BYTES_PER_STEP, self._replicator.catalogue
        while self._to_supply and budget > 0:
            session = self.session_of(next(iter(self._to_supply)))
            del self._to_supply[session.name]
            if session.report and session.state == "online" and self._may_supply(session):
                supplies = Supplies(epoch, time, catalogue, self._list_for(session))
                budget -= session.downlink.supply(session.report, supplies, out)
        if self._to_supply:
            out.wake_by(out.now.mono)

    def _list_for(self, session: DeviceSession) -> DeviceList | None:
        return self._feeds.list_for(
            session.name, session.report.feed_dates if session.report else {}
        )

    def _may_supply(self, session: DeviceSession) -> bool:
        """An outdated folder neither retires a device nor brings one back."""
        is_retired = session.report is not None and session.report.outlook == RETIRED.digest
        return not self.folder_is_outdated or (session.name in self.sessions and not is_retired)

    def reconnect(self) -> None:
        self._broker_roster, self._retained = None, {}

    def see_roster(self, data: bytes) -> None:
        """What the broker retains. It has the outlooks that go with it."""
        self._broker_roster, self._retained = None, {}
        self._broker_roster = decode(data, Roster) if data else None
        if self._broker_roster == self.roster:
            self._broker_roster, self._retained = self.roster, self._own_digests()

    def _own_digests(self) -> dict[str, bytes]:
        return {name: one.downlink.own_outlook.digest for name, one in self.sessions.items()}

    def publish_roster(self, out: Effects) -> None:
        """With those outlooks that the broker lacks, for devices that find no coordinator."""
        earlier = self._broker_roster
        if earlier is self.roster:
            return
        if self.folder_is_outdated:
            if earlier is None:
                out.publish(topics.ROSTER, self.roster, retain=True)
                self._broker_roster = structs.replace(self.roster)  # its outlooks are yet to go
            return
        outlooks = dict.fromkeys((*self._retired, *(earlier.devices if earlier else ())), RETIRED)
        outlooks |= {name: one.downlink.own_outlook for name, one in self.sessions.items()}
        for device, outlook in outlooks.items():
            if self._retained.get(device) != outlook.digest:
                out.publish(topics.device(device, "outlook"), outlook.data, retain=True)
                self._retained[device] = outlook.digest
        out.publish(topics.ROSTER, self.roster, retain=True)
        self._broker_roster = self.roster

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
        for session in self._retired.values():
            # Beats draw the reports that keep a transfer going, and end with it.
            is_told = session.report is None or session.report.outlook == RETIRED.digest
            if not is_told and session.state == "online" and self._may_supply(session):
                session.tend(epoch, time, self._replicator.catalogue.horizon, None, out)
                if session.downlink.is_busy:
                    self._to_supply[session.name] = None

    def _is_overfull(self, device: str, report: Report) -> bool:
        if report.face and report.generation > 1:  # sizes on a face are its own
            return len(report.intended) > report.face.pages
        return self._size_of(report.intended) > self._outlooks[device].capacity

    def _size_of(self, messages: tuple[str, ...]) -> int:
        records = (self._replicator.catalogue.get(("message", name)) for name in set(messages))
        return sum(r.body.size for r in records if r and isinstance(r.body, Message))


def _showing(session: DeviceSession) -> object:
    report = session.report
    return session.state, report and (report.messages, report.words, trouble_of(report))
