"""Files that people type or save give one result, or a message that names the cause."""

import csv
import io
import json

import numpy as np
import pytest
import scipy.io
from gnuradio import nearfar
from gnuradio.nearfar.io.calibration_file import load_calibration
from gnuradio.nearfar.io.shifter_table import load_shifters
from gnuradio.nearfar.io.weights_file import format_design
from heimdall_server import frame
from support import ROOT, Bench, command

STORED = ROOT / "tests" / "stored"


def calibration(path):
    result = load_calibration([path], 3)
    return [*result.response, *result.delay_samples]


def shifter(path):
    table = load_shifters(None, path).weighting.stages[0]
    return [*table.values, *(float(label.replace(",", ".")) for label in table.labels)]


TABLES = {
    "shifter": (
        shifter,
        "state,gain_db,phase_deg\n0.5,0,-90\n1.5,0,0.0\n2,0,9e1\n",
        [-1j, 1, 1j, 0.5, 1.5, 2],
    ),
    "geometry": (
        lambda path: nearfar.load_geometry(path, 599_584_916),
        "x_m,y_m\n0,0\n0.25,0\n-0.125,0.25\n",
        [[0, 0], [0.5, 0], [-0.25, 0.5]],
    ),
    "weights": (
        nearfar.load_weights,
        "row,antenna,phase_deg,gain_db\n0,0,0.0,0\n0,1,-90.0,20\n",
        [[1, -10j]],
    ),
    "gr-doa phases": (calibration, "0.0\n-1.25\n", [1, 1, np.exp(1.25j), 0, 0, 0]),
    "gr-doa antennas": (
        calibration,
        "1.0 0.0\n0.5 0.25\n2.0 -1.5\n",
        [1, 0.5 * np.exp(0.25j), 2 * np.exp(-1.5j), 0, 0, 0],
    ),
}
EDITS = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "capitals": str.upper,
    "title": lambda text: "Measured at 25 °C, bench B\n\n" + text,
    "blank rows": lambda text: text.replace("\n", "\n\n") + "  \n",
    "no last newline": str.rstrip,
    "minus sign": lambda text: text.replace("-", "\N{MINUS SIGN}"),
}
DIALECTS = {
    "plain": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";").replace(" ", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t").replace(" ", "\t"),
}


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("kind", TABLES)
def test_a_table_reads_the_same_however_it_is_saved(rng, tmp_path, kind, dialect):
    load, plain, expected = TABLES[kind]
    mixes = [[edit] for edit in EDITS.values()]
    mixes += [rng.permutation(list(EDITS.values()))[:3] for _ in range(10)]
    for edits in mixes:
        text = DIALECTS[dialect](plain)
        for edit in edits:
            text = edit(text)
        for encoding in (
            "utf-8",
            "utf-8-sig",
            "utf-16",
            "utf-16-be",
            "utf-16-le",
            "utf-32",
            "cp1252",
        ):
            if encoding != "cp1252" or "\N{MINUS SIGN}" not in text:
                (tmp_path / "file").write_bytes(text.encode(encoding))
                np.testing.assert_allclose(load(tmp_path / "file"), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("shifter", "state,gain_db,phase_deg\n0,-7,8,19,4\n", "line 2.*decimal commas"),
        ("shifter", "state,gain_db,phase_deg\n0,0,10\n1,n/a,20\n", "line 3: gain_db"),
        ("shifter", "state,gain_db,phase_deg\n0,0,10\n0,0,90\n", "repeated"),
        ("shifter", "state,gain_db,phase_deg\n0,0,0.1\n1,0,3.1\n", "not radians"),
        ("shifter", "0,0,0\n1,0,90\n", "no header row"),
        ("shifter", "state,gain_db,phase_deg\n#REF!,0,10\n1,0,90\n2,0,180\n", "line 2.*comment"),
        ("geometry", "name,x_m,y_m\na,0,0\nb,0.2,0\nc,0,0.2\nTotal,0.2,0.2\n", "line 5 sums"),
        ("geometry", "x,y\n0,0\n1,0\n", "x_m,y_m"),
        ("geometry", "x_m,y_m\n0,0\n250,0\n", "wavelengths"),
        ("geometry", "x_m,y_m\n0,0\n0,0\n", "same position"),
        ("geometry", "x_m,y_m\n" + "".join(f"{n / 4},0\n" for n in range(65)), "at most 64"),
        ("weights", "row,antenna,phase_deg,gain_db\n0,0,0,0\n1,1,0,0\n", "no entry"),
        ("weights", '{"format": "nearfar-weights", "version": 3}', "upgrade"),
        ("gr-doa phases", "0.1\n", "for 3 channels"),
        ("gr-doa phases", "45\n90\n", "radians"),
        ("gr-doa phases", "0.1\nnan\n", "line 2"),
        ("gr-doa antennas", "1 0\n0 0\n1 0\n", "channel 1 is dead"),
        (
            "gr-doa phases",
            '{"format": "nearfar-calibration", "version": 1, "channels": [{}]}',
            "channel 0",
        ),
        ("gr-doa phases", '{"format": "nearfar-calibration", "version": 1, "chann', "line 1"),
    ],
)
def test_a_bad_table_names_the_file_and_the_cause(tmp_path, kind, text, cause):
    (tmp_path / "table").write_text(text)
    with pytest.raises(nearfar.NearfarError, match=f"table.*{cause}"):
        TABLES[kind][0](tmp_path / "table")


def test_metres_need_a_frequency_in_hertz(tmp_path):
    (tmp_path / "array.csv").write_text(TABLES["geometry"][1])
    for frequency, cause in ((None, "--frequency"), (915, "hertz")):
        with pytest.raises(nearfar.NearfarError, match=cause):
            nearfar.load_geometry(tmp_path / "array.csv", frequency)


