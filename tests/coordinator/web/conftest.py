import pytest

from tests.support.commands import FORK, write_folder
from tests.support.http import Client
from tests.support.needs import missing, program
from tests.support.processes import PATIENCE_S, free_port, wait_for

NODES = "node,lon,lat\n1,0,0\n2,0.01,0\n3,0.02,0\n4,0.03,0.01\n5,0.03,-0.01\n"
# The page drops a click that comes just after a list has moved. Playwright needs no time to aim.
UNHURRIED = "{ let ms = 0; performance.now = () => (ms += 1000); }"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@pytest.fixture
def roads(tmp_path):
    return write_folder(tmp_path / "roads", **FORK, nodes=NODES)


@pytest.fixture
def serve(site):
    """Starts a coordinator with --http, and agents, as services on Mosquitto."""

    def start(folder, *flags, devices=("s1", "s2")):
        client = Client(free_port())
        for device in devices:
            site.agent(device)
        site.coordinator(folder, "--http", f"127.0.0.1:{client.port}", "--lease", 20, *flags)
        wait_for(client.health, 200)
        return client

    return start


@pytest.fixture(scope="module")
def browser():
    """Playwright holds this thread's event loop meanwhile, so it does not outlive the module."""
    try:
        from playwright.sync_api import expect, sync_playwright
    except ImportError:
        missing("playwright is not installed")
    expect.set_options(timeout=1000 * PATIENCE_S)
    chromium = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    return expect


@pytest.fixture
def window(browser):
    """Opens a browser's window, whose pages are its tabs.

    No script may fail, break the content security policy, or reach beyond this machine.
    """
    faults, contexts = [], []

    def open_window(width, height, real_clock=False, **device):
        context = browser.new_context(viewport={"width": width, "height": height}, **device)
        context.set_default_timeout(1000 * PATIENCE_S)
        if not real_clock:
            context.add_init_script(UNHURRIED)
        context.on("weberror", lambda failure: faults.append(str(failure.error)))
        context.on("console", lambda line: line.type == "error" and faults.append(line.text))
        context.on("request", lambda r: "//127.0.0.1:" in r.url or faults.append(r.url))
        contexts.append(context)
        return context

    yield open_window
    for context in contexts:
        context.close()
    assert [fault for fault in faults if "Failed to load resource" not in fault] == []


@pytest.fixture
def page(window):
    return window(1400, 900).new_page()
