"""Users' machines, as they really are."""

import importlib.util
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import cli, cli_json, needs_neat
from hoc_cells import write

from dendrobayes import DendrobayesError, shadowing
from morphologies.membranes import compiler
from morphologies.membranes.nmodl import ModFile
from reduced_model.compartments import kernel_cache


def python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)


IN_NEAT = """
import sys, numpy as np, dendrobayes
sites = ["dend[2](0.5)", "apic[1](0.5)", "dend[0](0.5)", "dend[3](0.5)", "apic[2](0.5)"]
model = dendrobayes.reduce(sys.argv[1], biophysics=sys.argv[2], sites=sites)
tree, nodes = model.to_neat()
import neat
for k, node in enumerate(nodes):
    simulation = neat.NeuronCompartmentTree(tree)
    simulation.init_model(dt=0.5, t_calibrate=0.0, v_init=-70.0)
    simulation.set_rec_locs([0])
    simulation.add_i_clamp(node, 0.07, 0.0, 1e9)
    # A millionth of a nanosiemens passes a millionth of that current.
    print(simulation.run(400.0)["v_m"][0, -1] + 70, 1e6 * (model.posterior(1e-6 * (np.arange(5) == k), 0)[0] + 70))
"""


@needs_neat
def test_neat_simulates_each_site_of_a_forked_tree_beside_a_stale_display_and_a_broken_brian2(
    tmp_path, small_swc, membrane
):
    write(tmp_path, {"brian2/__init__.py": "raise AttributeError('made for an older NumPy')"})
    done = python("-c", IN_NEAT, small_swc, membrane, cwd=tmp_path, env={**os.environ, "DISPLAY": ":4242"})
    assert done.returncode == 0, done.stderr
    found, expected = zip(*(map(float, line.split()) for line in done.stdout.splitlines()[-5:]), strict=True)
    assert found == pytest.approx(expected, abs=0.005)
    assert min(abs(a - b) for a in expected for b in expected if a is not b) > 0.05


def test_compiling_needs_no_perl_and_takes_a_space_in_the_environments_path(tmp_path, monkeypatch):
    (home := tmp_path / "my env").mkdir()
    (home / "neuron").symlink_to(Path(importlib.util.find_spec("neuron").origin).parent)
    monkeypatch.syspath_prepend(home)
    monkeypatch.delitem(sys.modules, "neuron", raising=False)
    (tools := tmp_path / "bin").mkdir()
    for tool in Path(shutil.which("make")).parent.iterdir():
        if not tool.name.startswith("perl"):
            (tools / tool.name).symlink_to(tool)
    monkeypatch.setenv("PATH", str(tools))
    monkeypatch.setattr("tempfile.tempdir", str(home))
    content, broken = compiler.compile_files([ModFile("one.mod", "NEURON { SUFFIX one }")])
    assert (b"_one_reg" in content, broken) == (True, {})


@pytest.mark.parametrize(
    ("said", "named"),
    [("TypeError: str expected, not NoneType", "perl"), ("unable to locate the Python shared library", "libpython")],
)
def test_what_another_installations_compiler_lacks_is_named(tmp_path, monkeypatch, said, named):
    write(tmp_path, {"nrnivmodl": f"#!/bin/sh\necho '{said}' >&2; exit 1"}).chmod(0o755)
    monkeypatch.setattr(compiler, "_tool", lambda *_: str(tmp_path / "nrnivmodl"))
    with pytest.raises(compiler.DendrobayesError, match=f"without {named}"):
        compiler.compile_files([ModFile("one.mod", "NEURON { SUFFIX one }")])


def test_a_read_only_installation_keeps_numbas_files_in_the_cache_or_nowhere(tmp_path, monkeypatch):
    module = write(tmp_path, {"kernels.py": "", "__pycache__": "not a folder", "file": ""})
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setenv("DENDROBAYES_CACHE", str(tmp_path / "file"))
    assert not kernel_cache.has_a_place(module)
    monkeypatch.setenv("DENDROBAYES_CACHE", str(tmp_path / "cache"))
    assert kernel_cache.has_a_place(module)
    assert str(tmp_path / "cache/numba") == kernel_cache.numba.config.CACHE_DIR


@pytest.mark.parametrize("name", ["validation", "reduction"])
def test_a_users_file_with_one_of_our_names_is_named_and_never_run(tmp_path, small_swc, name):
    script = "import sys, dendrobayes\nprint(dendrobayes.inspect(sys.argv[1])['cell'])\ndendrobayes.reduce(sys.argv[1])"
    write(tmp_path, {"script.py": script, f"{name}.py": "print('mine')"})
    done = python(tmp_path / "script.py", small_swc)
    assert (done.stdout, f"Rename it, for example to my_{name}.py" in done.stderr) == ("small\n", True)
    assert cli("inspect", small_swc, cwd=tmp_path).returncode == 0


def test_an_installed_package_with_one_of_our_names_is_named_wherever_it_lands(tmp_path, monkeypatch):
    theirs = {"validation/__init__.py": "", "checker-1.dist-info/METADATA": "Name: checker\nVersion: 1\n"}
    write(site := tmp_path / "site-packages", theirs | {"checker-1.dist-info/top_level.txt": "validation\n"})
    monkeypatch.syspath_prepend(site)
    monkeypatch.setattr(shadowing, "PACKAGES", ("validation",))
    monkeypatch.delitem(sys.modules, "validation", raising=False)
    with pytest.raises(DendrobayesError, match=r"installed package 'checker' hides .*pip uninstall checker'\.$"):
        shadowing.refuse_shadows()
    monkeypatch.setattr(shadowing, "_HOME", site)
    with pytest.raises(DendrobayesError, match=r"'checker' has overwritten .*install dendrobayes again"):
        shadowing.refuse_shadows()
    (site / "validation/__init__.py").unlink()
    with pytest.raises(DendrobayesError, match="named 'validation' was uninstalled"):
        shadowing.refuse_shadows()


def test_a_worker_that_is_busy_in_hoc_ends_with_its_parent(tmp_path):
    busy = f'objref f\nf = new File()\nf.wopen("{tmp_path}/busy")\nf.close()\nwhile (1) {{ }}\n'
    parent = psutil.Popen([sys.executable, "-m", "dendrobayes", "inspect", write(tmp_path, {"a.hoc": busy})])
    while not (tmp_path / "busy").exists():
        assert parent.poll() is None
        time.sleep(0.05)
    children = parent.children(recursive=True)
    parent.kill()
    _, alive = psutil.wait_procs(children, 3)
    left = [each for each in alive if each.status() != psutil.STATUS_ZOMBIE]
    for each in left:
        each.kill()
    assert (len(children) > 0, left) == (True, [])


def test_a_seed_gives_the_same_from_python_with_blas_threads_as_from_the_command_line():
    sizes = {"optimum_trials": 8000, "optimum_iterations": 15, "test_trials": 2000}
    code = (
        "import dendrobayes, threadpoolctl, scipy.linalg\n"
        "threadpoolctl.threadpool_limits(2)\n"
        f"print(dendrobayes.run_task('estimation', parameters={sizes})['efficiency']['value'])\n"
        "print({each['num_threads'] for each in threadpoolctl.threadpool_info()})"
    )
    environment = {**os.environ, "OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    efficiency, threads_after = python("-c", code, env=environment).stdout.splitlines()
    flags = [f"--{name}={value}" for name, value in sizes.items()]
    assert float(efficiency) == cli_json("task", "estimation", *flags, env=environment, run=cli)["efficiency"]["value"]
    assert threads_after == "{2}"
