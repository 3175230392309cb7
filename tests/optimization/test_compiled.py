"""The cache of compiled code, tried on a tiny package that is edited between runs."""

import shutil
import subprocess
import sys

import optimization.compiled

KERNEL = """
from optimization.compiled import compiled
from optimization.inner import middle

FACTOR = middle.FACTOR

@compiled
def scaled(value):
    return FACTOR * value
"""
CALL = "from optimization.kernel import scaled; print(scaled(10), len(scaled.stats.cache_hits))"


def test_code_is_compiled_anew_only_after_an_edit_to_what_it_imports(tmp_path):
    package = tmp_path / "optimization"
    (package / "inner").mkdir(parents=True)
    shutil.copy(optimization.compiled.__file__, package)
    (package / "__init__.py").touch()
    (package / "inner/__init__.py").touch()
    (package / "kernel.py").write_text(KERNEL)
    (package / "inner/middle.py").write_text("from ..factor import FACTOR")

    def result_and_cache_hits(**sources):
        for name, source in sources.items():
            (package / f"{name}.py").write_text(source)
        printed = subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=tmp_path)
        return tuple(map(int, printed.split()))

    assert result_and_cache_hits(factor="FACTOR = 2", unrelated="") == (20, 0)
    assert result_and_cache_hits(unrelated="OTHER = 1") == (20, 1)
    assert result_and_cache_hits(factor="FACTOR = 3") == (30, 0)
