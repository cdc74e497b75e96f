"""Print the milliseconds that a frame takes from a model file, and from its export: `MODEL FOLDER FRAMES`."""

import json
import sys
import timeit

import tf_deepgenmsm as dg

if __name__ == "__main__":
    path, folder, frames = sys.argv[1], sys.argv[2], int(sys.argv[3])
    model = dg.load_model(path)
    model.export(folder)
    found = {}
    for name, sampler in (("keras", model), ("export", dg.open_sampler(folder))):
        seeds = iter(range(3))  # new frames each time. The first call traces, and so is never the best
        times = timeit.repeat(lambda s=sampler, k=seeds: s.generate(frames, seed=next(k)), number=1, repeat=3)
        found[name] = 1000 * min(times) / frames
    print(json.dumps(found))
