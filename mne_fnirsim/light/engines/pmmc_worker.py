"""A script that calls pmmc in a process of its own.

pmmc prints from C, can call ``exit()``, and can crash or hang. With no argument the
script lists the OpenCL devices. With a folder, it runs the job there.
"""

import ctypes
import json
import signal
import sys
from contextlib import suppress
from pathlib import Path


def main() -> None:
    """List the devices, or turn ``job.json`` and ``mesh.npz`` into ``result.npz``."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with suppress(OSError):
        # Without this, PoCL's compiler fails to find stdint.h for pmmc's kernel.
        ctypes.CDLL("libstdc++.so.6", ctypes.RTLD_GLOBAL)
    import pmmc

    if len(sys.argv) == 1:
        pmmc.gpuinfo()
        return

    import numpy as np

    folder = Path(sys.argv[1])
    job = json.loads((folder / "job.json").read_text())
    deadline = job.pop("deadline")
    if hasattr(signal, "alarm"):
        # The parent enforces the deadline, unless it has been killed itself.
        signal.alarm(int(deadline) + 10)
    with np.load(folder / "mesh.npz") as mesh:
        job.update(mesh)
    result = pmmc.run(job)
    escaped = np.squeeze(result["dref"])
    times = (np.arange(escaped.shape[1]) + 0.5) * job["tstep"]
    np.savez(
        folder / "result.npz",
        absorbed=np.squeeze(result["flux"]).sum(1),
        escaped=escaped.sum(1),
        escaped_time=escaped @ times,
    )


if __name__ == "__main__":
    main()
