"""Every format, written by its own maker where that is installed, read back, cut and damaged."""

import gzip
import json
import os
import pickle
import struct
import sys
import tracemalloc
import warnings
import wave
from pathlib import Path

import numpy as np
import pmt
import pytest
import scipy.io
from gnuradio import blocks, gr, nearfar
from gnuradio.nearfar import NearfarError, NearfarWarning, open_recording
from gnuradio.nearfar.io.formats import file_meta, matrix, text_table
from scipy.io import wavfile
from support import Bench, command, make_tag, measured, noise

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfar.NearfarWarning")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counts(rng, channels=4, samples=300):
    """Exact in 8 bits, and so in every format."""
    return np.round(noise(rng, channels, samples) * 24) / 128


def rails(x):
    return np.ascontiguousarray(x.T, complex).view(float)


def same(path, x, **options):
    recording = open_recording(path, **options)
    np.testing.assert_array_equal(recording.read(), x)
    for start, count in np.random.default_rng(0).integers(x.shape[1], size=(4, 2)):
        np.testing.assert_array_equal(recording.read(start, count), x[:, start : start + count])
    return recording


def write_meta(path, x, detached=False, tags=(), segment=70):
    sink = blocks.file_meta_sink(
        8 * len(x),
        str(path),
        1e6,
        1,
        blocks.GR_FILE_FLOAT,
        True,
        segment,
        pmt.make_dict(),
        detached,
    )
    top = gr.top_block()
    top.connect(blocks.vector_source_c(x.T.ravel(), False, len(x), list(tags)), sink)
    top.run()
    sink.close()


def write_v73(path, x):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        file["capture/iq"] = rails(x).view([("real", "f8"), ("imag", "f8")])
        file["capture/iq"].attrs["MATLAB_class"] = np.bytes_("double")
        file["note"] = np.ones((80, 3), "u2")
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_octave(path, x):
    rows = "".join("".join(f" ({z.real},{z.imag})" for z in row) + "\n" for row in x)
    path.write_text(
        "# Created by Octave 8.4.0\n# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n"
        "# length: 2\n# name: fs\n# type: scalar\n1000000\n\n\n# name: iq\n# type: complex matrix\n"
        f"# rows: {len(x)}\n# columns: {x.shape[1]}\n{rows}\n\n"
    )


def write_pcm(width):
    def write(path, x):
        values = (rails(x) * 2**31).astype("<i4").view("u1").reshape(-1, 4)[:, 4 - width :]
        with wave.open(str(path), "wb") as file:
            file.setparams((2 * len(x), width, 48_000, 0, "NONE", ""))
            file.writeframes((values ^ (128 * (width == 1))).astype("u1").tobytes())

    return write


def into(save):
    def write(path, x):
        with path.open("wb") as file:
            save(file, x)

    return write


def nested(x):
    return {
        "capture": {
            "fs": 1e6,
            "note": "text",
            "more": np.array([1, "a"], object),
            "rx": {"iq": x.T},
        }
    }


WRITERS = {
    "npy": into(np.save),
    "npz": into(lambda file, x: np.savez(file, fs=1e6, t=np.arange(x.shape[1]), x=x.T)),
    "npz compressed": into(lambda file, x: np.savez_compressed(file, x=x)),
    "mat": into(lambda file, x: scipy.io.savemat(file, nested(x))),
    "mat compressed": into(lambda file, x: scipy.io.savemat(file, nested(x), do_compression=True)),
    "mat 7.3": write_v73,
    "octave": write_octave,
    "text": lambda path, x: np.savetxt(path, x.T, "%.8g"),
    "meta": write_meta,
    "meta detached": lambda path, x: write_meta(path, x, True),
    "wav float": lambda path, x: wavfile.write(path, 48_000, rails(x).astype("f4")),
    "wav double": lambda path, x: wavfile.write(path, 48_000, rails(x)),
    **{f"wav {8 * width}": write_pcm(width) for width in (1, 2, 3, 4)},
}


@pytest.mark.parametrize("kind", WRITERS)
def test_round_trips_under_a_misleading_name(rng, kind):
    for trial in range(4):
        x = counts(rng, rng.integers(2, 9), rng.integers(70, 400))
        WRITERS[kind](path := Path(f"ALL{trial}.CF32"), x)
        same(path, x)
    paths = [Path(f"rx{n}.mat") for n in range(len(x))]
    for path, row in zip(paths, x, strict=True):
        WRITERS[kind](path, row[None])
    same(paths, x)
    with pytest.warns(NearfarWarning, match="ignoring --format"):
        same(paths, x, sample_format="cs16")


