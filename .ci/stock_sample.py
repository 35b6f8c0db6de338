"""PyMC's own sampler, on its default backend, agrees with `fit`. It compiles for too long to be in the suite."""

import pymc as pm

import scr_models as scr

example = scr.datasets.load("example")
model = scr.scr_discrete(example.data, example.space)
stock = pm.sample(1500, tune=500, chains=2, cores=1, model=model, random_seed=1, progressbar=False)
theirs = scr.summary(scr.complete(stock, model, random_seed=1))
ours = scr.summary(scr.fit(model, random_seed=1, progressbar=False))
gaps = (theirs["mean"] - ours["mean"]).abs() / ours["sd"]
print(gaps)
assert (gaps < 0.25).all()
