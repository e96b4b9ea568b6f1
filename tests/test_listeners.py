"""No stream, read-out or warning depends on who is connected."""

import numpy as np
import pytest
from cases import CASES
from support import Bench, noise, plane_waves, steering

WINDOW = 4096
# Each block with an optional output or a message port: those ports, and its read-out.
OPTIONAL = {
    "aoa_estimator": (["estimate"], lambda block: block.angles_deg()),
    "error_rate_sink": ([], lambda block: block.report()),
    "energy_harvester": ([], lambda block: round(block.mean_power(), 6)),  # cuts order its sum
    "adaptive_front_end": (["status"], lambda block: block.status()),
    "null_controller": (["status", "weights"], lambda block: block.status()),
    "calibration_meter": (["calibration"], lambda block: block.calibration()),
    "packet_receiver": (["pdus", "status"], lambda block: block.counts()),
}


def results(name, samples, is_connected, caplog):
    caplog.clear()
    block, (ports, read_out) = CASES[name].make(), OPTIONAL[name]
    bench = Bench(samples, block)
    if is_connected:
        for port in ports:
            bench.listen(block, port)
    elif bench.sinks and not block.output_signature().min_streams():
        bench.top.disconnect(block, bench.sinks.pop())
    return bench.run(), read_out(block), caplog.messages


def assert_alike(name, samples, caplog):
    streams, *rest = results(name, samples, True, caplog)
    lone_streams, *lone_rest = results(name, samples, False, caplog)
    np.testing.assert_equal(lone_rest, rest)
    if lone_streams.size:
        np.testing.assert_array_equal(lone_streams, streams)
    return lone_rest


@pytest.mark.parametrize("name", OPTIONAL)
def test_a_block_gives_the_same_alone(name, caplog):
    assert_alike(name, CASES[name].inputs(), caplog)


def image(samples, rng):
    return samples + 0.18 * np.exp(2j * np.pi * rng.random((4, 1))) * samples.conj()


LATE_FAULTS = {
    "DC": (lambda x, rng: x + 10 * noise(rng, 4, 1), None),
    "images": (image, None),
    "a louder floor": (lambda x, rng: x + [[2], [0], [0], [0]] * noise(rng, *x.shape), None),
    "swapped cables": (lambda x, rng: x[[0, 3, 2, 1]], "fits the array poorly"),
    "silence": (lambda x, rng: noise(rng, *x.shape), "no source stands out"),
}


@pytest.mark.parametrize(("spoil", "warning"), LATE_FAULTS.values(), ids=LATE_FAULTS)
def test_a_bearing_needs_no_listener_when_a_fault_comes_late(rng, caplog, spoil, warning):
    samples = plane_waves(rng, steering(4, 70), 6 * WINDOW, 10)
    samples[:, 2 * WINDOW :] = spoil(samples[:, 2 * WINDOW :], rng)
    angles, said = assert_alike("aoa_estimator", samples, caplog)
    if warning:
        assert any(warning in text for text in said)
    else:
        assert angles == pytest.approx([70], abs=0.3)
