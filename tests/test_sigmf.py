# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF as its specification allows it, read and written."""

import json
import os
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import gr, nearfar
from gnuradio.nearfar.cli import main
from support import Bench, make_tag, noise, plane_waves, power_db, steering

sigmf = pytest.importorskip("sigmf")

START, HZ, TIME = "core:sample_start", "core:frequency", "core:datetime"
GEOMETRY, CALIBRATION = "spatial:element_geometry", "spatial:calibration"
HALF_WAVE = 299_792_458 / 2e9  # at 1 GHz
NOON, NOON_TEXT = 1_704_110_400, "2024-01-01T12:00:00"


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            monkeypatch.setattr("gnuradio.nearfar.cli._route_messages", lambda: None)
            failed = main([*line.split(), "--json"])
        printed = capsys.readouterr()
        said = [str(each.message) for each in caught if each.category is nearfar.NearfarWarning]
        return None if failed else json.loads(printed.out), printed.err + " ".join(said)

    return run


def line_of(metres, heights=(0, 0, 0, 0)):
    return [{"point": [metres * n, 0, z]} for n, z in enumerate(heights)]


def save(name, samples, captures=({START: 0},), data=None, **settings):
    Path(name).parent.mkdir(exist_ok=True)
    Path(f"{name}.sigmf-data").write_bytes(data or samples.T.astype("<c8").tobytes())
    header = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": 1e6}
    header["core:num_channels"] = len(samples)
    header.update({key.replace("_", ":", 1): value for key, value in settings.items()})
    document = {"global": header, "captures": list(captures), "annotations": []}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(document))
    return f"{name}.sigmf-meta"


def collect(names, **fields):
    streams = [{"name": name, "hash": ""} for name in names]
    Path("all.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams, **fields}})
    )
    return "all.sigmf-collection"


def pack(*names):
    with tarfile.open("x.sigmf", "w") as archive:
        for name in names:
            archive.add(name)
    return "x.sigmf"


def validated(name):
    document = json.loads(Path(name).read_text())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sigmf.validate.validate(document)
    sigmf.fromfile(name)  # checks the hash
    return document


def wave(rng, angle, count=8192, spacing=0.5):
    return plane_waves(rng, steering(4, angle, spacing), count) / 300


@pytest.mark.parametrize("seed", range(40))
def test_any_layout_of_captures_reads_back(seed):
    rng = np.random.default_rng(seed)
    channels, count, offset = rng.integers(1, 5), 200, int(rng.choice([0, 7, 10**15]))
    kind, order = rng.choice(["f32", "f64", "i8", "u8", "i16", "u16", "i32", "u32"]), seed % 2
    bits = int(kind[1:])
    values = rng.integers(-128, 128, (count, channels, 2)) / 128
    stored = values if kind[0] == "f" else (values + (kind[0] == "u")) * 2 ** (bits - 1)
    stored = stored.astype(f"{'<>'[order]}{kind[0]}{bits // 8}")
    expected = (values @ [1, 1j]).T
    starts = [0, *sorted(rng.choice(np.arange(1, count), seed % 6, replace=False).tolist())]
    data, captures = b"", []
    for start, stop in zip(starts, [*starts[1:], count], strict=True):
        header, phase = int(rng.integers(0, 9)), rng.uniform(-180, 180)
        data += rng.bytes(header) + stored[start:stop].tobytes()
        expected[:, start:stop] *= np.exp(-1j * np.radians(phase))
        fields = {"core:header_bytes": header, "spatial:phase_offset": phase, HZ: 1e9 + start}
        captures.append({START: offset + start, **fields})
    captures.append({START: offset + count + 50, HZ: 5e9, "core:header_bytes": 3})  # past the end
    datatype = f"c{kind}" + ("", ("_le", "_be")[order])[bits > 8]
    settings = {"core_offset": offset, "core_datatype": datatype, "core_trailing_bytes": 5}
    name = save("x", expected, captures, data + b"tail!", **settings)
    for path in (name, pack(name, "x.sigmf-data")):
        recording = nearfar.open_recording(path)
        first, length = rng.integers(0, 100, 2)
        np.testing.assert_allclose(recording.read(), expected, atol=1e-6)
        np.testing.assert_allclose(
            recording.read(first, length), expected[:, first : first + length], atol=1e-6
        )
        assert recording.events == [(start, "rx_freq", 1e9 + start) for start in starts]


