"""Run the benchmarks, and write docs/performance.md, its chart, and the README's headline figures."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from . import report

with tempfile.TemporaryDirectory() as folder:
    saved = Path(sys.argv[1] if len(sys.argv) > 1 else Path(folder, "run.json"))  # a file to keep the raw times in
    command = [sys.executable, "-m", "pytest", "-q", "benchmarks", f"--benchmark-json={saved}", "--benchmark-quiet"]
    subprocess.run(command, cwd=report.ROOT, check=True)
    report.write(json.loads(saved.read_text()))
