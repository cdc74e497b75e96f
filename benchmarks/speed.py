"""Speed beside peers (the 'peers' extra), as ratios from this one run. Run nothing else meanwhile."""

import importlib.util
import subprocess
import sys
import tempfile
from typing import Any

import common
import peptides
import speed_training
import tensorflow as tf

import tf_deepgenmsm as dg
from tf_deepgenmsm._models.noise import Noise
from tf_deepgenmsm._workflow.distribute import share_cores


def step_by_step(model: Any, steps: int) -> float:
    """Frames a second from one graph loop that jumps, and decodes one frame, in each iteration."""

    @tf.function
    def run(seed: tf.Tensor) -> tf.Tensor:
        state, frames = tf.zeros([1], tf.int32), tf.TensorArray(tf.float32, steps)
        for t in tf.range(steps):
            noise = Noise(seed, t, 1)
            following = tf.reshape(tf.gather(model._jumps(noise)[0], state), [1])
            state, frames = following, frames.write(t, model._land(state, following, noise))
        return frames.concat()

    return steps / common.best_time(lambda: run(tf.constant(0, tf.int64)))


def openmm_rates(model: Any, steps: int) -> dict[str, float]:
    """ps a second on each platform, with the settings that made our alanine data."""
    import openmm
    from openmm import app

    field = app.ForceField("amber99sbildn.xml", "amber99_obc.xml")
    system = field.createSystem(
        model.topology.to_openmm(), constraints=app.HBonds, hydrogenMass=3 * openmm.unit.amu
    )
    rates = {}
    for platform in map(openmm.Platform.getPlatform, range(openmm.Platform.getNumPlatforms())):
        integrator = openmm.LangevinMiddleIntegrator(400, 10, 0.004)
        context = openmm.Context(system, integrator, platform)
        context.setPositions(model.sample_stationary(1, seed=0)[0])
        rates[platform.getName()] = 0.004 * steps / common.best_time(lambda run=integrator.step: run(steps))
    return rates


def generation(results: common.Results, model: Any, quick: bool) -> None:
    steps = 100 if quick else 500_000
    with tempfile.TemporaryDirectory() as folder:
        samplers = [dg.open_sampler(model), dg.open_sampler(dg.export(model, folder))]
    ours, exported = (steps / common.best_time(lambda s=s: s.generate(steps, seed=0)) for s in samplers)
    results.add("generation", frames_a_second=ours, ps_a_second=ours * model.kinetics.lag_time)
    results.add("generation, SavedModel", frames_a_second=exported, over_keras=exported / ours)
    loop = step_by_step(model, 2 if quick else 1000)
    results.add("generation, step by step", frames_a_second=loop, ours_over_it=ours / loop)
    for name, rate in openmm_rates(model, 2 if quick else 3000).items():
        results.add(f"OpenMM, {name}", ps_a_second=rate, ours_over_it=ours * model.kinetics.lag_time / rate)


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    peptides.add_arguments(parser)
    parts = ["fit", "vamp-2", "generation", "command"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--model", help="a model of these files, for generation; else one is fitted")
    args = parser.parse_args(argv)
    results, peers = common.Results(args.output, "speed"), importlib.util.find_spec("torch") is not None
    if not peers:
        print("PyTorch is not installed, so training has nothing to be compared with.")
    share_cores()
    if "fit" in args.only:
        speed_training.prinz_fit(results, args.quick, peers)
    data = peptides.read(args)
    if "vamp-2" in args.only:
        speed_training.vamp_2(results, data, args.quick, peers)
    if "generation" in args.only:
        model = (
            dg.load_model(args.model) if args.model else common.fit(data, lag=args.lag, n_states=args.states)
        )
        generation(results, model, args.quick)
    for arguments in (["--help"], ["fit", "--lag", "0"]) if "command" in args.only else ():
        command = [sys.executable, "-m", "tf_deepgenmsm", *arguments]
        seconds = common.best_time(lambda c=command: subprocess.run(c, capture_output=True))
        results.add(" ".join(arguments), seconds=seconds)


if __name__ == "__main__":
    main()