@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_file_is_never_misread_and_damage_is_explained(rng, kind):
    x, path = counts(rng, 2, 150), Path("a.dat")
    WRITERS[kind](path, x)
    victim = Path("a.dat.hdr") if "detached" in kind else path
    whole = victim.read_bytes()

    def attempt(data):
        victim.write_bytes(data)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                recording = open_recording(path)
                return recording.read(0, 1000), said
            except NearfarError:
                return None, said

    for size in rng.integers(1, len(whole), 40):
        got, said = attempt(whole[:size])
        if got is not None and not (kind == "text" and (said or got.shape[1] < 3)):
            np.testing.assert_array_equal(got, x[:, : got.shape[1]])
            assert said or got.shape == x.shape or kind in ("text", "meta")  # cut between rows
    for _ in range(100):
        data = np.frombuffer(whole, "u1").copy()
        data[rng.integers(min(len(data), rng.choice([64, 700, 9999])), size=2)] = rng.integers(
            256, size=2
        )
        got, _ = attempt(data.tobytes())
        assert got is None or got.dtype == np.complex64


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i4", "f4"])
def test_real_numbers_are_scaled_and_paired_as_told(rng, dtype):
    x = counts(rng)
    scale = 1 if dtype == "f4" else -float(np.iinfo(dtype).min)
    i, q = ((part * scale).astype(dtype) for part in (x.real, x.imag))
    pairs = np.stack([i, q], -1)
    layouts = {
        "columns": pairs.transpose(1, 0, 2).reshape(-1, 8),
        "samples": pairs.reshape(4, -1),
        "last-axis": pairs,
    }
    for iq, stored in layouts.items():
        np.save("a.npy", stored)
        same("a.npy", x, iq=iq)
        np.testing.assert_array_equal(Bench([], nearfar.recording_source("a.npy", iq=iq)).run(), x)
        with pytest.warns(NearfarWarning) as said:
            open_recording("a.npy")
        assert "real numbers" in str(said[-1].message)
    scipy.io.savemat("a.mat", {"I": i, "Q": q})
    same("a.mat", x, variable="I,Q", iq="variables")
    same("a.mat", x.real, variable="I", iq="real")
    with pytest.raises(NearfarError, match=r"--iq variables.*I, Q"):
        open_recording("a.mat")


def test_the_commands_pair_rails(rng):
    x = np.exp(1j * np.pi * np.arange(4) * np.cos(1.0))[:, None] * noise(rng, 4000)
    np.save("a.npy", (rails(x + 0.03 * noise(rng, 4, 4000)) * 3000).astype("i2"))
    report = json.loads(command("aoa", "a.npy", "--iq", "columns", "--json").stdout)
    assert report["angles_deg"] == pytest.approx([np.degrees(1.0)], abs=0.1)


def test_matlabs_class_decides_the_scale_not_its_storage(rng):
    x = counts(rng) * 128
    scipy.io.savemat("a.mat", {"x": x.real.astype("i2")})
    data = bytearray(Path("a.mat").read_bytes())
    data[144] = 6  # doubles, kept as int16 to save space
    Path("a.mat").write_bytes(data)
    same("a.mat", x.real, iq="real")
    scipy.io.savemat("b.mat", {"x": x}, format="4")
    same("b.mat", x)


def test_struct_arrays_and_cells_are_named_as_in_matlab(rng):
    x = counts(rng, 2)
    structs, cells = np.empty(2, [("iq", object)]), np.empty(2, object)
    for n in range(2):
        structs["iq"][n] = cells[n] = x[n]
    scipy.io.savemat("a.mat", {"rx": structs, "c": cells})
    same("a.mat", x[::-1], variable="rx(2).iq, c{1}")