def test_any_wrong_field_is_refused_or_harmless(rng):
    samples = noise(rng, 4, 64)
    reference = {"caltype": "ref", "bearing": {"azimuth": 3}, "cal_geometry": {"point": [1, 2, 3]}}
    capture = {START: 0, HZ: 1e9, TIME: NOON_TEXT + "Z", GEOMETRY: line_of(0.1)}
    second = {START: 9, "core:global_index": 20, "core:header_bytes": 0, CALIBRATION: reference}
    name = save("x", samples, [capture, second], core_offset=0, spatial_channel_index=0)
    text, refused = Path(name).read_text(), 0
    wrong = [None, -1, 0.5, 10**30, 1e308, float("nan"), "", "x", [], [[]], {}, {"point": 1}, True]
    for _ in range(600):
        holder = document = json.loads(text)
        while True:
            keys = list(holder) if isinstance(holder, dict) else range(len(holder))
            key = keys[rng.integers(len(keys))]
            if not (isinstance(holder[key], dict | list) and holder[key]) or rng.random() < 0.15:
                break
            holder = holder[key]
        holder[key] = wrong[rng.integers(len(wrong))]
        Path(name).write_text(json.dumps(document))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", nearfar.NearfarWarning)
            try:
                recording = nearfar.open_recording(name)
            except nearfar.NearfarError as error:
                refused += name in str(error)
                continue
        assert recording.stretches()[-1].stop == recording.samples
        assert recording.part(1, 5).samples == 5
        if recording.channels == 4:
            np.testing.assert_allclose(recording.read(), samples, atol=1e-6)
    assert 200 < refused < 600


def test_limits_and_disorder_are_named(rng):
    samples = noise(rng, 2, 10)
    unplaced = [{START: 5, "core:header_bytes": 16}, {START: 2}]
    for captures, cause in [([{}] * 65537, "65536"), (unplaced, "order")]:
        with pytest.raises(nearfar.NearfarError, match=cause):
            nearfar.open_recording(save("x", samples, captures))
    Path("x.sigmf").write_bytes(tarfile.TarInfo("empty").tobuf() * 4097 + bytes(1024))
    with pytest.raises(nearfar.NearfarError, match="4096 members"):
        nearfar.open_recording("x.sigmf")


def test_channels_are_aligned_by_their_offsets(rng):
    samples = noise(rng, 2, 100)
    early = save("a", samples[:1], [{START: 500, TIME: NOON_TEXT + "Z"}], core_offset=500)
    late = save("b", samples[1:, 30:], [{START: 530}], core_offset=530)
    with pytest.warns(nearfar.NearfarWarning, match="core:offset"):
        recording = nearfar.open_recording([early, late])
    np.testing.assert_allclose(recording.read(), samples[:, 30:], atol=1e-6)
    assert recording.events == [(0, "rx_time", (NOON, pytest.approx(30e-6)))]
    with pytest.raises(nearfar.NearfarError, match="follow one another"):
        nearfar.open_recording([early, save("c", samples[:1], [{START: 600}], core_offset=600)])


def test_channels_that_end_a_little_apart_are_trimmed(rng):
    samples = noise(rng, 2, 100)
    with pytest.warns(nearfar.NearfarWarning, match="trimmed"):
        recording = nearfar.open_recording([save("a", samples[:1]), save("b", samples[1:, :97])])
    np.testing.assert_allclose(recording.read(), samples[:, :97], atol=1e-6)


