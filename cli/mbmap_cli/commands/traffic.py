"""`mbmap traffic`."""

import asyncio
import logging
import time
from pathlib import Path

import click

from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.model.network import Roads
from mbmap.runtime.broker import Broker
from mbmap.runtime.mqtt import BrokerError, connect
from mbmap.runtime.process import run_until_stopped
from mbmap.runtime.shell import back_off
from mbmap_cli import fleet_options, options
from mbmap_cli.service import Service
from mbmap_lab.fleet.traffic import Queue, Traffic
from mbmap_setup.provision.access import SENSORS_ECHO

COUNT_EVERY_S = 2.0

log = logging.getLogger("mbmap.traffic")


@click.command("traffic", cls=Service)
@options.folder
@fleet_options.broker
@options.seed
@fleet_options.config
def command(folder: Path, broker: Broker, seed: int) -> None:
    """Send simulated counts, and the speeds of a queue, to a trial fleet's devices."""
    scenario = read_folder(folder)
    if not isinstance(scenario.traffic, Roads):
        raise InputError(f"{folder}: a problem folder has no roads to put traffic on")
    traffic, queue = Traffic(scenario, seed), Queue(scenario, seed)

    async def serve(stop: asyncio.Event) -> None:
        async with asyncio.TaskGroup() as group:
            active = group.create_task(_count_for_ever(traffic, queue, broker))
            await stop.wait()
            active.cancel()

    run_until_stopped(serve)


async def _count_for_ever(traffic: Traffic, queue: Queue, broker: Broker) -> None:
    for wait_s in back_off():
        try:
            async with connect(broker, "sensors", (), SENSORS_ECHO) as connection:
                log.info("counting for %s", broker.url)
                if queue.device:
                    log.info("a queue forms at %s for one minute in two", queue.device)
                began = time.monotonic()
                while True:
                    traffic.move(elapsed_s := time.monotonic() - began)
                    for count in *traffic.counts(), *queue.counts(elapsed_s):
                        await connection.publish(count)
                    await asyncio.sleep(COUNT_EVERY_S)
        except BrokerError as error:
            log.warning("%s (trying again)", error)
        await asyncio.sleep(wait_s)