@pytest.mark.parametrize(
    "order", [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]
)
def test_packets_are_joined_on_any_axes(rng, order):
    x = counts(rng, 4, 700)
    cube = x.reshape(4, 7, 100).transpose(order)
    np.save("a.npy", cube)
    scipy.io.savemat("a.mat", {"x": cube})
    values = "".join(f" ({z.real},{z.imag})\n" for z in cube.ravel("F"))
    sizes = " ".join(map(str, cube.shape))
    Path("a.txt").write_text(f"# name: x\n# type: complex matrix\n# ndims: 3\n {sizes}\n{values}")
    for path in ("a.npy", "a.mat", "a.txt"):
        same(path, x, channel_axis=order.index(0), sample_axis=order.index(2))
        with pytest.warns(NearfarWarning, match="axis settles it"):
            same(path, x)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{0}{1:+}i,{2}{3:+}i"),
        ("", "({0},{1}) ({2},{3})"),
        ("Capture 7, roof\n\na b\n", "{0} + {1}i  {2} + {3}i"),
        (",0,1\n", "{n},({0}{1:+}j),({2}{3:+}j)"),
        ("Time (s);I0;I1;Q0;Q1\n", "{n};{0};{2};{1};{3};"),
        ("# a_im\ta_re\tb_im\tb_re\n", "{1}\t{0}\t{3}\t{2}"),
        ("i0,q0,i1,q1\nV,V,V,V\n", "{0},{1},{2},{3}"),
        ("a,b,note\n", "{0}{1:+}j,{2}{3:+}j,checked"),
        ("i0,q0,i1,q1\n", '"{0}","{1}","{2}","{3}"'),
    ],
)
def test_text_as_people_write_it(rng, header, row, encoding):
    x = counts(rng, 2, 40)
    text = "".join(row.format(*values, n=n) + "\r\n" for n, values in enumerate(rails(x)))
    text = text.replace(".", ",") if ";" in row or '"' in row else text
    Path("A.CSV").write_bytes((header + text).encode(encoding))
    same("A.CSV", x)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1+2j,3j\n4j\n", "line 2 has 1"),
        ("1.5+2k\n1+2j\n", "line 1"),
        ("1j,2j\n,2j\n3j,4j\n", "line 2"),
        ("1,(2)\n3,4\n", "line 1"),
        ("a,b\n1j,n/a\n2j,3j\n", "line 2"),
        ("rx0,rx1\n1j,\n2j,\n", "names 2 columns"),
        ("1j\nnan\n", "line 2"),
        ("".join(f"{n},1j,2j\n" for n in range(9)), "column 1"),
    ],
)
def test_doubtful_text_is_refused(text, cause):
    Path("a.csv").write_text(text)
    with pytest.raises(NearfarError, match=cause):
        open_recording("a.csv")


def test_columns_numbered_out_of_order_are_questioned():
    for text in ("rx1,rx0\n" + "1j,2j\n" * 5, "i1,q1,i0,q0\n" + "1,2,3,4\n" * 5):
        Path("a.csv").write_text(text)
        with pytest.warns(NearfarWarning, match="left to right"):
            open_recording("a.csv")


def test_raw_types_are_read_and_a_wrong_one_is_noticed(rng):
    types = {
        "cf32": ("f4", 1, 0),
        "cf64": ("f8", 1, 0),
        "cs16": ("i2", 32768, 0),
        "cs8": ("i1", 128, 0),
        "cu8": ("u1", 127.5, 127.5),
    }
    for _ in range(8):
        x = noise(rng, 2, 4096) * rng.uniform(0.04, 0.25)
        for name, (dtype, scale, zero) in types.items():
            stored = rails(x) * scale + zero
            (stored if scale == 1 else stored.round()).astype(dtype).tofile(f"A.{name.upper()}")
            got = open_recording(f"A.{name.upper()}", channels=2).read()
            np.testing.assert_allclose(got, x, atol=0.006)
            for wrong in set(types) - {name}:
                with pytest.warns(NearfarWarning) as said:
                    open_recording(f"A.{name.upper()}", wrong, 2)
                assert f"says {name}" in str(said[0].message)
                assert "content looks like" in str(said[-1].message), (name, wrong)


def test_channel_files_are_trimmed_and_their_order_is_questioned(rng):
    x, names = counts(rng, 12), [f"rx{n}.cf32" for n in range(12)]
    for name, row in zip(names, x, strict=True):
        row.astype("c8").tofile(name)
    same(names, x)
    same(names[::-1], x[::-1])
    with pytest.warns(NearfarWarning, match="rx11.cf32 comes before rx2.cf32"):
        open_recording(sorted(names))
    os.truncate("rx3.cf32", 8 * 290)
    with pytest.warns(NearfarWarning, match="10 samples apart.*rx3"):
        same(names, x[:, :290])


