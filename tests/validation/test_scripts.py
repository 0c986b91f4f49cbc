"""The long validations are not run here, but none may lose a name that it imports."""

import subprocess
import sys

from helpers import ROOT


def test_every_script_can_be_imported():
    names = [f"validation.{path.stem}" for path in ROOT.glob("validation/[a-z]*.py")]
    command = [sys.executable, "-c", f"import {', '.join(names)}"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
