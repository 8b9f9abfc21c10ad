"""A finished run is reused only while all that it read is as it was."""

import json
from pathlib import Path

from hoc_cells import CELL, write

import dendrobayes
from dendrobayes_support.keywords import KEYWORDS
from morphologies.sources.origin import Origin
from validation.collection.job import Job
from validation.study.options import ValidateOptions
from validation.study.provenance import resume_key

SITES = "[[site]]\nsection = 'dend[0]'\nx = {0}\n[[site]]\nsection = 'dend[1]'\nx = {0}\n"


def test_a_sweep_knows_the_file_that_it_varies_and_whatever_a_model_reads(tmp_path):
    reads = 'objref f\nf = new File()\nf.ropen("../data/leak.csv")\ng = f.scanvar()\nforall g_pas = g\n'
    model = write(tmp_path, {"model/a.hoc": CELL + reads, "data/leak.csv": "1e-4\n", "s.toml": SITES.format(0.2)})
    results = dendrobayes.sweep(model, {"sites_file": [tmp_path / "s.toml"]}, quick=True, output=tmp_path / "out")
    folder = tmp_path / "out" / results["cells"][0]["folder"]
    job = Job(str(model), folder, ValidateOptions(sites_file=tmp_path / "s.toml", quick=True))
    write(tmp_path, {"s.toml": SITES.format(0.8)})
    assert not job.is_finished()
    write(tmp_path, {"s.toml": SITES.format(0.2), "data/leak.csv": "1.001e-4\n"})
    assert not job.is_finished()
    write(tmp_path, {"data/leak.csv": "1e-4\n"})
    assert job.is_finished()
    stored = json.loads((folder / "results.json").read_text())
    del stored["resume_key"]  # as an earlier release wrote it
    (folder / "results.json").write_text(json.dumps(stored))
    assert (job.summary() is not None, job.is_finished()) == (True, False)


def test_the_key_follows_the_content_of_every_option_that_takes_a_path(tmp_path):
    names = [name for name in ValidateOptions.model_fields if KEYWORDS[name].kind in (Path, list[Path])]
    assert {"biophysics", "mechanisms", "load", "sites_file"} <= set(names)
    model = write(tmp_path, {"model/a.hoc": CELL})
    for name in names:
        file = tmp_path / "elsewhere" / name / ("a.mod" if name == "mechanisms" else "a.hoc")
        options = ValidateOptions.parse({name: file.parent if name == "mechanisms" else file})
        keys = []
        for text in ("NEURON { SUFFIX one }", "NEURON { SUFFIX two }", "NEURON { SUFFIX one }"):
            write(file.parent, {file.name: text})
            keys.append(resume_key(Origin.of(str(model), options), None, options))
        assert keys[0] == keys[2] != keys[1], name