def timed(at, seconds):
    tag = make_tag(at, "rx_time", 0)
    tag.value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(0.25))
    return tag


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_headers_become_tags(rng, detached):
    x = counts(rng, 2)
    tags = [
        timed(0, 100),
        make_tag(0, "rx_freq", 9e8),
        make_tag(100, "rx_freq", 8e8),
        timed(200, 101),
    ]
    for n in range(2):
        write_meta(f"m{n}", x[n : n + 1], detached, tags)
    recording = same(sorted(Path().glob("m*")), x)
    assert (recording.sample_rate_hz, recording.frequency_hz) == (1e6, 9e8)
    assert recording.events[2:] == [
        (0, "rx_time", (100, 0.25)),
        (100, "rx_freq", 8e8),
        (200, "rx_time", (101, 0.25)),
        (200, "nearfar_gap", -1),
    ]
    write_meta("m1", x[1:], detached, tags[:3])
    with pytest.warns(NearfarWarning, match="out of step"):
        open_recording(["m0", "m1"])


def test_rf64_with_an_extensible_format_and_other_chunks(rng):
    x = counts(rng, 2)
    data = (rails(x) * 32768).astype("<i2").tobytes()
    chunks = [
        b"RF64\xff\xff\xff\xffWAVEds64" + struct.pack("<IQQQI", 28, 0, len(data), 300, 0),
        b"fmt " + struct.pack("<IHHIIHHHHII12x", 40, 0xFFFE, 4, 2_000_000, 0, 8, 16, 22, 16, 0, 1),
        b"auxi\3\0\0\0abc\0data\xff\xff\xff\xff" + data + b"LIST\4\0\0\0INFO",
    ]
    Path("a.wav").write_bytes(b"".join(chunks))
    assert same("a.wav", x).sample_rate_hz == 2e6


