from mbmap_coordinator.devices.fleet import Devices
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.city import generate_city
from mbmap_lab.simulator.world import World


def test_a_larger_fleet_is_looked_over_less_often_and_loses_nobody(monkeypatch):
    monkeypatch.setattr("mbmap_coordinator.machine.REVIEW_PAUSE_PER_DEVICE_S", 0.1)
    looks, tend = [], Devices.tend
    world = World(generate_city(30), Method("global-e"), lease_s=12).start()
    world.run(10)
    monkeypatch.setattr(Devices, "tend", lambda *given: looks.append(tend(*given)))
    world.run(30)
    assert 25 <= len(looks) <= 31  # a second apart, which is a twelfth of the lease
    assert {device["state"] for device in world.status()["devices"].values()} == {"online"}