def test_archives_of_folders_and_upper_case_names(rng):
    samples, folders = noise(rng, 3, 50), ["ch1", "ch2", "ch10"]
    for row, folder in zip(samples, folders, strict=True):
        save(f"{folder}/rec", row[None])
    listing = collect([f"{folder}/rec" for folder in folders[::-1]])
    for _ in range(2):
        for names, expected in [(folders, samples), ([*folders, listing], samples[::-1])]:
            np.testing.assert_allclose(nearfar.open_recording(pack(*names)).read(), expected, 1e-6)
        np.testing.assert_allclose(nearfar.open_recording(listing).read(), samples[::-1], 1e-6)
        for path in list(Path().glob("ch*/*")):
            path.rename(path.with_name(path.name.upper()))
    assert nearfar.open_recording("ch1/REC.SIGMF-DATA").samples == 50
    with pytest.raises(nearfar.NearfarError, match="several files"):
        nearfar.open_recording(pack(*folders, collect(["rec"])))


def test_whose_geometry_counts(rng):
    def positions(own, indices=range(4)):
        for n in indices:
            settings = {"spatial_channel_index": n, "spatial_num_elements": 4}
            save(f"c{n}", noise(rng, 1, 9), [{START: 0, GEOMETRY: own(n)}], **settings)
        name = collect([f"c{n}" for n in indices], **{GEOMETRY: line_of(2)})
        return nearfar.open_recording(name).positions_m[:, 0].tolist()

    assert positions(lambda n: line_of(1)) == [0, 1, 2, 3]
    assert positions(lambda n: [line_of(1)[n]]) == [0, 1, 2, 3]
    assert positions(lambda n: [{"unknown": True}]) == [0, 2, 4, 6]
    assert positions(lambda n: line_of(1), [3, 0, 1]) == [0, 1, 3]
    with pytest.warns(nearfar.NearfarWarning, match="all 4 antennas"):
        nearfar.open_recording(save("x", noise(rng, 4, 9), [{GEOMETRY: line_of(1)[:3]}]))


def test_heights_are_refused_wherever_positions_are_used(rng, run):
    level, sloped = line_of(HALF_WAVE), line_of(HALF_WAVE, (0, 0.1, 0, 0))
    name = save("x", wave(rng, 60), [{START: 0, HZ: 1e9, GEOMETRY: sloped}])
    with pytest.raises(nearfar.NearfarError, match="level plane"):
        _ = nearfar.open_recording(name).positions_m
    assert run(f"aoa {name} --geometry linear")[0]["angles_deg"] == pytest.approx([60], abs=0.1)
    assert run(f"cancel {name}")[0]["suppression_db"] > 25
    save("x", wave(rng, 60), [{HZ: 1e9, GEOMETRY: level}, {START: 4096, GEOMETRY: sloped}])
    assert "level plane" in run(f"aoa {name}")[1]


@pytest.mark.parametrize("flags", ["", f"--spacing-m {HALF_WAVE}", "--spacing 0.5", "--scan"])
def test_bearings_across_retunes(rng, run, flags):
    carriers = [1e9, 0.6e9, 1e9, 0.8e9]
    tone = np.exp(0.2j * np.arange(8192))
    parts = [
        0.1 * steering(4, 50, hz / 2e9) * tone + 0.003 * noise(rng, 4, 8192) for hz in carriers
    ]
    captures = [
        {START: 8192 * n, HZ: hz, GEOMETRY: line_of(HALF_WAVE)} for n, hz in enumerate(carriers)
    ]
    result, said = run(f"aoa {save('x', np.hstack(parts), captures)} {flags}")
    entries = result.get("tunings") or result["emissions"]
    angles = [each.get("angle_deg") or each["angles_deg"][0] for each in entries]
    assert angles == pytest.approx([50] * (4 if flags == "--scan" else 3), abs=0.2)
    assert result["angles_deg"][0] == pytest.approx(50, abs=0.2) and not said