def test_stored_files_of_version_1_still_open():
    result = load_calibration([STORED / "calibration-1.json"], 2)
    np.testing.assert_allclose(result.response, [1, 10j])
    np.testing.assert_allclose(result.delay_samples, [0, -1.5])
    for name in ("weights-1.json", "weights-1.csv"):
        np.testing.assert_allclose(nearfar.load_weights(STORED / name), [[1, -1]], atol=1e-12)


@pytest.mark.parametrize("kind", ["json", "csv"])
def test_exported_weights_come_back_and_labels_stay_text(tmp_path, kind):
    labels = ["=cmd()", "-5", "@x", 'a "b", c', "+y", "é"]
    with (tmp_path / "table.csv").open("w", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [
                ("state", "gain_db", "phase_deg"),
                *((label, -n / 9, 60 * n) for n, label in enumerate(labels)),
            ]
        )
    design = nearfar.design_nulls(8, [60], shifter_table=tmp_path / "table.csv")
    text = format_design(design, kind)
    (tmp_path / "out").write_text(text, encoding="utf-8")
    np.testing.assert_allclose(nearfar.load_weights(tmp_path / "out"), design.matrix, atol=1e-11)
    if kind == "json":
        assert set(np.ravel(json.loads(text)["states"])) == set(labels)
    else:
        written = {row[-1] for row in list(csv.reader(io.StringIO(text)))[2:]}
        assert written == {"'=cmd()", "-5", "'@x", 'a "b", c', "'+y", "é"}


def test_state_names_that_look_like_numbers_stay_as_typed(tmp_path):
    names = ["0100", "100", "1.50", "1.5", "1e3", "007", "+5", "12345678901234567890"]
    table, out = tmp_path / "table.csv", tmp_path / "out.csv"
    lines = [f"{name},0,{45 * n}\n" for n, name in enumerate(names)]
    table.write_text("state,gain_db,phase_deg\n" + "".join(lines))
    design = nearfar.design_nulls(8, [80], shifter_table=table)
    expected = np.array(names)[np.round(np.angle(design.matrix) / (np.pi / 4)).astype(int) % 8]
    assert set(expected.ravel()) == set(names)
    assert design.states == json.loads(format_design(design, "json"))["states"] == expected.tolist()

    result = command(
        "design", "--antennas", 8, "--interferers", 80, "--shifter-table", table, "-o", out
    )
    summary = result.stdout.split("shifter states:")[1].split("Saved")[0]
    assert summary.split() == list(expected.ravel())
    # This reader turns whatever is not quoted into a number.
    rows = csv.reader(out.read_text().splitlines()[2:], quoting=csv.QUOTE_NONNUMERIC)
    assert [row[-1] for row in rows] == list(expected.ravel())
    np.testing.assert_allclose(nearfar.load_weights(out), design.matrix, atol=1e-11)


def mutations(rng, data, count, reach):
    for _ in range(count):
        changed = bytearray(data)
        for _ in range(rng.integers(1, 4)):
            place = rng.integers(min(len(changed), reach) or 1)
            filler = rng.choice(
                [b"", b"\0", b"\xff", b"-", b"9e99", b",", b'"', b"\n", b"[", rng.bytes(1)]
            )
            changed[place : place + rng.integers(3)] = bytes(filler)
        yield bytes(changed[: rng.integers(len(changed) + 1)] if rng.random() < 0.2 else changed)


def survives(load, path):
    """A damaged file is refused by name, or gives finite numbers. Nothing else may happen."""
    try:
        return np.isfinite(load(path)).all()
    except nearfar.NearfarError as error:
        return str(path.parent) in str(error)


@pytest.mark.parametrize("kind", [*TABLES, "calibration-1.json", "weights-1.json"])
def test_damaged_text_is_never_a_crash(rng, tmp_path, kind):
    if kind in TABLES:
        load, data = TABLES[kind][0], TABLES[kind][1].encode()
        load = (lambda path: load_shifters(None, path).table.gains) if kind == "shifter" else load
    else:
        data = (STORED / kind).read_bytes()
        load = (
            nearfar.load_weights
            if "weights" in kind
            else lambda p: load_calibration([p], 2).response
        )
    (tmp_path / "file").write_bytes(data)
    assert np.isfinite(load(tmp_path / "file")).all()  # refusing everything would survive too
    for damaged in mutations(rng, data, 600, len(data)):
        (tmp_path / "file").write_bytes(damaged)
        assert survives(load, tmp_path / "file"), damaged


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", ["a.npy", "a.mat", "a.iqf", "a.cs16", "a.sigmf-meta", "a.sigmf-collection"]
)
def test_damaged_recordings_are_never_a_crash(rng, tmp_path, name):
    path, samples = tmp_path / name, np.ones((2, 40), np.complex64)
    if "sigmf" in name:
        pytest.importorskip("sigmf")
    if name == "a.mat":
        scipy.io.savemat(path, {"iq": samples}, do_compression=True)
    elif name in ("a.iqf", "a.cs16"):
        path.write_bytes(frame(samples) * 2 if name == "a.iqf" else bytes(640))
    else:
        Bench(samples, nearfar.recording_sink(path, 2)).run()

    def load(file):
        recording = nearfar.open_recording(file, channels=2)
        assert recording.read().shape == (2, recording.samples)
        return recording.samples

    assert load(path) >= 40
    for damaged in mutations(rng, path.read_bytes(), 300, 260 if "sigmf" not in name else 10_000):
        path.write_bytes(damaged)
        assert survives(load, path), damaged
