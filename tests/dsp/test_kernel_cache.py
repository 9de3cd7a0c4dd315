"""No state of the kernel cache stops a run, or changes its numbers."""

import os
import re
import subprocess
import sys
from functools import partial

import numpy as np
import psutil
import pytest

from helpers import COMMAND, run, until
from streamecg.dsp import kernel_cache
from streamecg.simulation.replay.demo import bundled_record
from streamecg.system.child_process import usable_cores
from systems import needs_posix_files, needs_sudden_kills

KERNEL = """
import sys
from streamecg.dsp.jit import kernel
from streamecg.dsp.kernel_cache import KernelCache

@kernel
def scaled(x):
    return 1.2345 * x

if "no room" in sys.argv:
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print(scaled(2.0), scaled(2), KernelCache.misses, KernelCache.unsaved)
"""
COMPILED, LOADED, UNSAVED = ("2.469 2.469 " + counts for counts in ("2 0", "0 0", "2 2"))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def call(tmp_path, cache):
    """Calls a kernel with two types in a new process; gives the results, the misses and the unsaved."""
    (script := tmp_path / "script.py").write_text(KERNEL)

    def call(*arguments, **variables):
        command = [sys.executable, script, *arguments]
        return subprocess.check_output(command, env=os.environ | variables, text=True).strip()

    return call


def change_the_constant(files):
    """One wrong bit, in machine code that would still run."""
    for file in files:
        right, wrong = np.array([1.2345, 1.2345 * 2]).view("V8").tolist()
        assert right in file.read_bytes()
        file.write_bytes(file.read_bytes().replace(right, wrong))


def swap(files):
    """As when two processes save at once."""
    for file, content in zip(files[::-1], [file.read_bytes() for file in files]):
        file.write_bytes(content)


def cut(files, size):
    for file in files:
        os.truncate(file, size)


def test_a_damaged_file_is_compiled_again_and_mended(call, cache):
    assert call() == COMPILED
    for pattern, damage in [
        ("*.nbi", partial(cut, size=0)),
        ("*.nbi", partial(cut, size=60)),
        ("*.nbc", partial(cut, size=300)),
        ("*.nbc", change_the_constant),
        ("*.nbc", swap),
    ]:
        damage([*cache.rglob(pattern)])
        assert call() == COMPILED, damage
    assert call() == LOADED


@needs_posix_files
def test_a_cache_that_cannot_be_written_is_still_read(call):
    assert [call("no room"), call(), call("no room")] == [UNSAVED, COMPILED, LOADED]


def test_each_cpu_has_its_own_kernels(call, cache):
    other = {"NUMBA_CPU_NAME": "generic"}
    assert [call(), call(**other), call()] == [COMPILED, COMPILED, LOADED]
    assert len([*cache.iterdir()]) == 2


@pytest.mark.parametrize("package", ["dsp", "core"])
def test_a_cache_is_dropped_when_a_module_that_it_imports_changes(
    tmp_path, cache, monkeypatch, package
):
    monkeypatch.setattr(kernel_cache, "_PACKAGE", tmp_path)
    (tmp_path / package).mkdir()
    (tmp_path / "caller.py").write_text(f"from streamecg.{package} import called\n")
    folders = []
    for text in ("one = 1", "one = 1", "one = 2"):
        (tmp_path / package / "called.py").write_text(text)
        kernel_cache._read.cache_clear()
        folders.append(kernel_cache.folder_for.__wrapped__(tmp_path / "caller.py"))
        folders[-1].mkdir(parents=True, exist_ok=True)
    assert folders[0] == folders[1] != folders[2]
    assert not folders[0].exists()


@needs_sudden_kills
@pytest.mark.slow
def test_a_first_run_counts_to_its_total_even_if_a_helper_is_killed(tmp_path, cache):
    np.savez(
        tmp_path / "a.npz", x=np.random.default_rng(0).normal(size=(500, 1)), fs=250, labels=["Cz"]
    )
    options = "--overwrite", "--mode", "live", "--mains", "off", "--spectrum", "es"
    call = ("process", tmp_path / "a.npz", "--out", tmp_path, *options)
    with subprocess.Popen([*COMMAND, *call], stderr=subprocess.PIPE, text=True) as first:
        if usable_cores() > 1:
            until(psutil.Process(first.pid).children)[0].kill()
        counts = re.findall(r"(\d) of (\d) parts", first.stderr.read())
    total = int(counts[0][1])
    assert (first.returncode, counts) == (0, [(str(n), str(total)) for n in range(total + 1)])
    assert [*cache.glob("*/evolutionary-*/*/*.nbi")]
    assert "Compiling" not in run(*call).stderr


def test_compile_says_why_it_cannot_keep_the_kernels(cache):
    cache.touch()
    result = run("compile")
    assert result.returncode == 1
    assert re.search("cannot be kept in .*cache.* set NUMBA_CACHE_DIR", result.stderr)


def test_after_compile_no_command_compiles(tmp_path):
    """The test session has begun with ``streamecg compile``."""
    script = (
        "from helpers import invoke; from streamecg.dsp.kernel_cache import KernelCache; import sys; "
        "invoke(*sys.argv[1:]); print(KernelCache.misses)"
    )
    options = "--spectrum", "es,bessel,cwt", "--table", tmp_path / "table.csv", "--out", tmp_path
    printed = subprocess.check_output(
        [sys.executable, "-c", script, "process", bundled_record(), *options],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        text=True,
    )
    assert printed.split()[-1] == "0"


@pytest.mark.slow
def test_compile_accepts_a_filled_cache_that_cannot_be_written():
    """The test session has begun with ``streamecg compile``."""
    resource = pytest.importorskip("resource", reason="Windows cannot limit the size of files")
    no_room = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (0, 0))
    printed = subprocess.check_output(
        [*COMMAND, "compile"], preexec_fn=no_room, stderr=subprocess.STDOUT, text=True
    )
    assert "Every kernel is compiled" in printed