def test_tunings_that_differ_are_told_apart(rng, run):
    captures = [{HZ: 1e9, GEOMETRY: line_of(HALF_WAVE)}, {START: 8192, GEOMETRY: line_of(0.09)}]
    name = save("x", np.c_[wave(rng, 50), wave(rng, 120, spacing=0.045 / HALF_WAVE)], captures)
    result, said = run(f"aoa {name}")
    angles = [each["angles_deg"][0] for each in result["tunings"]]
    assert angles == pytest.approx([50, 120], abs=0.2) and "different bearings" in said


def test_calibration_segments_are_left_out(rng, run):
    reference = 0.5 * np.exp(0.6j * np.arange(8192)) + 0.003 * noise(rng, 4, 8192)
    heard = 0.1 * steering(4, 60) * np.exp(-0.4j * np.arange(8192))
    heard = heard + 0.003 * noise(rng, 4, 8192)
    marked = {CALIBRATION: {"caltype": "tone"}}
    captures = [{TIME: NOON_TEXT + "Z", **marked}, {START: 8192}]
    captures += [{START: 16384, **marked}, {START: 24576}]
    name = save("x", np.c_[reference, heard, reference, heard], captures)
    result, said = run(f"aoa {name}")
    assert result["angles_deg"] == pytest.approx([60], abs=0.1) and not said
    found = run(f"aoa {name} --scan")[0]["emissions"]
    assert [(each["start_sample"], round(each["angle_deg"])) for each in found] == [
        (8192, 60),
        (24576, 60),
    ]
    assert run(f"cancel {name} -o y.sigmf-meta")[0]["samples"] == 16384
    written = [(each[START], each[TIME]) for each in validated("y.sigmf-meta")["captures"]]
    assert written == [(0, NOON_TEXT + ".008192000Z"), (8192, NOON_TEXT + ".024576000Z")]
    assert "all marked as a calibration" in run(f"aoa {name} --duration 0.008")[1]


@pytest.mark.parametrize("suffix", ["sigmf-meta", "sigmf-collection"])
def test_source_and_sink_keep_every_capture(rng, suffix):
    reference = {"caltype": "ref", "bearing": {"azimuth": 30.0}}
    captures = [
        {START: 0, HZ: 1e9, TIME: NOON_TEXT + ".123456789Z"},
        {START: 100, HZ: 2e9, TIME: NOON_TEXT + ".123556789Z"},
        {START: 200, HZ: 2e9, TIME: NOON_TEXT + ".500000000Z", CALIBRATION: reference},
        {START: 300, HZ: 2e9, TIME: NOON_TEXT + ".500150000Z"},
    ]
    stated = [*captures[:3], {START: 300, "core:global_index": 350}]
    source = nearfar.recording_source(save("x", noise(rng, 2, 400), stated))
    bench = Bench([], source)
    bench.run(64)
    assert bench.tags("nearfar_gap") == [(200, -1), (300, -1)]
    assert bench.tags("rx_freq") == [(0, 1e9), (100, 2e9)]
    assert bench.tags("nearfar_calibration") == [(200, reference), (300, False)]
    Bench(
        [], nearfar.recording_source("x.sigmf-meta"), nearfar.recording_sink(f"y.{suffix}", 2)
    ).run()
    unknown = [{"unknown": True}] * 2
    if suffix == "sigmf-meta":
        assert validated("y.sigmf-meta")["captures"] == [{**c, GEOMETRY: unknown} for c in captures]
    else:
        assert validated("y-1.sigmf-meta")["captures"] == captures
        assert json.loads(Path(f"y.{suffix}").read_text())["collection"][GEOMETRY] == unknown


def test_no_time_is_made_up_after_a_gap_of_unknown_length(rng):
    def stamp(at, fraction):
        value = pmt.make_tuple(pmt.from_uint64(NOON), pmt.from_double(fraction))
        return gr.tag_utils.python_to_tag((at, pmt.intern("rx_time"), value, pmt.PMT_F))

    tags = [stamp(10, 0.01), stamp(50, 0.05), make_tag(100, "nearfar_gap", 2)]
    samples = noise(rng, 2, 200).astype(np.complex64)
    Bench(samples, nearfar.recording_sink("y.sigmf-meta", 2, 1e3), tags=tags).run()
    written = [(each[START], each.get(TIME)) for each in validated("y.sigmf-meta")["captures"]]
    assert written == [(0, NOON_TEXT + ".000000000Z"), (100, None)]
    recording = nearfar.open_recording("y.sigmf-meta")
    assert (100, "nearfar_gap", -1) in recording.events and not recording.part(150, 9).events


