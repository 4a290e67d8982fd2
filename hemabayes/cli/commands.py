"""One function for each command."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

import hemabayes as hb
from hemabayes.cli.data_options import read_data
from hemabayes.data.dataset import check_fittable
from hemabayes.data.export import write_counts, write_csv
from hemabayes.files import check_free
from hemabayes.model.loading import named_models
from hemabayes.model.trees import tree_of


def analyze(args: Namespace) -> None:
    data = _data(args)
    _analyze(args, data, models=_models(args, data), priors=dict(args.prior), **_given(args, "population"))


def demo(args: Namespace) -> None:
    from hemabayes.demo import POPULATION, demo_experiment

    truth, data = demo_experiment(args.seed)
    _analyze(args, data, truth=truth, population=POPULATION)


def inspect(args: Namespace) -> None:
    data = _data(args, fittable=False)
    print(hb.inspect_data(data))
    check_fittable(data)


def simulate(args: Namespace) -> None:
    from hemabayes.demo import DAYS

    out = check_free(args.out, args.overwrite)
    options = _given(args, "barcodes sample_size read_depth seed")
    data = hb.simulate(hb.load_model(args.model), args.days or DAYS, **options)
    if out.suffix.lower() == ".nc":
        hb.save(data, out, args.overwrite)
    else:
        stem, dot, suffixes = out.name.partition(".")
        sheet = out.with_name(f"{stem}-samples{dot}{suffixes}")
        write_counts(data, out, sheet, args.overwrite)
        print(f"Wrote the sample sheet {sheet}", file=sys.stderr)
    print(f"Wrote {out}", file=sys.stderr)


def fit(args: Namespace) -> None:
    data, options = _data(args), _given(args, "seed workers statistics weighting restarts bootstrap")
    result = hb.fit_gmm(data, _model(args, data), nonnegative_growth=not args.allow_shrinking, **options)
    _deliver(args, result, result.to_dataframe(), result.text())


def posterior(args: Namespace) -> None:
    data, options = _data(args), _given(args, "seed workers statistics draws tune chains")
    result = hb.sample_posterior(
        data, _model(args, data), priors=dict(args.prior), discrepancy=not args.no_discrepancy, **options
    )
    table, unit = hb.bayes.summary(result), hb.bayes.record(result)["models"][0]["time_unit"]
    _deliver(
        args, result, table, f"Rates per {unit}, with 90% intervals.\n{table.to_string(float_format='{:.4g}'.format)}"
    )


def select(args: Namespace) -> None:
    data = _data(args)
    options = _given(
        args, "seed workers statistics population generations barcodes max_simulations max_seconds database scheduler"
    )
    result = hb.select_tree(data, _models(args, data), priors=dict(args.prior), **options)
    _deliver(args, result, result.to_dataframe(), result.text())
    if args.compare:
        print(hb.compare_trees(data, result, **_given(args, "workers")).text())


def models(args: Namespace) -> None:
    if args.model:
        print(hb.load_model(args.model).to_yaml(), end="")
    elif args.cell_types:
        print(*(tree.name for tree in hb.all_trees(args.cell_types)), sep="\n")
    else:
        print(*(f"{name:22}{hb.load_model(path).description}" for name, path in named_models().items()), sep="\n")


def _given(args: Namespace, names: str) -> dict[str, Any]:
    """The options that were typed; the library has the defaults of the rest."""
    return {name: getattr(args, name) for name in names.split() if hasattr(args, name)}


def _data(args: Namespace, fittable: bool = True) -> xr.Dataset:
    if hasattr(args, "csv"):
        paths = [check_free(path, args.overwrite).resolve() for path in (args.out, args.csv) if path]
        if len(set(paths)) < len(paths):
            raise hb.InputError(f"--out and --csv are both {args.out}. Give each its own file.")
        for source in (args.counts, args.samples, getattr(args, "model", None)):
            if source and Path(source).resolve() in paths:
                raise hb.InputError(f"{source} is both an input and an output. Give the output its own file.")
        if args.out:
            from hemabayes.inference.storage import check_netcdf_name

            check_netcdf_name(args.out)
    # ABC's simulations filter the cell types that are fitted, so the data are filtered after lumping too.
    data = read_data(Namespace(**vars(args) | {"min_reads": None}))
    data = hb.lump(data, dict(args.lump)) if args.lump else data
    data = data if args.min_reads is None else hb.filter_reads(data, args.min_reads)
    if fittable:
        check_fittable(data)
    return data


def _types(data: xr.Dataset) -> list[str]:
    return data["cell_type"].values[data["sampled"].values.any(axis=1)].tolist()


def _model(args: Namespace, data: xr.Dataset) -> hb.Model:
    model = hb.load_model(args.model) if args.model else tree_of([_types(data)])
    return model.with_fixed({label: ",".join(value) for label, value in args.fix})


def _models(args: Namespace, data: xr.Dataset) -> list[hb.Model] | None:
    if args.models is None:
        return None
    return [
        model
        for name in args.models
        for model in (hb.all_trees(_types(data)) if name == "all" else [hb.load_model(name)])
    ]


def _analyze(args: Namespace, data: xr.Dataset, **options: Any) -> None:
    command = args.typed if "--seed" in args.typed else f"{args.typed} --seed {args.seed}"
    print(
        hb.analyze(data, args.out, command=command, **_given(args, "seed quick workers scheduler overwrite"), **options)
    )
    print(f"\nThe report is {Path(args.out) / 'report.html'}")


def _deliver(args: Namespace, result: Any, table: Any, text: str) -> None:
    print(text)
    if args.out:
        hb.save(result, args.out, args.overwrite)
    if args.csv:
        write_csv(table, args.csv, args.overwrite)
