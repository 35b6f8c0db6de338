"""Record a release: python tests/released/record.py FOLDER [MODEL ...], with that release installed.

Never rewrite a folder. The models are by default all those of `recipes`.
"""

import json
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import recipes

import scr_models as scr

if __name__ == "__main__":
    warnings.simplefilter("ignore", scr.FitWarning)
    folder, executor, numbers = Path(sys.argv[1]), ThreadPoolExecutor(1), {}
    (folder / "fits").mkdir(parents=True)
    for name in {"m0", "mb", *sys.argv[2:]} if sys.argv[2:] else recipes.MODELS:
        idata = scr.fit(recipes.MODELS[name](), random_seed=1, progressbar=False, **recipes.SHORT)
        scr.save(idata, folder / "fits" / f"{name}.nc")
        numbers[name] = recipes.numbers(idata)
    averaged = scr.average({name: scr.load(folder / "fits" / f"{name}.nc") for name in ("m0", "mb")}, [0.5, 0.5])
    scr.save(averaged, folder / "average.nc")
    numbers["average"] = scr.summary(averaged)["mean"].to_dict()
    for name, idata in recipes.fit_many(folder / "fit_many", executor).items():
        numbers[f"fit_many {name}"] = recipes.numbers(idata)
    recipes.study(folder / "study", executor, 2)
    recipes.curved_study(folder / "curved_study", executor, 2)
    whole = recipes.study(None, executor, 4).results
    numbers["study"] = {name: whole[name].tolist() for name in ("estimate", "sd")}
    records = {"numbers": numbers, "flags": recipes.flags()}
    for name, record in records.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
        (folder / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