def test_cancel_keeps_the_time_and_the_null_across_a_retune(rng, run):
    captures = [{HZ: 1e9, TIME: "2024-01-01T13:00:00.5+01:00"}, {START: 12000, HZ: 6e8}]
    name = save("x", np.c_[wave(rng, 50, 12000), wave(rng, 50, 12000, 0.3)], captures)
    assert run(f"cancel {name} --start 0.001 -o y.sigmf-meta")[0]["suppression_db"] > 28
    written = [(c[START], c[HZ], c[TIME]) for c in validated("y.sigmf-meta")["captures"]]
    assert written == [(0, 1e9, NOON_TEXT + ".501000000Z"), (11000, 6e8, NOON_TEXT + ".512000000Z")]
    rows = nearfar.open_recording("y.sigmf-meta")
    assert power_db(rows.read(10000, 2000)) < power_db(rows.read(0, 2000)) + 1
    assert "retunes" in run(f"cancel {name} --digital")[1]


def test_the_suffix_says_what_is_written(rng, run):
    name = save("x", wave(rng, 50))
    for output in ("a", "a_2.4GHz", "a.clean", "b.cfile", "C.NPY", "D.SIGMF-META"):
        assert run(f"cancel {name} -o {output}")[1] == ""
    unwritten = ("e.cs16", "e.wav", "e.h5", "e.complex64", "e.sigmf")
    for output in unwritten:
        assert "must end in" in run(f"cancel {name} -o {output}")[1]
    assert len(os.listdir()) == 14
    rows = np.load("a.npy")
    for other in (
        np.load("a_2.4GHz.npy"),
        *(np.load(f"{output}.npy") for output in ("a.clean", *unwritten)),
        np.load("C.NPY"),
        nearfar.open_recording("D.SIGMF-META").read(),
    ):
        np.testing.assert_array_equal(other, rows)
    np.testing.assert_array_equal(np.fromfile("b.cfile", "<c8").reshape(-1, 3).T, rows)


@pytest.mark.parametrize(
    ("place", "response"),
    [
        ({}, np.ones((4, 1))),
        ({"bearing": {"azimuth": 30}}, steering(4, 120)),  # from the axis of a line along +y
        ({"cal_geometry": {"point": [1e4, 1e4, 0]}}, steering(4, 45)),
    ],
)
def test_calibrate_measures_the_calibration_segment(rng, run, place, response):
    phases = [0, 40, -70, 110]
    errors = np.exp(1j * np.radians(phases))[:, None]
    samples = errors * np.c_[wave(rng, 70), plane_waves(rng, response, 8192) / 300, wave(rng, 70)]
    along_y = [{"point": [0, HALF_WAVE * n, 0]} for n in range(4)]
    segment = {START: 8192, CALIBRATION: {"caltype": "xcorr", **place}}
    name = save("x", samples, [{HZ: 1e9, GEOMETRY: along_y}, segment, {START: 16384}])
    result, said = run(f"calibrate {name} -o c.json")
    assert [each["phase_deg"] for each in result["channels"]] == pytest.approx(phases, abs=0.3)
    result, more = run(f"aoa {name} --calibration c.json")
    assert result["angles_deg"] == pytest.approx([70], abs=0.2) and not said + more


def test_loosely_written_metadata_opens(rng):
    samples, captures = noise(rng, 2, 10), [{START: 5, HZ: 2e9}, {START: 0, HZ: "915e6"}]
    name = save("x", samples, captures, core_sample_rate="1000000", core_offset=None)
    with pytest.warns(nearfar.NearfarWarning, match="sorting them"):
        recording = nearfar.open_recording(name)
    np.testing.assert_allclose(recording.read(), samples, atol=1e-6)
    assert recording.sample_rate_hz == 1e6
    assert recording.events == [(0, "rx_freq", 915e6), (5, "rx_freq", 2e9)]


