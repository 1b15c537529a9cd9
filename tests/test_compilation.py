import os
import subprocess
import sys

from tests.reference import DAILY

# The search of the other models is built in the same way, and takes far longer to compile.
SOME_KERNELS = f"""
import caviar_mc as cm

y = cm.simulate("{DAILY}", 600)
for estimator in ["profile", dict(name="multistart", starts=3, keep=1)]:
    result = cm.fit(y, "adaptive", 0.1, estimator=estimator)
    print(result.loss, result.params.tolist(), result.std_errors(draws=2000).tolist())
"""


def test_kernels_compile_once_and_give_the_same_bits_fresh_or_from_the_cache(tmp_path):
    fresh, cached = (
        subprocess.run(
            [sys.executable, "-c", SOME_KERNELS],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    assert [run.stderr.count("Compiling") for run in (fresh, cached)] == [1, 0]
    assert fresh.stdout == cached.stdout
