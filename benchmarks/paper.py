"""Run each study of the paper, draw it, and say whether its claims held."""

import argparse
from pathlib import Path

import paper_scans
import paper_simulations as simulations
from common import describe_machine, table
from matplotlib.figure import Figure

STUDIES = [
    simulations.noise_and_multiplier,
    simulations.body_and_fibers,
    simulations.dimension,
    simulations.against_lrtc,
    simulations.counts,
    simulations.approximately_low_rank,
    simulations.order_four,
    paper_scans.table_1,
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few draws: the verdicts are rough")
    parser.add_argument("--out", type=Path, default=Path("paper_figures"), metavar="DIR")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    describe_machine()
    claims = []
    for study in STUDIES:
        figure = Figure(layout="constrained")
        claims += study(figure, arguments.quick)
        figure.savefig(arguments.out / f"{study.__name__}.png", dpi=100)
    rows = ((claim, "yes" if held else "no", found) for claim, held, found in claims)
    table("The paper's claims", ["Claim", "Held", "Measured"], rows)
    print(f"\nThe pictures are in {arguments.out}")
