import os
import subprocess
import sys

from tests.reference import DAILY, TWO_LAGS

EVERY_KERNEL = f"""
import caviar_mc as cm

print(cm.simulate("norm(u) + 0.5 * u * f[t-1] + 0.1 * sqrt(abs(y[t-1]))", 300).tolist())
y = cm.simulate("{DAILY}", 600)
for model in ["sav", "as", "igarch", "adaptive", "{TWO_LAGS}"]:
    for estimator in ["profile", dict(name="multistart", starts=3, keep=1)]:
        result = cm.fit(y, model, 0.1, estimator=estimator)
        print(result.loss, result.params.tolist(), result.to_dict(draws=2000)["std_errors"])
"""


def test_kernels_compile_once_and_give_the_same_bits_fresh_or_from_the_cache(tmp_path):
    fresh, cached = (
        subprocess.run(
            [sys.executable, "-c", EVERY_KERNEL],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    assert [run.stderr.count("Compiling") for run in (fresh, cached)] == [1, 0]
    assert fresh.stdout == cached.stdout
