"""Print each detected photon's path by tissue, from pmmc: ``python THIS JOB RESULT``.

It shares no code with the Jacobian. It is a script because pmmc can crash when it
saves detected photons.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pmmc

job = json.loads(Path(sys.argv[1]).read_text())
with np.load(job.pop("mesh")) as mesh:
    result = pmmc.run(job | dict(mesh))
np.save(sys.argv[2], result["detp"])
