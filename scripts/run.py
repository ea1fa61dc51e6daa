"""Run a command in this project's own environment, .venv, which the first use sets up.

python3 scripts/run.py jaxreset price jaxreset/sample_book.csv
python3 scripts/run.py pytest
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv"
BIN = HOME / ("Scripts" if os.name == "nt" else "bin")


def set_up(extras: str) -> None:
    done = HOME / f"installed{extras}-{hashlib.sha256((ROOT / 'pyproject.toml').read_bytes()).hexdigest()[:12]}"
    if not done.exists():
        print(f"Installing into {HOME}, once.", file=sys.stderr)
        venv.create(HOME, with_pip=True)
        install = [BIN / "python", "-m", "pip", "--disable-pip-version-check", "install", "--quiet", "--editable"]
        if subprocess.call([*install, f"{ROOT}{extras}"], stdout=sys.stderr):
            sys.exit("The installation failed: see pip's message above.")
        done.touch()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    try:
        set_up("[report]" if sys.argv[1] == "jaxreset" else "[dev]")
    except KeyboardInterrupt:
        sys.exit(130)
    path = f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the command too, which decides how to end
    sys.exit(subprocess.call([BIN / sys.argv[1], *sys.argv[2:]], env=os.environ | {"PATH": path}))
