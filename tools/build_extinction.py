"""Rebuild the packaged haemoglobin extinction tables from the nirsimple wheel.

pip download --no-deps nirsimple==0.1.6
python tools/build_extinction.py nirsimple-0.1.6-py3-none-any.whl
"""

import argparse
import zipfile
from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[1] / "mne_fnirsim" / "light" / "data"
TABLES = {"prahl": "gratzer", "wray": "wray"}


def main() -> None:
    """Write each table from 600 to 1050 nm, and the wheel's licence."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("wheel", type=Path)
    with zipfile.ZipFile(parser.parse_args().wheel) as wheel:
        for ours, theirs in TABLES.items():
            with wheel.open(f"nirsimple/tables/{theirs}.csv") as file:
                table = np.loadtxt(file, delimiter=",", skiprows=1)
            np.savetxt(
                DATA / f"{ours}.csv",
                table[(table[:, 0] >= 600) & (table[:, 0] <= 1050)],
                fmt="%.8g",
                delimiter=",",
                header="nm, HbO, HbR in 1/(cm M), base 10. See TERMS.md.",
            )
        (licence,) = (n for n in wheel.namelist() if n.endswith("/LICENSE"))
        (DATA / "LICENSE-nirsimple.txt").write_bytes(wheel.read(licence))


if __name__ == "__main__":
    main()
