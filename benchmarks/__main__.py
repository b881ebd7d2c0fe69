"""Measure isacsim against its speed targets, on one thread: python -m benchmarks"""

import argparse
import os
import platform
from pathlib import Path

from isacsim.common.process import thread_limits

os.environ.update(thread_limits(1))  # before NumPy loads

from benchmarks.baseline import HAS_SDPA
from benchmarks.groups import GROUPS, ONCE, REPEATED, measure
from benchmarks.rows import HEADER, line
from benchmarks.scaling import plot_scaling
from isacsim.channels.backend import limit_threads, sionna_versions

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="only the rows that take seconds, in fewer rounds")
parser.add_argument("--only", choices=GROUPS, nargs="+", help="only these groups of rows")
parser.add_argument("--runs", type=int, default=1, metavar="N", help=f"repeat all groups but {' and '.join(ONCE)}")
parser.add_argument("--plot", type=Path, metavar="FILE", help="also plot the solve time against N and K")
arguments = parser.parse_args()
if arguments.runs < 1:
    parser.error("--runs must be at least 1")

limit_threads()
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {sionna_versions()}")
if not HAS_SDPA:
    print('Without the extra "sdpa" the faster peer is missing, and the ratios are too kind.')
print(f"\n{HEADER}", flush=True)
for group in arguments.only or (REPEATED if arguments.quick else GROUPS):
    runs = [measure(group, arguments.quick) for _ in range(1 if group in ONCE else arguments.runs)]
    for rows in zip(*runs, strict=True):
        print(line(rows), flush=True)
if arguments.plot:
    plot_scaling(arguments.plot)