@pytest.mark.parametrize("kind", ["raw", "wav 24", "meta", "meta detached"])
def test_a_large_unclosed_file_streams_in_constant_memory(rng, kind):
    x, path = counts(rng, 2, 140), Path("a.cf32")
    WRITERS.get(kind, lambda path, x: x.T.astype("c8").tofile(path))(path, x)
    os.truncate(path, 96 << 20)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        tracemalloc.start()
        recording = open_recording(path, channels=2)
        read = sum(
            recording.read(at, 1 << 15).shape[1] for at in range(0, recording.samples, 1 << 15)
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert read > 6e6 and peak < 6 << 20
    assert kind == "raw" or "never closed" in str(said[0].message)
    np.testing.assert_array_equal(recording.read(0, 140), x)


@pytest.mark.parametrize(
    ("kind", "module", "limit"),
    [
        *[(kind, matrix, "MAX_LOADED_VALUES") for kind in ("mat", "npz compressed")],
        *[(kind, matrix, "MAX_VARIABLES") for kind in ("mat", "npz", "mat 7.3", "octave")],
        *[(kind, text_table, "MAX_SAMPLE_TEXT_BYTES") for kind in ("text", "octave")],
        ("meta", file_meta, "MAX_SEGMENTS"),
    ],
)
def test_limits(rng, monkeypatch, kind, module, limit):
    WRITERS[kind](Path("a"), counts(rng))
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(NearfarError, match="over the limit"):
        open_recording("a")


class Trap:
    def __reduce__(self):
        return (pytest.fail, ("a pickle was loaded",))


def test_what_cannot_be_read_is_named(monkeypatch):
    np.savez("a.npz", x=np.array([Trap()] * 4))
    Path("b.cu8").write_bytes(pickle.dumps([Trap()], 4))
    Path("c.cu8").write_bytes(gzip.compress(bytes(100)))
    Path("d.mat").write_bytes(bytes(512) + b"\x89HDF\r\n\x1a\n")
    monkeypatch.setitem(sys.modules, "h5py", None)
    causes = {"a.npz": "pickled", "b.cu8": "pickle", "c.cu8": "decompress", "d.mat": "python3-h5py"}
    for name, cause in causes.items():
        with pytest.raises(NearfarError, match=cause):
            open_recording(name, channels=1)


def test_public_recordings_open_as_stored():
    texts = [measured(f"lte_jammer/y{n}.txt") for n in (1, 2)]
    same(texts, np.array([np.loadtxt(path, complex) for path in texts], "c8"))
    wifi = measured("wifi_80mhz/samples.mat")
    packets = scipy.io.loadmat(wifi)["samples"].astype("c8")
    with pytest.warns(NearfarWarning, match="axis 1"):
        same(wifi, packets.transpose(1, 2, 0).reshape(4, -1))
    for path in (*measured("renew_two_users").glob("*.mat"), *measured("rfsoc_ula4").glob("*.mat")):
        assert open_recording(path).channels == (4 if "ula4" in str(path) else 8)


@pytest.mark.parametrize(
    ("channels", "header", "index"), [(1, "0", ""), (2, "0,1", ""), (1, ",0", "{},")]
)
def test_a_narrow_pandas_header_is_no_sample(rng, channels, header, index):
    x = counts(rng, channels, 40)
    rows = [index.format(n) + ",".join(map(str, row)) for n, row in enumerate(x.T)]
    Path("a.csv").write_text("\n".join([header, *rows]))
    same("a.csv", x)


def test_complex_weights_are_not_taken_for_the_samples(rng):
    x = counts(rng)
    scipy.io.savemat("a.mat", {"x": rails(x), "w": noise(rng, 1, 100)})
    with pytest.warns(NearfarWarning, match="taking x for the samples, and not w"):
        same("a.mat", x, iq="columns")
    scipy.io.savemat("a.mat", {"x": rails(x), "w": noise(rng, 3, 4)})
    with pytest.raises(NearfarError, match="--variable"):
        open_recording("a.mat")


def test_samples_open_beside_more_cells_than_can_be_listed(rng, monkeypatch):
    x = counts(rng)
    scipy.io.savemat("a.mat", {"log": np.ones(20, object), "x": x})
    monkeypatch.setattr(matrix, "MAX_VARIABLES", 10)
    with pytest.warns(NearfarWarning, match="passed over"):
        same("a.mat", x)


@pytest.mark.parametrize(("late", "gaps"), [(0, []), (30e-6, [250])])
def test_another_tag_makes_no_gap_in_a_meta_file(rng, late, gaps):
    stamp = timed(250, 100)
    stamp.value = pmt.make_tuple(pmt.from_uint64(100), pmt.from_double(0.25025 + late))
    write_meta("m", counts(rng, 2), tags=[timed(0, 100), make_tag(90, "burst", 1), stamp])
    assert [at for at, key, _ in open_recording("m").events if key == "nearfar_gap"] == gaps


def test_an_interleaved_meta_file_keeps_its_retunes(rng):
    x, tags = counts(rng), [make_tag(0, "rx_freq", 9e8), make_tag(400, "rx_freq", 8e8)]
    write_meta("m", x.T.reshape(1, -1), tags=tags)
    assert same("m", x, channels=4).events == [(0, "rx_freq", 9e8), (100, "rx_freq", 8e8)]


def test_samples_beyond_the_last_detached_header_are_read(rng):
    write_meta("m", x := counts(rng), detached=True)
    os.truncate("m.hdr", os.path.getsize("m.hdr") // 2)
    with pytest.warns(NearfarWarning, match="never closed"):
        same("m", x)


def test_a_plain_array_outranks_the_structs_beside_it(rng):
    x = counts(rng)
    scipy.io.savemat("a.mat", {"x": x, "setup": {"weights": noise(rng, 3, 4)}})
    same("a.mat", x)
    scipy.io.savemat("a.mat", {"x": x, "earlier": {"x": counts(rng)}})
    with pytest.warns(NearfarWarning, match="not earlier.x"):
        same("a.mat", x)
    scipy.io.savemat("a.mat", {"weights": noise(rng, 3, 4), "capture": {"x": x}})
    with pytest.raises(NearfarError, match="--variable"):
        open_recording("a.mat")


@pytest.mark.parametrize("shape", [(4, 100), (1, 400), (4, 50)])
@pytest.mark.parametrize("name", ["packets{:}", "packets(:).iq"])
def test_the_cells_of_a_capture_count_together(rng, shape, name):
    def save(count):
        packets = np.empty(count, [("iq", object)])
        for n in range(count):
            packets["iq"][n] = counts(rng, *shape)
        scipy.io.savemat("a.mat", {"cal": x, "packets": packets["iq"] if "{" in name else packets})

    x = counts(rng)
    save(6)
    with pytest.warns(NearfarWarning, match="taking cal") as said:
        same("a.mat", x)
    assert f"not {name};" in str(said[0].message)
    save(24)
    with pytest.warns(NearfarWarning, match="taking cal"):
        same("a.mat", x)
    same("a.mat", x, variable="cal")


def test_a_rival_is_named_and_only_a_plain_matrix_outranks_a_far_larger_one(rng):
    x, weights = counts(rng, 4, 2000), counts(rng, 4, 181)
    scipy.io.savemat("a.mat", {"x": x, "setup": {"weights": weights}})
    with pytest.warns(NearfarWarning, match="taking x for the samples, and not setup.weights"):
        same("a.mat", x)
    for capture in ({"iq": x}, x.ravel()):
        scipy.io.savemat("a.mat", {"weights": weights, "capture": capture})
        with pytest.warns(NearfarWarning, match="taking weights for the samples, and not capture"):
            same("a.mat", weights)
    scipy.io.savemat("a.mat", {"weights": rails(weights), "capture": {"iq": rails(x)}})
    with pytest.raises(NearfarError, match="--variable"):
        open_recording("a.mat")


def test_cells_struct_arrays_and_empty_arrays_of_v73(rng):
    h5py, x = pytest.importorskip("h5py"), counts(rng, 2)

    def put(name, values, kind=None):
        file[name] = values
        if kind:
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return file[name].ref

    write_v73(Path("a.mat"), counts(rng, 2, 400))
    with h5py.File("a.mat", "r+") as file:
        rows = [put(f"#refs#/{n}", x[n][:, None], "double") for n in range(2)]
        put("c", np.array([rows], h5py.ref_dtype), "cell")
        put("rx/iq", np.array([rows], h5py.ref_dtype))
        put("none", np.array([4, 0], "u8"), "double")
        file["none"].attrs["MATLAB_empty"] = np.uint8(1)
    same("a.mat", x[::-1], variable="rx(2).iq, c{1}")
    with pytest.warns(NearfarWarning, match="taking capture.iq"):
        assert open_recording("a.mat").samples == 400
    with pytest.raises(NearfarError, match="holds no samples"):
        open_recording("a.mat", variable="none")
    with pytest.raises(NearfarError, match=r"c\{1\}, c\{2\}"):
        open_recording("a.mat", variable="c")
    with h5py.File("a.mat", "r+") as file:
        file["c"][0, 0] = file["c"].ref  # a cell that holds itself
    with pytest.warns(NearfarWarning, match="passed over"):
        assert open_recording("a.mat").samples == 400


def receivers_wav(name, x, before=b"", after=b"", block=None):
    def chunk(kind, data):
        return kind + struct.pack("<I", len(data)) + data if data else b""

    size = 4 * len(x)
    layout = struct.pack("<HHIIHH", 1, 2 * len(x), 2_000_000, 2_000_000 * size, block or size, 16)
    data = (rails(x) * 32768).astype("<i2").tobytes()
    parts = ((b"fmt ", layout), (b"auxi", before), (b"data", data), (b"auxi", after))
    Path(name).write_bytes(chunk(b"RIFF", b"WAVE" + b"".join(chunk(*part) for part in parts)))
    return name


def auxi(hertz):
    return struct.pack("<16HI128x", *[2025, 11, 0, 23, 17, 34, 58, 0] * 2, hertz)


XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="7100000"/></SDR-XML-Root>'


@pytest.mark.parametrize(
    ("name", "chunks", "hertz"),
    [
        ("a.wav", {"before": auxi(2_400_000_000)}, 2.4e9),
        ("a.wav", {"after": auxi(433_920_000)}, 433.92e6),
        ("a.wav", {"before": XML.encode("utf-16-le")}, 7.1e6),
        ("a.wav", {"before": XML.replace("Center", "").encode("utf-16")}, None),
        ("SDRconnect_IQ_20251123_173458_800000HZ.wav", {}, 8e5),
        ("SDRuno_20251123_173458Z_7100kHz.wav", {"before": auxi(7_100_250)}, 7_100_250),
        ("beacon_14100kHz.wav", {"before": auxi(0)}, None),
    ],
)
def test_a_receiver_programs_centre_frequency(rng, name, chunks, hertz):
    x = counts(rng, 2)
    assert same(receivers_wav(name, x, **chunks), x).frequency_hz == hertz


def test_wav_files_that_are_tuned_apart_are_questioned(rng):
    names = [receivers_wav(f"{n}.wav", counts(rng, 1), auxi(n * 10**6)) for n in (1, 2)]
    with pytest.warns(NearfarWarning, match="tuned apart"):
        assert open_recording(names).frequency_hz is None


@pytest.mark.parametrize(("tuners", "block"), [(2, 4), (1, 8)])
def test_a_block_size_for_another_number_of_tuners(rng, tuners, block):
    x = counts(rng, tuners)
    same(receivers_wav("a.wav", x, block=block), x)
