"""Cases of benchmarks.speed beside another commit: python -m benchmarks.beside COMMIT CASE ...

Machines differ, so both run here, one after the other, on the same data.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import REFERENCE, ROOT, in_fresh_process

if __name__ == "__main__":
    commit, *cases = sys.argv[1:]
    os.environ["SAE_STAN_REFERENCE_DATA"] = str(REFERENCE.resolve())
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "archive", commit, "sae_stan", "stan_models"]
        subprocess.run(
            ["tar", "-x", "-C", folder],
            input=subprocess.check_output(archive, cwd=ROOT),
            check=True,
        )
        for name in ("benchmarks", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        print("| Case | Seconds then | Now | Least ESS then | Now | Ratio of ESS a second |")
        print("|---|---|---|---|---|---|")
        for case in cases:
            then, now = (
                in_fresh_process("benchmarks.speed", case, root=r) for r in (Path(folder), ROOT)
            )
            ess = [each.get("least_ess", 1) for each in (then, now)]
            ratio = ess[1] / now["seconds"] / (ess[0] / then["seconds"])
            seconds = f"{then['seconds']:.1f} | {now['seconds']:.1f}"
            print(f"| {case} | {seconds} | {ess[0]:,} | {ess[1]:,} | {ratio:.2f} |", flush=True)