def test_a_size_in_wavelengths_holds_on_the_air_and_not_in_a_calibration_segment(rng, run):
    marked = {START: 0, "core:frequency": 5e8, CALIBRATION: {"caltype": "tone"}}
    name = save(
        "x", np.c_[wave(rng, 90), wave(rng, 60)], [marked, {START: 8192, "core:frequency": 1e9}]
    )
    for size in ("--spacing 0.5", "--spacing-m 0.1499"):
        assert run(f"aoa {name} {size}")[0]["angles_deg"] == pytest.approx([60], abs=0.1)


def test_calibrate_takes_the_longest_tuning(rng, run):
    captures = [{START: 0, "core:frequency": 5e8}, {START: 3, "core:frequency": 1e9}]
    result, said = run("calibrate " + save("x", np.c_[wave(rng, 90, 3), wave(rng, 60)], captures))
    assert result["channels"][1]["phase_deg"] == pytest.approx(90, abs=1) and "sample 3" in said


@pytest.mark.parametrize(
    ("datatype", "rail"),
    [
        *[("ci64_le", "<i8"), ("ci64_be", ">i8"), ("cu64_le", "<u8"), ("cs16_le", "<i2")],
        *[("sc16", "<i2"), ("fc32", "<f4"), ("cf32_LE", "<f4"), ("cint16_big", ">i2")],
    ],
)
def test_other_datatypes_read_as_the_sigmf_package_reads_them(rng, datatype, rail):
    values = rng.integers(0, 128, 400) * 2.0 ** (8 * np.dtype(rail).itemsize - 8)
    name = save("x", np.ones((2, 100)), data=values.astype(rail).tobytes(), core_datatype=datatype)
    peer = sigmf.SigMFFile(metadata=json.loads(Path(name).read_text()), data_file="x.sigmf-data")
    np.testing.assert_array_equal(nearfar.open_recording(name).read(), peer.read_samples().T)


@pytest.mark.parametrize("counts", [3, 300, 2**55])
def test_wide_integers_give_a_bearing_however_few_bits_they_use(rng, run, counts):
    rails = np.ascontiguousarray(wave(rng, 60).T).view(np.float32) * 10 * counts
    data = rails.round().astype("<i8").tobytes()
    name = save("x", np.ones((4, 1)), data=data, core_datatype="ci64_le")
    result, said = run(f"aoa {name}")
    assert result["angles_deg"] == pytest.approx([60], abs=0.2) and not said
    result, said = run(f"cancel {name}")
    assert result["suppression_db"] > 15 and not said
    assert run(f"cancel {name} --digital")[0]["suppression_db"] > 10


@pytest.mark.parametrize(
    "fields",
    [
        {GEOMETRY: [[0.1 * n, 0, 0] for n in range(4)]},
        {GEOMETRY: {"point": [0, 0, 0]}},
        {GEOMETRY: [{"point": "north"}] * 4},
        {CALIBRATION: {"bearing": {"azimuth": "east"}}},
        {"core:global_index": -1},
    ],
)
def test_a_malformed_optional_field_does_not_hide_the_samples(rng, fields):
    samples = wave(rng, 60, 50)
    with pytest.warns(nearfar.NearfarWarning, match="ignoring a malformed"):
        recording = nearfar.open_recording(save("x", samples, [{START: 0, **fields}]))
    np.testing.assert_array_equal(recording.read(), samples)


def test_indices_may_be_quoted_or_null(rng):
    samples = wave(rng, 60, 50)[:2]
    for indices, order in ((("1", "0"), [1, 0]), ((None, None), [0, 1])):
        names = [
            save(f"c{n}", samples[n : n + 1], [{START: "0"}], spatial_channel_index=index)
            for n, index in enumerate(indices)
        ]
        np.testing.assert_array_equal(nearfar.open_recording(names).read(), samples[order])
