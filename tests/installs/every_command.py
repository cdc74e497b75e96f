"""Runs each command here, with nothing but the package: every_command.py CHECKOUT [MODEL...]"""

import importlib.util
import sys
from pathlib import Path

import numpy as np

import tf_deepgenmsm as dg
from tf_deepgenmsm._cli import main, parser

ROOT = Path(sys.argv[1])
READY, DATA = ROOT / "saved_models", ROOT / "tutorials" / "data"
COMMANDS = """
demo --frames 5000 -o demo
fit x.npy --lag 5 --states 3 --method ed --effort 0.02 -o joint.keras
scan-states x.npy --lag 5 --states 2 --effort 0.05
fit {md} --top {top} --stride 10 --lag 10 --states 2 --reversible --effort 0.05 -o model.keras
info model.keras
explain model.keras {md} --stride 10 -o states
fit {guest}.xtc --top {guest}.pdb --stride 4 --lag 4 --states 2 --method ml --effort 0.05 -o guest.keras
binding guest.keras {guest}.xtc --stride 4 --volume 17.2 -o poses
observe model.keras {md} --stride 10 -o observed
refine model.keras {md} --stride 10 --measured measured.csv -o refined.keras
report joint.keras x.npy
compare --system a {md} {top} --system b {md} {top} --end 500 --lag 5 --states 2 --effort 0.02
decompose {md} --top {top} -o parts
emulate model.keras --time 1ns --every 10ps -o moving.xtc
generate model.keras --steps 100 -o new.xtc
encode model.keras new.xtc -o chi.npy
seeds model.keras -n 2 -o seeds
seeds model.keras --from {md} --stride 10 -n 2 -o real
export joint.keras -o served
paths {ready}/prinz --from 0 --to 1 -n 2 -o paths.npz
""".strip().splitlines()

assert ROOT not in Path(dg.__file__).parents
assert not any(map(importlib.util.find_spec, ["openmm", "tables", "pytest", "tensorflow_serving"]))
assert {line.split()[0] for line in COMMANDS} == set(parser()._actions[-1].choices) - {"explore"}
assert (
    main(["explore", str(DATA / "alanine.pdb"), "--temperature", "300", "--budget", "5ps", "-o", "job"]) == 1
)
if sys.version_info[:2] == (3, 12):  # it has the same packages as the newest Python, which runs them all
    COMMANDS = [line for line in COMMANDS if line.endswith(("joint.keras", "model.keras"))]

np.save("x.npy", dg.prinz.simulate(5000))
Path("measured.csv").write_text("name,value,error\nJ(HN-HA) 2,7.0,0.3\n")
for line in COMMANDS:
    words = [
        word.format(md=DATA / "alanine.xtc", top=DATA / "alanine.pdb", guest=DATA / "host-guest", ready=READY)
        for word in line.split()
    ]
    assert main([*words, "-q"]) == 0, line

trained = dg.load_model("joint.keras")
trained.compile("adam")
trained.fit(dg.lagged_dataset("x.npy", 5), verbose=0)
trained.save("trained.keras")
models = [*(str(Path(name).absolute()) for name in ("model.keras", "trained.keras")), *sys.argv[2:]]
np.savez("frames.npz", *(dg.open_sampler(path).generate(3, seed=0) for path in models), paths=models)
