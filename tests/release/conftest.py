import sys

import pytest

from tests.release.versions import Version, install_release
from tests.support.needs import ROOT


@pytest.fixture(scope="session")
def old(tmp_path_factory):
    release = install_release(tmp_path_factory.mktemp("release"))
    yield release
    release.close()


@pytest.fixture(scope="session")
def new():
    today = Version("today's code", sys.executable, ROOT)
    yield today
    today.close()
