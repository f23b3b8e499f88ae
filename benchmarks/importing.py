"""The time and memory of one import, against its target.

python -m benchmarks.importing tntp TransportationNetworks/Berlin-Center --devices 500
python -m benchmarks.importing iris metro_config.xml.gz --counts stat_sample.xml.gz
"""

import resource
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

# Seconds and MB: for Berlin-Center, and for the whole of Minnesota with its counts.
TARGET = 60, 2000
IRIS_TARGET = 30, 1000


def main() -> None:
    target_s, target_mb = IRIS_TARGET if sys.argv[1:2] == ["iris"] else TARGET
    with TemporaryDirectory() as out:
        started = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-m", "mbmap", "import", *sys.argv[1:], "--out", out]
        )
        wall_s = time.perf_counter() - started
    if done.returncode:
        sys.exit(done.returncode)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(f"wall    {wall_s:.1f} s (target {target_s})")
    print(f"CPU     {usage.ru_utime + usage.ru_stime:.1f} s")
    print(f"memory  {peak_mb:.0f} MB (target {target_mb})")
    sys.exit(wall_s > target_s or peak_mb > target_mb)


if __name__ == "__main__":
    main()
