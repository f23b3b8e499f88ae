import asyncio
import time
from itertools import islice

from mbmap.protocol.machine import Machine, Publish, Received
from mbmap.runtime.broker import Broker
from mbmap.runtime.mqtt import connect
from mbmap.runtime.shell import LONGEST_RETRY_S, Shell, back_off
from mbmap.runtime.system_clock import SystemClock
from mbmap_lab.fleet.crowd import running_shells


def test_reconnects_back_off_with_jitter_up_to_a_limit():
    boxes = [list(islice(back_off(), 12)) for _ in range(50)]
    for waits in boxes:
        assert waits[:6] == sorted(waits[:6])
        assert waits[0] <= 0.25
        assert LONGEST_RETRY_S / 2 <= waits[-1] <= LONGEST_RETRY_S
    assert len({waits[0] for waits in boxes}) == 50


class Slow(Machine):
    name, subscriptions, echo = "slow", ("in/+",), "echo"
    will, farewell = Publish("gone", b""), Publish("gone", b"")

    def __init__(self):
        super().__init__()
        self.batches = []

    def step(self, inputs, now):
        if count := sum(isinstance(item, Received) for item in inputs):
            self.batches.append(count)
            time.sleep(0.05)
        self.wake_at = now.mono + 1
        return []


def test_a_machine_with_long_steps_takes_many_messages_in_each(site):
    machine, broker = Slow(), Broker("127.0.0.1", site.port)

    async def flood():
        shells = [Shell(machine, broker, SystemClock("system"))]
        async with running_shells(shells, broker), connect(broker, "x", (), "x") as sender:
            await asyncio.gather(*(sender.publish(Publish(f"in/{n}", b"1")) for n in range(300)))
            while sum(machine.batches) < 300:
                await asyncio.sleep(0.01)

    asyncio.run(asyncio.wait_for(flood(), 60))
    assert len(machine.batches) < 40
