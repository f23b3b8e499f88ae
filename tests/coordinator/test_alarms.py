import asyncio
from collections import deque

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from mbmap.errors import InputError
from mbmap.operator import commands
from mbmap_coordinator import webhook
from mbmap_coordinator.alarm_log import AlarmChange
from tests.support.stories import fork_world, overrule

LOST = "'s1' is lost: nobody knows what it shows"


def test_a_lost_sign_and_the_critical_event_that_misses_it_raise_alarms():
    world = fork_world()
    overrule(world, "mark_critical", "crash")
    assert world.status()["alarms"] == []
    world.agents["s1"].kill()
    world.run(90)
    missed = "critical event 'crash' misses 's1', which is out of use"
    assert world.status()["alarms"] == [missed, LOST]
    world.agents["s1"].start()
    world.run(10)
    assert world.status()["alarms"] == []


def test_a_short_stop_leaves_anothers_longer_one_standing():
    def stop():
        (override,) = world.status()["overrides"]
        return override["owner"], override["reason"]

    world = fork_world()
    overrule(world, "stop", for_s=12 * 3600, owner="days", reason="long")
    overrule(world, "stop", for_s=900, owner="nights", reason="short")
    world.run(1000)
    assert (stop(), world.signs) == (("days", "long"), {"s1": (), "s2": ()})
    overrule(world, "stop", for_s=900, owner="days", reason="shortened by its owner")
    assert stop() == ("days", "shortened by its owner")
    world.command(commands.lift, "stop", owner="nights")
    world.run(3)
    overrule(world, "stop", for_s=60, owner="nights", reason="after a lift")
    assert stop() == ("nights", "after a lift")


def test_the_webhook_is_tried_again_in_order_and_follows_no_redirect(monkeypatch, caplog):
    monkeypatch.setattr(webhook, "FIRST_RETRY_S", 0.01)
    statuses, posts = iter([500, 307, 200, 200]), []
    unsent = deque(AlarmChange(n, "now", "raised", f"<!all> {n}", None) for n in range(1, 26))

    async def take(request):
        posts.append((request.path, await request.json()))
        return web.Response(status=next(statuses), headers={"Location": "/elsewhere"})

    async def run():
        async with RawTestServer(take, host="127.0.0.1") as server, asyncio.timeout(30):
            hook = webhook.Webhook(str(server.make_url("/secret")), "metro")
            sending = asyncio.create_task(hook.send_for_ever(unsent))
            while unsent:
                await asyncio.sleep(0.01)
            sending.cancel()

    asyncio.run(run())
    assert {path for path, _ in posts} == {"/secret"}
    numbers = [[alarm["number"] for alarm in body["alarms"]] for _, body in posts]
    assert numbers == [list(range(1, 21))] * 3 + [list(range(21, 26))]
    assert "<" not in posts[0][1]["text"]
    assert "HTTP 500" in caplog.text
    assert "secret" not in caplog.text


@pytest.mark.parametrize("address", ["secret", "ftp://127.0.0.1/secret", "http://127.0.0.1:secret"])
def test_a_bad_webhook_is_refused_without_quoting_it(address):
    with pytest.raises(InputError, match="is like https") as refusal:
        webhook.check_address(address)
    assert "secret" not in str(refusal.value)
