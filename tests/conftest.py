import os

import pytest

from mbmap.runtime import mqtt
from tests.support.commands import FORK, write_folder
from tests.support.processes import Site
from tests.support.secure import SecureSite


def pytest_sessionstart(session):
    """Compile once, instead of in every worker and process at the same time."""
    if not hasattr(session.config, "workerinput"):
        from mbmap.best import warm_up

        warm_up()


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("MBMAP_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def fork(tmp_path):
    return write_folder(tmp_path / "fork", **FORK)


@pytest.fixture
def site(tmp_path):
    """A running Mosquitto. No process that the test starts may have crashed."""
    site = Site(tmp_path)
    try:
        site.start_broker()
        yield site
    finally:
        site.close()
    for name in site.processes:
        assert "Traceback" not in site.log(name), site.log(name)


@pytest.fixture
def bare(tmp_path):
    """Nothing is provisioned or running yet. No process that the test starts may have crashed."""
    site = SecureSite(tmp_path)
    yield site
    site.close()
    for name in site.processes:
        assert "Traceback" not in site.log(name), site.log(name)


@pytest.fixture
def secure(bare, fork):
    bare.provision(fork)
    bare.start_broker()
    return bare


@pytest.fixture
def impatient(monkeypatch):
    """A denial shows only as silence."""
    monkeypatch.setattr(mqtt, "ECHO_WAITS_S", (0.5, 0.5))
