"""The agent's state machine.

Inputs only change what the agent knows. Each step then works down one chain, and redoes a link
whenever what it depends on has changed:

    outlook, catalogue, time  ->  what is active  ->  rows  ->  turn  ->  output  ->  report
                                            counts  ---^         ^--- the offer, while on lease

Local mode is a turn with no offer, so falling back needs nothing but the end of the lease.
A message that is no longer active, or that an override bans, leaves the output at once, without
waiting for a turn.
"""

import math
from functools import partial
from typing import Any, NamedTuple

from msgspec import structs

from mbmap.catalogue.active import ActiveSet
from mbmap.engine.constraints import Rules
from mbmap.model.rows import Rows
from mbmap.model.scenario import Outlook
from mbmap.model.sign import Sign
from mbmap.protocol import topics
from mbmap.protocol.clock import Now
from mbmap.protocol.codec import decode, encode
from mbmap.protocol.machine import (
    Done,
    Effects,
    Machine,
    Publish,
    Received,
    Save,
    Show,
    Work,
)
from mbmap.protocol.parts import Assembler
from mbmap.protocol.payloads import (
    GENERATION,
    HEARTBEAT_S,
    MAX_NOTE_LENGTH,
    MAX_SIGN_FAULTS,
    Beat,
    Epoch,
    Gone,
    ListUpdate,
    Offer,
    Part,
    Records,
    Report,
    Stamp,
    Volumes,
    Whole,
)
from mbmap.signs.multi import Face
from mbmap_agent.choice import Candidates, build_rows, decide
from mbmap_agent.joining import Joining
from mbmap_agent.outputs.controller import PLAIN, Capabilities, Display, OutputController
from mbmap_agent.sensors.rates import RateEstimator
from mbmap_agent.sensors.sensing import Sensing
from mbmap_agent.state.replica import Replica, Saved, View

GRACE_S = 3.0  # for an offer to catch up with a new event, before Q is 0 for it
REPORT_DELAY_S = 1.0  # the longest that a report waits for a running turn


class _Turn(NamedTuple):
    """All that a choice depends on."""

    rows: Rows
    offer: Offer | None
    patient: bool


