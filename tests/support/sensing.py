"""The freeway with a detector every half mile, as a simulated fleet, and traffic to drive on it."""

import random
from dataclasses import replace

from mbmap.model.entities import Device
from mbmap.protocol.payloads import Count
from mbmap.signs.multi import in_one_line
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World
from tests.support.freeway import FACE, freeway

# D0 to D11, eastwards. The sign `last` stands between D5 and D6.
DETECTORS = {f"D{n}": (f"e{n // 2}", 400 + 800 * (n % 2)) for n in range(12)}
RADAR = Device("radar", 108, "e4", face=FACE, offset_m=600)


def with_detectors(scenario=None, **settings):
    scenario = scenario or freeway(reading_cost=0.15, **settings)
    roads = replace(
        scenario.traffic,
        detectors={name: link for name, (link, _) in DETECTORS.items()},
        detector_offsets_m={name: offset_m for name, (_, offset_m) in DETECTORS.items()},
    )
    return replace(scenario, traffic=roads)


def sample(chance, is_slow=False, vehicles=35):
    speed, occupancy = (25, 35) if is_slow else (100, 8)
    return Count(
        round(chance.gauss(vehicles, vehicles**0.5)),
        30,
        speed=speed + chance.uniform(-5, 5),
        occupancy=occupancy + chance.uniform(-2, 2),
    )


class Road:
    """Half a minute of counts passes in a second of the fleet's time, unless `every_s` is given."""

    def __init__(self, scenario, sensors=DETECTORS, algorithm="global-e", **others):
        self.world = World(scenario, Method(algorithm), **{"lease_s": 8} | others).start()
        self.sensors, self._chance = list(sensors), random.Random(1)
        self.world.run(3)

    def drive(self, samples, slow="", vehicles=None, every_s=1):
        for _ in range(samples):
            for name in self.sensors:
                volume = (vehicles or {}).get(name, 35)
                self.world.count(name, sample(self._chance, name in slow.split(), volume))
            self.world.run(every_s)
        self.world.run(1)
        return self.read()

    def read(self):
        lit = {name: box.sign for name, box in self.world.agents.items() if box.sign}
        return {n: in_one_line(s[0].multi) if s[0].multi else s[0].text for n, s in lit.items()}

    def record(self, device):
        """A list that gains each text as the device shows it."""
        texts = [self.read().get(device, "")]

        def note(inputs, effects):
            if (text := self.read().get(device, "")) != texts[-1]:
                texts.append(text)

        self.world.agents[device].witnesses.append(note)
        return texts

    def events(self):
        records = self.world.leader().disk.feed_records
        return sorted(name for kind, name in records if kind == "event")
