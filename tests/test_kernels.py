import platform
import shutil
import subprocess

import numpy as np
import pytest
from gnuradio.nearfar import _kernels
from gnuradio.nearfar._kernels import Ports
from gnuradio.nearfar.hardware.adc import Converters
from gnuradio.nearfar.link.frames import pilot_symbols
from support import ROOT, noise, steering, suppression_db

LENGTHS = (1, 2, 3, 7, 31, 32, 33, 257, 1031, 4099)


def misaligned(samples, offset):
    """Rows that start `offset` samples into a fence of sevens."""
    fenced = np.full((len(samples), samples.shape[1] + 16), 7, np.complex64)
    view = fenced[:, offset : offset + samples.shape[1]]
    view[:] = samples
    return fenced, view


def fence_stands(fenced, offset, length):
    return (fenced[:, :offset] == 7).all() and (fenced[:, offset + length :] == 7).all()


@pytest.mark.parametrize(("rows", "columns"), [(1, 2), (2, 3), (3, 4), (7, 8), (13, 17), (64, 64)])
def test_multiply_matches_numpy(simd_path, rng, rows, columns):
    matrix = noise(rng, rows, columns)
    for offset, length in enumerate(LENGTHS):
        _, inputs = misaligned(noise(rng, columns, length), offset)
        fenced, outputs = misaligned(np.zeros((rows, length)), 9 - offset)
        _kernels.multiply(matrix[None], 1, Ports(inputs), Ports(outputs))
        np.testing.assert_allclose(outputs, matrix @ inputs, atol=1e-6 * columns)
        assert fence_stands(fenced, 9 - offset, length)


