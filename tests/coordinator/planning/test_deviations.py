"""Stories of a device that departs from a `best` plan for a while, and is brought back to it."""

from mbmap.operator.commands import switch_mode
from mbmap.protocol.codec import decode
from mbmap.protocol.payloads import Beat, Offer, Part
from tests.support.commands import FORK
from tests.support.stories import announce, fork_world

# Traffic that joins at b passes only s2. So it is best that s2 tells of c, and s1 of d.
JOINING = FORK["flows"] + "joining,100,b c\n"


def test_a_device_that_strayed_from_an_outdated_offer_is_asked_again():
    elsewhere = {
        "links": FORK["links"] + "z,8,9,60\n",
        "flows": JOINING + "far,100,z\n",
        "devices": FORK["devices"] + "s3,10,z\n",
    }
    world = fork_world("best", files=elsewhere)
    session = world.network.sessions[world.agents["s2"].machine.name]
    hears = session.deliver

    def hears_no_news(message):
        is_direct = message.topic.endswith("/inbox")
        if is_direct and not isinstance(decode(message.payload, Beat | Offer | Part), Part):
            hears(message)

    session.deliver = hears_no_news
    announce(world, "ice", "c")
    announce(world, "snow", "d")
    world.run(10)
    assert world.signs == {"s1": ("ice",), "s2": ("crash",), "s3": ()}  # planned around s2

    world.agents["s3"].kill()  # a further round, which leaves s2's offer as it is
    world.run(2)
    session.deliver = hears
    world.run(30)
    # On hearing the news s2 takes snow, as s1 has ice. Planning around that would lose 9%.
    assert world.signs == {"s1": ("snow",), "s2": ("ice",), "s3": ()}


def test_a_device_whose_turn_outlasts_a_lease_is_left_to_finish_it():
    """An offer of what it still carries would start a turn that undoes the one under way."""
    world = go_global_with_slow_device("s1", JOINING)
    assert_at_rest(world)
    assert world.signs == {"s1": ("flood",), "s2": ("crash",)}


def test_the_plan_after_a_late_answer_starts_from_that_answer():
    """Not from what the device carried while it was planned around, which would send it back."""
    world = go_global_with_slow_device("s2", "flow,volume,route\nleft,500,a b c\nright,500,a b d\n")
    assert_at_rest(world)
    assert sorted(world.signs.values()) == [("crash",), ("flood",)]


def go_global_with_slow_device(device, flows):
    world = fork_world("best", files={"flows": flows})
    world.command(switch_mode, "local")
    world.run(2)
    assert world.signs["s1"] == world.signs["s2"]
    world.agents[device].extra_work_s = 1.5 * world.lease_s
    world.command(switch_mode, "global")
    world.run(30)
    return world


def assert_at_rest(world):
    shows = [box.shows for box in world.agents.values()]
    world.run(60)
    assert [box.shows for box in world.agents.values()] == shows
    assert world.status()["settled"]
