"""Runs the command line, in this process or as a real one."""

import json
import sys

from click.testing import CliRunner

from mbmap_cli import main

MBMAP = [sys.executable, "-m", "mbmap"]


def run(*arguments):
    """An exception that would reach a user as a traceback fails the test."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def run_json(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def write_folder(folder, **files):
    """A keyword names a file: devices="..." writes devices.csv, scenario="..." scenario.toml."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        path = folder / (f"{name}.toml" if name == "scenario" else f"{name}.csv")
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


# One road a -> b that forks into c and d. Sign s1 stands on a, and s2 on b; each holds one message.
FORK = {
    "links": "link,from,to,travel_time\na,1,2,60\nb,2,3,60\nc,3,4,60\nd,3,5,60\n",
    "flows": "flow,volume,route\nleft,600,a b c\nright,400,a b d\n",
    "devices": "device,capacity,link\ns1,10,a\ns2,10,b\n",
    "events": "event,link,severity\ncrash,c,1\nflood,d,1\n",
    "messages": "message,size,events,weight,text\ncrash,10,crash,1,CRASH\nflood,10,flood,1,FLOOD\n",
}
