"""The text of a compose file. Ids appear in it only as the names of their bundles' folders."""

import json
from collections.abc import Collection
from typing import NamedTuple

from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_agent.state.folder import folder_name
from mbmap_coordinator.feeds.settings import Source
from mbmap_setup.provision.access import (
    BROKER,
    COORDINATOR,
    DEFAULT_PORT,
    OPERATOR,
    SENSORS,
    device_holder,
    gateway_bundle,
)
from mbmap_setup.provision.gateways import DEFAULT_NAME

DOCKERFILE = "deploy/Dockerfile"
LEASE_S = 10  # short, so that the fall to local mode is soon seen


class SignList(NamedTuple):
    """The signs that a gateway drives, in place of an agent for each."""

    path: str  # from the compose file's folder
    devices: Collection[str]


def compose_file(
    scenario: Scenario,
    feeds: Collection[Source],
    folder: str,
    checkout: str,
    signs: SignList | None = None,
) -> str:
    """`folder` and `checkout` are paths from the file's folder."""
    mount = f"{{type: bind, source: {_quoted(folder)}, target: /scenario, read_only: true}}"
    boxes = (d.id for d in scenario.devices if not (signs and d.id in signs.devices))
    agents = {f"agent-{folder_name(device)}": device_holder(device) for device in boxes}
    parts, states = [_head(mount, checkout, feeds, signs)], ["keys", "coordinator", *agents]
    if signs:
        states.append("gateway")
        parts.append(f"""\
  # It only reads the signs, for `mbmap trial`, until you set MBMAP_SHADOW=false.
  gateway:
    <<: *service
    command: [gateway]
    environment:
      <<: *settings
      MBMAP_SHADOW: ${{MBMAP_SHADOW:-true}}
      MBMAP_COMMUNITY:  # from your environment or from .env, unless the list has a column
    volumes:
      - {_bundle(gateway_bundle(DEFAULT_NAME))}
      - gateway:/state
""")
    if isinstance(scenario.traffic, Roads):
        parts.append(f"""\
  # Made-up counts. Remove this where real sensors count.
  traffic:
    <<: *client
    command: [traffic, /scenario]
    environment:
      MBMAP_CONFIG: /bundle/mbmap.toml
    volumes:
      - *scenario
      - {_bundle(SENSORS.bundle)}
""")
    for name, holder in agents.items():
        parts.append(f"""\
  {name}:
    <<: *service
    command: [agent]
    volumes:
      - {_bundle(holder.bundle)}
      - {name}:/state
""")
    volumes = "".join(f"  {name}:\n" for name in states)
    return "\n".join([*parts, f"volumes:\n{volumes}"])


def _head(
    scenario_mount: str, checkout: str, feeds: Collection[Source], signs: SignList | None
) -> str:
    # An image with an extra has its own tag, or another fleet's build would replace it.
    extras = [name for name, is_needed in (("roads", feeds), ("ntcip", signs)) if is_needed]
    tag = arguments = gateway_flag = list_mount = ""
    if extras:
        tag, arguments = f":{'-'.join(extras)}", f", args: {{EXTRAS: {_quoted(','.join(extras))}}}"
    if signs:
        gateway_flag = ", --gateway, /signs.csv"
        list_mount = (
            f"\n      - {{type: bind, source: {_quoted(signs.path)}, target: /signs.csv, "
            "read_only: true}"
        )
    keys = "".join(
        f"\n      {_quoted(name)}:  # a feed's key, from your environment or from .env"
        for name in sorted({feed.key_env for feed in feeds if feed.key_env})
    )
    environment = keys and f"\n    environment:\n      <<: *settings{keys}"
    return f"""\
# A secure fleet on one machine, written by `mbmap compose`. It needs Docker Engine 26 or later.
#
#     docker compose up --wait
#     docker compose run --rm operator status

x-confined: &confined
  user: "10001:10001"
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {{driver: local}}

x-mbmap: &mbmap
  <<: *confined
  image: mbmap{tag}
  pull_policy: never
  tmpfs: [/tmp]

x-client: &client
  <<: *mbmap
  restart: unless-stopped
  depends_on:
    broker: {{condition: service_healthy}}

x-service: &service
  <<: *client
  environment: &settings
    MBMAP_CONFIG: /bundle/mbmap.toml
    MBMAP_STATE: /state
    MBMAP_CLOCK: system  # every container has this machine's
  healthcheck:
    test: [CMD, mbmap, health]
    interval: 30s
    timeout: 20s
    start_period: 2m

services:
  # Runs at each start. It keeps the keys that exist, and renews certificates that are due.
  provision:
    <<: *mbmap
    build: {{context: {_quoted(checkout)}, dockerfile: {DOCKERFILE}{arguments}}}
    pull_policy: build
    entrypoint: [mbmap, provision, /scenario, --out, /keys, --host, broker{gateway_flag}]
    volumes:
      - &scenario {scenario_mount}
      - keys:/keys{list_mount}

  broker:
    <<: *confined
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    working_dir: /bundle
    command: [mosquitto, -c, mosquitto.conf]
    depends_on:
      provision: {{condition: service_completed_successfully}}
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "{DEFAULT_PORT}"]
      interval: 30s
      start_period: 1m
      start_interval: 1s
    volumes:
      - {_bundle(BROKER.bundle)}

  coordinator:
    <<: *service
    command: [coordinator, /scenario, --lease, "{LEASE_S}"]{environment}
    volumes:
      - *scenario
      - {_bundle(COORDINATOR.bundle)}
      - coordinator:/state

  # Runs only when it is named.
  operator:
    <<: *mbmap
    profiles: [operator]
    command: [status]
    environment:
      MBMAP_CONFIG: /bundle/mbmap.toml
    volumes:
      - {_bundle(OPERATOR.bundle)}
"""


def _bundle(bundle: str) -> str:
    """Each container sees only its own keys. `nocopy` lets it be created before they are."""
    return (
        "{type: volume, source: keys, target: /bundle, read_only: true,\n"
        f"         volume: {{subpath: {bundle}, nocopy: true}}}}"
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("$", "$$")
