"""Runs a command and writes its seconds, CPU seconds and peak memory to file descriptor 3.

Node cannot ask what a child process used.
"""

import json
import os
import signal
import subprocess
import sys
import time

started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:])
signal.signal(signal.SIGTERM, lambda *_: child.kill())
_, status, usage = os.wait4(child.pid, 0)
figures = {
    "seconds": time.perf_counter() - started,
    "cpuSeconds": usage.ru_utime + usage.ru_stime,
    "peakMb": usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
}
os.write(3, json.dumps(figures).encode())
sys.exit(os.waitstatus_to_exitcode(status))
