from dataclasses import replace

import pytest

from mbmap_coordinator.database import Database
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World


@pytest.fixture
def recorded(tmp_path):
    """Starts a simulated fleet whose coordinator writes a real database into `tmp_path`."""
    store = Database(tmp_path)
    store.open()

    def coordinator(scenario, method, saved, lease_s, *_):
        return Coordinator(scenario, method, replace(saved, last_alive=saved.floor), lease_s)

    def start(scenario):
        world = World(scenario, Method("global-e"), coordinator_kind=coordinator)
        box, keep = world.coordinators[0], world.coordinators[0].save
        box.save = lambda batch: (keep(batch), store.save(batch))[0]
        world.start().run(3)
        return world

    yield start
    store.close()