def test_multiply_steps_through_a_schedule_and_keeps_the_last(simd_path, rng):
    matrices, inputs = noise(rng, 3, 2, 4), noise(rng, 4, 50).astype(np.complex64)
    outputs = np.empty((2, 50), np.complex64)
    _kernels.multiply(matrices, 7, Ports(inputs), Ports(outputs))
    expected = [matrices[min(n // 7, 2)] @ inputs[:, n] for n in range(50)]
    np.testing.assert_allclose(outputs.T, expected, atol=1e-5)


@pytest.mark.parametrize("antennas", [4, 16, 64])
def test_single_precision_costs_no_depth_at_110_db(simd_path, rng, antennas):
    signature = steering(antennas, 70)
    inputs = (10**5.5 * signature @ noise(rng, 1, 4096) + noise(rng, antennas, 4096)).astype("c8")
    matrix = np.fft.fft(np.eye(antennas))[1:] * signature.conj().T
    outputs = np.empty((antennas - 1, 4096), np.complex64)
    _kernels.multiply(matrix[None].copy(), 1, Ports(inputs), Ports(outputs))
    exact = suppression_db(inputs, matrix @ inputs.astype(complex))
    assert suppression_db(inputs, outputs) == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("channels", [1, 4, 5, 64, 80])
def test_covariance_matches_numpy_in_double_precision(simd_path, rng, channels):
    for offset, length in enumerate(LENGTHS):
        _, inputs = misaligned(noise(rng, channels, length), offset)
        wide = inputs.astype(complex)
        expected = wide @ wide.conj().T / length
        np.testing.assert_allclose(_kernels.covariance(Ports(inputs)), expected, atol=1e-13)


@pytest.mark.parametrize("bits", [1, 2, 6, 12, 24])
def test_quantizer_matches_numpy(simd_path, rng, bits):
    step, half = 2.0 / 2**bits, 2 ** (bits - 1)
    for offset, length in enumerate(LENGTHS):
        _, inputs = misaligned(noise(rng, 3, length), offset)
        fenced, outputs = misaligned(np.zeros((3, length)), 9 - offset)
        converters = Converters(3, bits, 1.0)
        converters.convert(Ports(inputs), Ports(outputs), 100)
        rails = inputs.copy().view(np.float32).astype(float)
        expected = (np.clip(np.floor(rails / step), -half, half - 1) + 0.5) * step
        np.testing.assert_array_equal(outputs.copy().view(np.float32), expected)
        np.testing.assert_array_equal(converters.bank.clipped, (np.abs(rails) > 1).sum(axis=1))
        assert fence_stands(fenced, 9 - offset, length)


@pytest.mark.parametrize("level", [1e-25, 1.0, 1e25])
def test_agc_sets_full_scale_from_the_window(simd_path, rng, level):
    for offset, length in enumerate(LENGTHS):
        _, inputs = misaligned(level * noise(rng, 2, length), offset)
        converters = Converters(2, 8, backoff_db=20)
        converters.convert(Ports(inputs), Ports(np.empty_like(inputs)), length)
        rms = np.sqrt(np.mean(np.abs(inputs.astype(complex)) ** 2, axis=1) / 2)
        np.testing.assert_allclose(converters.bank.full_scale, 10 * rms, rtol=1e-5)


def test_dither_makes_the_mean_linear(simd_path):
    inputs = np.full((1, 200_001), 0.03 - 0.2j, np.complex64)
    outputs = np.empty_like(inputs)
    Converters(1, 3, 1.0, dither=True).convert(Ports(inputs), Ports(outputs), 1024)
    errors = outputs.astype(complex) - inputs
    assert abs(errors.mean()) < 1e-3
    assert errors.real.var() == pytest.approx(0.25**2 / 4, rel=0.02)  # triangular dither's


@pytest.mark.parametrize("mmse", [True, False])
def test_equalizer_matches_the_textbook_filters(simd_path, rng, mmse):
    pilots, length = pilot_symbols("it", 2, 37), 101
    sent = np.hstack([pilots, noise(rng, 2, length - 37)])
    received = (
        noise(rng, 3, 2) @ sent + (np.eye(3) + 0.3 * noise(rng, 3, 3)) @ noise(rng, 3, length) / 3
    )
    _, inputs = misaligned(received, 3)
    outputs = np.empty((2, length - 37), np.complex64)
    assert (
        _kernels.equalize_frames(Ports(pilots), length, mmse, Ports(inputs), Ports(outputs)) == 64
    )

    training = inputs[:, :37].astype(complex)
    channel = training @ np.linalg.pinv(pilots.astype(complex))
    residual = training - channel @ pilots
    matched = channel.conj().T @ np.linalg.inv(residual @ residual.conj().T / 35)
    filters = np.linalg.solve(matched @ channel + mmse * np.eye(2), matched)
    filters /= np.diag(filters @ channel)[:, None]
    np.testing.assert_allclose(outputs, filters @ inputs[:, 37:], atol=1e-4)


def test_ports_refuse_buffers_that_do_not_fit():
    short, long = np.zeros((2, 4), np.complex64), np.zeros((2, 8), np.complex64)
    with pytest.raises(ValueError, match="do not fit"):
        _kernels.multiply(np.ones((1, 2, 2), complex), 1, Ports(long), Ports(short))
    with pytest.raises(ValueError, match="complex64"):
        Ports(long[:, ::2])
    with pytest.raises(ValueError, match="outside"):
        Ports(short).part(3, 2)


def test_kernels_compile_for_aarch64(tmp_path):
    compiler = shutil.which("aarch64-linux-gnu-g++")
    if not compiler or platform.machine() == "aarch64":
        pytest.skip("needs the aarch64 cross compiler, on another kind of machine")
    settings = ["SYSTEM_NAME=Linux", "SYSTEM_PROCESSOR=aarch64", f"CXX_COMPILER={compiler}"]
    options = ["-DNEARFAR_WERROR=ON", *(f"-DCMAKE_{setting}" for setting in settings)]
    subprocess.run(["cmake", "-S", ROOT / "lib", "-B", tmp_path, *options], check=True)
    subprocess.run(["cmake", "--build", tmp_path], check=True)
    header = next(tmp_path.rglob("multiply.cc.o")).read_bytes()[:20]
    assert header[18] == 183  # ELF's number for aarch64