class Agent(Machine):
    """One device: it takes in the fleet's news, takes its turn, and reports what it shows."""

    outlook_warning_s = 10.0  # after connecting, if it has none by then

    def __init__(
        self, device: str, boot: str, saved: Saved, capabilities: Capabilities = PLAIN
    ) -> None:
        """`boot` differs each time the agent starts."""
        super().__init__()
        self._device, self._boot = device, boot
        self._report_topic = topics.device(device, "report")
        self.name = f"agent.{device}"
        self.subscriptions = (
            topics.STOP,  # first, since the broker sends what it retains in this order
            topics.change(None),
            topics.device(device, "inbox"),
            topics.device(device, "count"),
        )
        self.echo = topics.device(device, "echo")
        self.will = Publish(self._report_topic, encode(Gone(boot, "lost")), retain=True)
        self.farewell = Publish(self._report_topic, encode(Gone(boot, "stopped")), retain=True)

        self._replica, self._output = Replica(device, saved), OutputController(capabilities)
        self._joining, self._assembler = (
            Joining(device, bool(saved.feed and saved.feed.records)),
            Assembler(),
        )
        self._rates = RateEstimator(capabilities.has_sensor)
        self._sensing = Sensing(device, self._replica, self._rates)
        self._capabilities = capabilities
        self._offer: Offer | None = None
        self._lease_end = -math.inf
        self._last_beat = (Epoch(), 0)
        self._grace_end: float | None = None  # set while the offer is for other rows

        self._view: View | None = None
        self._fit: tuple[Outlook | None, Face | None] = None, None  # what `_outlook` is made of
        self._outlook: Outlook | None = None  # fitted to the output's face
        self._idle: Display = ()  # for a sign that the plan leaves blank
        self._notice_at = math.inf  # when the next advance notice begins
        self._active = ActiveSet()
        self._rules = Rules((), (), ())
        self._unshowable: tuple[str, ...] = ()
        self._candidates = Candidates(None, self._active, (), None)
        self._rows: Rows | None = None
        self._rows_inputs: tuple[Any, ...] = ()
        self._building: Work[Rows] | None = None
        self._turn: _Turn | None = None
        self._turning: Work[tuple[str, ...]] | None = None
        self._choice: tuple[str, ...] = ()
        self._planning_fault = ""

        self._answer: tuple[Stamp | None, bytes] = (None, b"")
        self._reported: Report | None = None
        self._report_at = math.inf
        self._serial = 0
        self._warn_at: float | None = None

    def health(self, now: Now) -> dict[str, Any]:
        return {
            "outlook": self._replica.view.outlook is not None,
            "clock": self._replica.clock.state(now),
            "sensor": self._rates.sensor,
            "output_fault": self._output.fault or self._planning_fault,
            "storage_fault": self._replica.fault,
            "held_by": self._output.sign.held_by,
            "sign_faults": self._output.sign.faults,
        }

    # What the agent learns

    def _observe(self, now: Now) -> None:
        self._replica.clock.observe(now)
        self._rates.expire(now.mono)

    def _connect(self, out: Effects) -> None:
        self._report_at = out.now.mono
        self._warn_at = out.now.mono + self.outlook_warning_s
        self._joining.connect(out.now.mono)
        self._sensing.connect(out.now.mono)

    def _disconnect(self, out: Effects) -> None:
        self._joining.disconnect()

    def _receive(self, message: Received, retained: bool, out: Effects) -> None:
        if not message.payload:
            return  # a retained topic was cleared, and absence ends nothing
        match topics.parse(message.topic):
            case ("catalogue", _):
                self._replica.take_records(decode(message.payload, Records).records)
            case ("device", self._device, "outlook"):
                is_current = self._joining.follows_first_release and not retained
                self._replica.take_outlook(message.payload, is_current)
            case ("device", self._device, "count") if not self._replica.is_retired:
                self._sensing.take_count(message.payload, retained, out.now.mono)
            case ("device", device, "sighting"):
                self._sensing.take_sighting(device, message.payload, out.now.mono)
            case ("device", self._device, "inbox"):
                self._take_from_coordinator(message.payload, Offer | Beat | Whole | Part, out)

    def _take_from_coordinator(self, data: bytes, kinds: object, out: Effects) -> None:
        match decode(data, kinds):
            case Offer() as offer:
                self._take_offer(offer, out)
            case Beat() as beat:
                self._take_beat(beat, out)
            case Whole() as whole:
                if whole.epoch >= self._replica.epoch:
                    self._replica.take_whole(whole)
            case Part() as part:
                if self._follows(part.epoch, part.boot, out):
                    self._joining.hear_part(out.now.mono)
                    if whole_data := self._assembler.take(part):
                        inner = Offer | Whole | ListUpdate | Volumes | Outlook
                        self._take_from_coordinator(whole_data, inner, out)
            case Volumes() as volumes:
                self._replica.take_volumes(volumes)
            case ListUpdate() as update:
                if feed := update.applied_to(self._replica.catalogue.feed):
                    self._replica.take_feed(feed)
                    self._joining.awaits_list = False
            case _:
                self._replica.take_outlook(data, is_current=True)

    def _follows(self, epoch: Epoch, boot: str | None, out: Effects) -> bool:
        """Whether to heed a coordinator. Either way it gets a report, which may put it right."""
        self._report_at = min(self._report_at, out.now.mono)
        self._replica.take_epoch(epoch)
        return epoch == self._replica.epoch and boot == self._boot

    def _take_offer(self, offer: Offer, out: Effects) -> None:
        heeded = self._follows(offer.stamp.epoch, offer.boot, out)
        if heeded and (self._offer is None or offer.stamp > self._offer.stamp):
            self._offer, self._lease_end = offer, out.now.mono + offer.lease_s

    def _take_beat(self, beat: Beat, out: Effects) -> None:
        serial = beat.epoch, beat.serial
        if not self._follows(beat.epoch, beat.boot, out) or serial <= self._last_beat:
            return
        self._last_beat = serial
        self._follow_lists(beat, out)
        if beat.lease_s:  # one of the first release senses nothing
            self._sensing.hear_coordinator(beat.lease_s, out.now.mono)
        if self._offer and self._offer.stamp == (beat.epoch, beat.round):
            self._lease_end = out.now.mono + self._offer.lease_s
        self._replica.catalogue.forget(beat.horizon)  # never by our own clock, which may be fast
        if beat.time is not None:
            self._replica.clock.tell(beat.time, out.now.mono - beat.echo, out.now)

    def _follow_lists(self, beat: Beat, out: Effects) -> None:
        feed, is_first_release = self._replica.catalogue.feed, not beat.outlook
        self._joining.hear_coordinator(is_first_release, out.now.mono)
        if feed and is_first_release:  # it shares the feeds' records, which a list has kept out
            self._replica.take_feed(None)
            out.refresh(topics.change(None))
        if feed is None or is_first_release or feed.digest == beat.feed_list:
            self._joining.awaits_list = False

    def _finish(self, done: Done[Any], out: Effects) -> None:
        if isinstance(done.task, Save):
            self._replica.finish(done, out)
        elif isinstance(done.task, Show):
            before = self._output.sign
            self._output.finish(done, out)
            if (before.face, before.refused) != (self._output.sign.face, self._output.sign.refused):
                self._view = self._turn = None  # what it can show has changed, so choose again
        else:
            self._planning_fault = done.fault and f"cannot plan: {done.fault}"
            if done.fault:
                out.warn(self._planning_fault)
            if built := done.of(self._building):
                self._building, self._rows = None, built.result
            elif turned := done.of(self._turning):
                self._turning, self._choice = None, turned.result or ()

    # What it does about that

    def _advance(self, out: Effects) -> None:
        self._joining.advance(out)
        self._sensing.advance(self._active, self.connected, out)
        self._replica.advance(not self._joining.awaits_list, out)
        self._rates.follow(self._replica.view.outlook)
        self._follow_time(out)
        self._plan(out)
        time = self._replica.clock.latest(out.now) or out.now.wall
        if self._joining.awaits_broker or self._replica.is_blanked(out.now):
            self._output.advance((), (), time, out)
        else:
            self._output.advance(self._display(), self._candidates, time, out)
        if self.connected:
            self._report(out)
        if out.due(self._warn_at):
            self._warn_at = None
            self._explain_blank(out)

    def _follow_time(self, out: Effects) -> None:
        view, clock = self._replica.view, self._replica.clock
        time, steady = clock.latest(out.now), clock.steady(out.now)
        if time is None or steady is None:
            return
        active = self._replica.tracker.at(time, steady)
        is_first_release = self._joining.follows_first_release
        # A coordinator of the first release plans as if there were no faces, so we must too.
        fit = view.outlook, None if is_first_release else self._output.sign.face
        is_news = view is not self._view or active is not self._active or fit != self._fit
        if fit != self._fit:
            self._fit, self._outlook = fit, view.outlook and view.outlook.fitted_to(fit[1])
        if is_news:
            self._view, self._active = view, active
            self._rules = Rules(active.overrides, active.events, active.messages)
            self._find_candidates()
        if is_news or time >= self._notice_at:
            self._find_idle_display(time)
        out.wake_by(out.now.mono + min(self._replica.tracker.wait_s(), self._notice_at - time))

    def _find_candidates(self) -> None:
        banned, accepts = self._rules.banned(self._device), self._capabilities.accepts
        self._candidates = Candidates(self._outlook, self._active, banned, accepts)
        self._unshowable = self._candidates.unshowable(self._rules.may_force(self._device))

    def _find_idle_display(self, time: float) -> None:
        sign, due = self._outlook and self._outlook.output, []
        notice_s = 3600 * sign.policy.notice_hours if isinstance(sign, Sign) else 0
        self._notice_at = math.inf
        for message, event in self._replica.tracker.upcoming() if notice_s else ():
            if time < (notice_at := (event.start or 0) - notice_s):
                self._notice_at = min(self._notice_at, notice_at)
            elif not any(o.bans(self._device, message.id) for o in self._active.overrides):
                due.append((message, event))
        self._idle = self._candidates.when_idle(due)

    def _plan(self, out: Effects) -> None:
        view = self._replica.view
        outlook = self._outlook if view.outlook is self._fit[0] else view.outlook
        if outlook is None or self._building or self._turning:
            return
        now, rates, rules = self._active, self._rates.rates, self._rules
        inputs = (outlook, view.turn, now.events, now.messages, rates, rules.overrides)
        if inputs != self._rows_inputs:
            build = partial(
                build_rows,
                self._device,
                outlook,
                now,
                view.turn.model,
                rates,
                rules,
                self._unshowable,
            )
            self._rows_inputs, self._building = inputs, out.start(Work(build))
            return
        if self._rows is None:
            self._choice = ()
            return

        offer = self._offer if view.mode == "global" and not out.due(self._lease_end) else None
        if offer is None or offer.basis == self._rows.basis:
            self._grace_end = None
        elif self._grace_end is None or (
            self._assembler.is_busy and self._turn and self._turn.patient
        ):
            self._grace_end = out.now.mono + GRACE_S
        patient = self._grace_end is not None and not out.due(self._grace_end)
        last, self._turn = self._turn, _Turn(self._rows, offer, patient)
        # While a new offer is likely on its way, changing twice would only flicker. What is forced
        # does not wait.
        waits = patient and last and last.offer is offer and last.rows.forced == self._rows.forced
        if self._turn != last and not waits:
            job = partial(decide, self._rows, view.turn.knapsack, offer, patient, self._candidates)
            self._turning = out.start(Work(job))

    def _display(self) -> Display:
        """The choice, less whatever has ended or ceased to fit since it was made."""
        # Until a turn has been taken, a blank sign may only be waiting for it.
        return self._candidates.fitting(self._choice) or (self._idle if self._turn else ())

    def _report(self, out: Effects) -> None:
        if self._replica.is_behind or self._output.is_behind:
            return  # each soon ends, or times out as a fault
        if not (self._building or self._turning):
            offer = self._turn and self._turn.offer
            self._answer = offer.stamp if offer else None, self._rows.basis if self._rows else b""
        elif not out.due(self._report_at + REPORT_DELAY_S):
            return
        replica, output = self._replica, self._output
        confirmed, wanted = (
            tuple(sorted(shown.id for shown in display if not shown.is_aside))
            for display in (output.confirmed, output.wanted)
        )
        face = (self._outlook and self._outlook.output.face) or output.sign.face
        words = {s.id: "[np]".join(face.pages_for(s)) for s in output.confirmed} if face else {}
        feed = replica.catalogue.feed
        report = Report(
            boot=self._boot,
            serial=0,
            uptime_s=0,
            time=None,
            epoch=replica.epoch,
            outlook=replica.view.outlook_digest,
            layout=replica.view.layout,
            catalogue=0,
            messages=confirmed,
            answered=self._answer[0],
            basis=self._answer[1],
            clock=replica.clock.state(out.now),
            sensor=self._rates.sensor,
            rates=self._rates.rates,
            output_fault=self._output.fault or self._planning_fault,
            storage_fault=replica.fault,
            cert_end=self.certificate_end,
            wanted=None if wanted == confirmed else wanted,
            holding=output.holding,
            shadow=self._capabilities.shadow,
            unshared=replica.differences.unshared,
            outdated=replica.differences.outdated,
            generation=GENERATION,
            progress=self._assembler.progress,
            feed_list=feed.digest if feed else None,
            feed_dates=feed.changed_at if feed else {},
            unshowable=self._unshowable,
            face=face,
            words={name: multi for name, multi in words.items() if multi},
            held_by=output.sign.held_by,
            other_message=output.sign.other_message[:MAX_NOTE_LENGTH],
            sign_faults=output.sign.faults[:MAX_SIGN_FAULTS],
            sighting=self._sensing.sighting,
            is_unheard=self._sensing.is_unheard,
        )
        if report == self._reported and not out.due(self._report_at):
            return
        if self._reported is None or report.mode != self._reported.mode:
            out.info(f"in {report.mode} mode")
        self._reported, self._report_at = report, out.now.mono + HEARTBEAT_S
        self._serial += 1
        # These change all the time, and are no reason for a report of their own.
        report = structs.replace(
            report,
            serial=self._serial,
            uptime_s=out.now.mono,
            time=replica.clock.steady(out.now),
            catalogue=replica.catalogue.digest,
            agreed=replica.differences.agreed,
            beat=self._last_beat[1] if self._last_beat[0] == replica.epoch else 0,
        )
        self._publish(report, out)

    def _publish(self, report: Report, out: Effects) -> None:
        out.publish(self._report_topic, report, retain=True)

    def _explain_blank(self, out: Effects) -> None:
        if self._replica.view.outlook is None:
            out.warn(
                f"no outlook yet: is a coordinator running, with {self._device!r} in its folder?"
            )
        elif self._replica.is_retired:
            out.warn(f"showing nothing: {self._device!r} is no longer in the coordinator's folder")
        elif self._replica.clock.offset is None:
            out.warn(
                "showing nothing until NTP, GPS, a hardware clock or a coordinator sets the time"
            )
