"""The README's picture, from the results that `hemabayes demo --out demo` wrote."""

from pathlib import Path

import matplotlib.pyplot as plt

import hemabayes as hb
from studies.common import arguments


def main() -> None:
    args = arguments(__doc__, 0, demo=Path("demo"))
    posterior, choice = (hb.load(args.demo / name) for name in ("posterior.nc", "selection.nc"))
    figure, (graph, fit, trees) = plt.subplots(1, 3, figsize=(16, 4), width_ratios=(8, 5, 2.2), layout="constrained")
    hb.plots.tree(posterior, ax=graph)
    hb.plots.correlations(posterior, ax=fit)
    hb.plots.tree_probabilities(choice, top=5, ax=trees)
    figure.savefig(args.out / "overview.png", dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    main()
