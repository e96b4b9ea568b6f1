# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar demo"""

import argparse

from ..io import plots
from ..simulation.run import Simulation
from ..simulation.scenario import RECEIVERS, Scenario
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="nearfar_demo.png", help="default %(default)s")
    parser.add_argument("--ratio-db", type=float, default=90, metavar="R", help="default 90")
    parser.add_argument(
        "--receiver",
        choices=RECEIVERS[:2],
        default="adaptive",
        help="the analog one; default adaptive",
    )


def run(arguments: argparse.Namespace) -> None:
    path = plots.picture_path(arguments.output)
    scene = (
        f"4 antennas, two QPSK streams at 10 dB SNR, 6-bit ADCs, "
        f"an interferer {arguments.ratio_db:g} dB stronger at 70 degrees"
    )
    picture, axes = plots.panels(3, scene)
    report, lines = {}, [scene]
    labels = {"digital": "digital (ADC, then null)", arguments.receiver: "analog (null, then ADC)"}
    for panel, (receiver, label) in zip(axes, labels.items(), strict=False):
        scenario = Scenario(
            receiver=receiver, ratio_db=arguments.ratio_db, swipt_modulation="gaussian"
        )
        simulation = Simulation(scenario, keep_symbols=True)
        ser = report[f"{label.split()[0]}_ser"] = simulation.run()["ser"]
        lines.append(f"  {label:26} SER {ser:.4f}")
        # Every 40th symbol of the second half, so that the picture spans many fades.
        decoded, sent = (row[len(row) // 2 :: 40] for row in simulation.first_stream())
        plots.draw_constellation(panel, decoded, sent, f"{label}: SER {ser:.3f}")
    plots.draw_pattern(axes[2], simulation.geometry, simulation.matrix, scenario.interferers)
    plots.save(picture, path)
    options.show(arguments, {**report, "picture": str(path)}, *lines, *options.saved(path))
