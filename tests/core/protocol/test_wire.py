"""The decoder takes any bytes, and either gives a usable payload or refuses it."""

import asyncio
import itertools
import tracemalloc
import zlib
from random import Random

import msgpack
import pytest

from mbmap.catalogue.records import Record
from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import Event
from mbmap.protocol import topics
from mbmap.protocol.codec import MAX_PAYLOAD_BYTES, PayloadError, decode, decode_count, encode
from mbmap.protocol.machine import Received
from mbmap.protocol.payloads import Count, Records
from mbmap.runtime import mailbox
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World
from tests.support.stories import announce, fork_scenario

ODD = [
    None,
    True,
    -1,
    0,
    2**64 - 1,
    2**62,
    1e308,
    float("nan"),
    "",
    "\0" * 300,
    b"\xff" * 8,
    [],
    {},
]
TRANSFERS = itertools.count(100)


def mutate(data, random):
    """Change some bytes, or one value somewhere in the structure."""
    if random.random() < 0.4 or data[:1] != b"\x92":
        mutant = bytearray(data)
        for _ in range(random.randint(1, 3)):
            at = random.randrange(len(mutant))
            mutant[at : at + random.choice([1, 1, 4])] = random.randbytes(random.choice([1, 1, 2]))
        return bytes(mutant)
    whole = parent = msgpack.unpackb(data)
    if whole[1].get("kind") == "part" and random.random() < 0.7:  # the payload inside it
        inner = mutate(zlib.decompress(whole[1]["data"]), random)
        whole[1] |= {"data": zlib.compress(inner), "transfer": next(TRANSFERS)}
        return msgpack.packb(whole)
    key = 1
    while isinstance(parent[key], list | dict) and parent[key] and random.random() < 0.9:
        parent = parent[key]
        key = random.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
    parent[key] = random.choice(ODD)
    return msgpack.packb(whole)


@pytest.mark.parametrize("algorithm", ["global", "global-e", "best"])
def test_no_mutant_of_real_traffic_crashes_a_machine(algorithm):
    refused = 0
    for seed in range(14):
        random, traffic = Random(seed), {}
        world = World(fork_scenario(), Method(algorithm), coordinators=2)
        world.network.taps.append(lambda m, t=traffic: t.update({(m.topic, m.payload[:14]): m}))
        world.start().run(1)
        announce(world, "ice")
        world.count("s1", Count(300, 300, flow="right"))
        world.run(2)
        world.network.taps.clear()
        originals = [message for message in traffic.values() if message.payload]
        for _ in range(150):
            message = random.choice(originals)
            world.network.publish(
                None, type(message)(message.topic, mutate(message.payload, random))
            )
            world.run(0.02)
        world.status()
        refused += sum("dropped a bad payload" in line for line in world.timeline.transcript)
    assert refused > 300


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (msgpack.packb([2, {"kind": "records", "records": []}]), "wire version 2"),
        (b"\x92\x01" + b"\x91" * 100_000, "nested too deeply"),
        (b"\x92\x01\xdd\xff\xff\xff\xff", "truncated"),
        (b"\xdd\xff\xff\xff\xff\x01", "Expected"),
        (bytes(MAX_PAYLOAD_BYTES + 1), "the limit is"),
        (msgpack.packb([1, {"kind": "records", "records": [[]] * 3_000_000}]), "Expected"),
    ],
    ids=["newer", "deep", "cut off", "boastful", "huge", "many"],
)
def test_past_a_limit_comes_a_refusal_that_takes_little_memory(data, cause):
    tracemalloc.start()
    try:
        with pytest.raises(PayloadError, match=cause):
            decode(data, Records)
        assert tracemalloc.get_traced_memory()[1] < 32e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text",
    ["{}", '{"vehicles":-1,"seconds":1}', '{"vehicles":1,"seconds":0}', "[" * 4000]
    + [
        '{"vehicles":1,"seconds":1,' + rest for rest in ('"lane":1}', '"flow":"a","next_link":"b"}')
    ],
)
def test_a_bad_count_is_refused(text):
    with pytest.raises(PayloadError):
        decode_count(text.encode())


async def test_a_flood_on_one_topic_is_cut_and_leaves_room_for_others(monkeypatch):
    monkeypatch.setattr(mailbox.time, "monotonic", lambda: 0.0)
    box = mailbox.Mailbox()
    for _ in range(100_000):
        box.put(Received("noisy", b"x"))
    box.put(Received("!" * 22_000, b"x"))
    box.put(Received("quiet", b"x"))
    taken = [await box.get() for _ in range(mailbox.MAX_PER_TOPIC_PER_SECOND + 1)]
    assert taken[-1].topic == "quiet"


async def test_the_queue_holds_only_so_many_bytes():
    box, payload = mailbox.Mailbox(), bytes(MAX_PAYLOAD_BYTES)
    for number in range(10):
        box.put(Received(str(number), payload))
    box.fail(EOFError())
    assert [(await box.get()).topic for _ in range(2)] == ["0", "1"]
    with pytest.raises(EOFError):
        await asyncio.wait_for(box.get(), 60)


def test_catalogues_agree_in_whatever_order_records_arrive():
    event = Event("e", ("a",), end=2e9)
    records = [
        Record(event, 9),
        Record(event, 1, "operator"),
        Record(event, 2, "operator", ended=True),
        Record(event, 2, "operator"),
    ]
    for order in itertools.permutations(records):
        catalogue = Catalogue(decode(encode(Records(order * 2)), Records).records)
        assert ([*catalogue], catalogue.digest) == ([records[2]], Catalogue(records[2:3]).digest)


@pytest.mark.parametrize("name", ["a/b", "+", "#", "%2F", "$SYS", "é \n"])
def test_an_id_cannot_escape_its_topic_level(name):
    topic = topics.device(name, "report")
    assert topics.parse(topic) == ("device", name, "report")
    assert not {*"+#$ "} & {*topic}
