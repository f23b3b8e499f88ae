"""What a device sees reaches the one upstream, on a secure broker with no coordinator."""

import json
import signal

from mbmap.files.writer import write_scenario
from tests.support.freeway import SIGNS, freeway
from tests.support.processes import wait_for
from tests.support.sensing import RADAR


def test_a_queue_is_told_upstream_once_the_access_rules_are_renewed(bare, tmp_path):
    write_scenario(freeway(devices=[SIGNS[1], RADAR]), folder := tmp_path / "roads")
    bare.provision(folder)
    acl = bare.keys / "broker/acl"
    acl.write_text("".join(n for n in acl.read_text().splitlines(True) if "/sighting" not in n))
    bare.start_broker()
    bare.agent("last")
    bare.agent("radar")
    bare.coordinator(folder)
    wait_for(bare.fleet, {"last": ("global", []), "radar": ("global", [])})

    def shown():
        return [
            message["multi"] for line in bare.lines("last")[-1:] for message in line["messages"]
        ]

    with bare.client("sensors") as sensors:

        def drive(kmh):
            for vehicles in 30, 34, 31:
                count = json.dumps({"vehicles": vehicles, "seconds": 30, "speed": kmh})
                sensors.publish("device/radar/count", payload=count)

        drive(100)
        drive(20)
        wait_for(shown, ["SLOW TRAFFIC[nl]1 MILE AHEAD"])  # the coordinator needs no new rules
        drive(100)
        wait_for(shown, [])
        wait_for(lambda: any("give the broker its new acl" in a for a in bare.status()["alarms"]))

        assert bare.provision(folder)["broker"]["changed"]
        bare.kill("broker", signal.SIGHUP)
        wait_for(lambda: "Reloading config" in bare.log("broker"))
        drive(20)
        wait_for(lambda: bare.status()["alarms"], [])
        drive(100)
        wait_for(shown, [])

        bare.kill("coordinator")
        wait_for(bare.fleet, {"last": ("local", []), "radar": ("local", [])})
        drive(20)
        wait_for(shown, ["SLOW TRAFFIC[nl]1 MILE AHEAD"])
        drive(100)
        wait_for(shown, [])
