"""Simulated archives, written without the product's own writer and in layouts that differ from its."""

import io
import struct
import tarfile
from types import SimpleNamespace

import numpy as np
import pytest

from titanrt.planck import planck

START = 1130472000  # 2005-10-28T04:00:00
WAVENUMBER = np.arange(5.0, 700.0, 5.0)
NOISE = 2e-9
TYPES = {"<i": "LSB_INTEGER", "<u": "LSB_UNSIGNED_INTEGER", "<f": "PC_REAL"}
TYPES |= {">i": "MSB_INTEGER", ">u": "MSB_UNSIGNED_INTEGER", ">f": "IEEE_REAL"}


def make_rows(count=40, seed=0, **changes):
    """Spectra of an 80 K disc. A change is one value for all, or one for each."""
    random = np.random.default_rng(seed)
    rows = {"scet": START + 10 * np.arange(count), "det": 0, "target": 606, "filled": 1, "fwhm": 14.5}
    rows |= {"latitude": np.linspace(-39, 39, count), "longitude": 100.0, "angle": 20.0, "altitude": 0.0}
    rows |= {"range": 24_000.0, "first": 5.0, "step": 5.0}
    radiance = changes.pop("radiance", None)
    if radiance is None:
        radiance = planck(WAVENUMBER, 80) + NOISE * random.standard_normal((count, WAVENUMBER.size))
    rows = {name: np.broadcast_to(value, count).copy() for name, value in (rows | changes).items()}
    return rows | {"radiance": radiance}


def write_table(folder, name, columns, style):
    """``columns`` has each one's type, values and further keys."""
    case = str.lower if style.get("lower") else str
    kind, order = name.rstrip("0123456789"), style.get("order", "<")
    columns = {style.get("rename", {}).get(key, key): value for key, value in columns.items()}
    columns = dict(list(columns.items())[:: -1 if style.get("reversed") else 1])
    columns.pop(None, None)
    fields = [(key, order + code, np.shape(values)[1:]) for key, (code, values, _) in columns.items()]
    table = np.zeros(len(next(iter(columns.values()))[1]), fields)
    lines = [f"COLUMNS = {len(columns)}", f"ROW_BYTES = {table.itemsize}"]
    for key, (code, values, more) in columns.items():
        table[key] = values
        dtype, start = table.dtype.fields[key]
        lines += ["OBJECT = COLUMN", f"NAME = {case(key)}", f"DATA_TYPE = {TYPES[order + code[0]]}"]
        lines += [f"START_BYTE = {start + 1}", f"BYTES = {dtype.itemsize}", *more]
        lines += [f"ITEMS = 9\r\nITEM_BYTES = {code[1]}"] * bool(dtype.shape) + ["END_OBJECT = COLUMN"]
    if style.get("shuffled"):
        table = np.random.default_rng(len(lines)).permutation(table)
    header = table.itemsize * style.get("header_rows", 0)
    pointer = f'("{name}.DAT", {style["header_rows"] + 1})' if header else f'"{name}.DAT"'
    label = ["PDS_VERSION_ID = PDS3", 'NOTE = "Simulated, for a test.', '  ROWS are made up."']
    label += [f"PRODUCT_ID = {name}", "RECORD_TYPE = FIXED_LENGTH", f"RECORD_BYTES = {table.itemsize}"]
    body = [f"^TABLE = {pointer}", "OBJECT = TABLE", "INTERCHANGE_FORMAT = BINARY", f"ROWS = {table.size}"]
    body += [*(lines if style.get("inline") else [f'^STRUCTURE = "{kind}.FMT"']), "END_OBJECT = TABLE"]
    label += ["OBJECT = FILE", *body, "END_OBJECT"] if style.get("nested") else body
    if kind.endswith("ISPM") and style.get("nested"):
        label += ["OBJECT = FILE", f'FILE_NAME = "{name}.VAR"', "RECORD_TYPE = VARIABLE_LENGTH", "END_OBJECT"]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / case(f"{name}.DAT")).write_bytes(b"\xff" * header + table.tobytes())
    (folder / case(f"{name}.LBL")).write_bytes("\r\n".join([*label, "END", ""]).encode())
    (folder / case(f"{kind}.FMT")).write_bytes("\r\n".join([*lines, ""]).encode())


def write_volume(root, rows, digits="05102804", suspect=False, geo=True, **style):
    case, order = str.lower if style.get("lower") else str, style.get("order", "<")
    spectra = root / case("DATA/TSDR/" + ("SUSPECT_SPECTRA" if suspect else "APODSPEC"))
    navigation, name = root / case("DATA/TSDR/NAV_DATA"), "O" * suspect + f"ISPM{digits}"
    records, offsets = b"", []
    for radiance in rows["radiance"]:
        offsets.append(-1 if radiance is None else len(records))
        if radiance is not None:
            values = np.asarray(radiance, order + "f4").tobytes()
            if style.get("q15"):
                values = np.append(-20, np.round(radiance * 2.0**35)).astype(order + "i2").tobytes()
            records += struct.pack(order + "H", len(values)) + values + struct.pack(order + "H", len(values))
    described = ["VAR_RECORD_TYPE = VAX_VARIABLE_LENGTH", f"VAR_DATA_TYPE = {TYPES[order + 'f']}"]
    described = ["VAR_RECORD_TYPE = Q15"] if style.get("q15") else [*described, "VAR_ITEM_BYTES = 4"]
    keys = {"SCET": ("u4", rows["scet"], []), "DET": ("i2", rows["det"], [])}
    columns = {
        "ISPTS": ("i2", [np.size(each) for each in rows["radiance"]], []),
        **{key: ("f4", rows[own], []) for key, own in (("IWN_START", "first"), ("IWN_STEP", "step"))},
        "FWHM": ("f4", rows["fwhm"], []),
        "ISPM": ("i4", offsets, described),
    }
    write_table(spectra, name, keys | columns, style)
    (spectra / case(f"{name}.VAR")).write_bytes(records)

    def with_saturn(own, saturn):
        return np.concatenate([np.broadcast_to(saturn, np.shape(own)), own])

    def nine(name):  # Only the fifth point has the centre's value.
        return with_saturn(rows[name][:, None] + 0.25 * (np.arange(9) - 4), -200)

    keys = {key: (code, with_saturn(values, values), []) for key, (code, values, _) in keys.items()}
    target = ("i4", with_saturn(rows["target"], 699), [])
    angle = ("f8", nine("angle"), [])
    if style.get("scaled"):
        angle = ("i4", np.round(nine("angle") * 100) - 500, ["SCALING_FACTOR = 0.01", "OFFSET = 5"])
    columns = {"TARGET_ID": target, **keys, "ALL_Q_ON": ("i4", with_saturn(rows["filled"], 0), [])}
    columns |= {
        f"{each.upper()}_ZPD": ("f8", nine(each), []) for each in ("latitude", "longitude", "altitude")
    }
    write_table(navigation, f"POI{digits}", columns | {"EMISSION_ANGLE": angle}, style)
    if geo:
        distance = ("f8", with_saturn(rows["range"], 1.2e6), [])
        columns = {"SCET": keys["SCET"], "BODY_ID": target, "BODY_SPACECRAFT_RANGE": distance}
        write_table(navigation, f"GEO{digits}", columns, style)
    return root


def cube_files(name="017TI_FIRNADMAP001_CI____606_F1_039E", count=120, seed=0, start=START):
    """A map of square footprints of 8 pixels, and the spectra that it was made from."""
    random = np.random.default_rng(seed)
    spectra = planck(WAVENUMBER, 80) + NOISE * random.standard_normal((count, WAVENUMBER.size))
    total, covered = np.zeros((WAVENUMBER.size, 40, 50)), np.zeros((40, 50))
    for spectrum, line, sample in zip(spectra, *random.integers([[33], [43]], size=(2, count)), strict=True):
        total[:, line : line + 8, sample : sample + 8] += spectrum[:, None, None]
        covered[line : line + 8, sample : sample + 8] += 1
    latitude, longitude = np.meshgrid(19.5 - np.arange(40), 24.5 - np.arange(50), indexing="ij")
    planes = np.array(
        [*(total / np.maximum(covered, 1)), 30 + latitude, latitude, covered, longitude % 360], "<f4"
    )
    planes.view("<u4")[: WAVENUMBER.size + 1, covered == 0] = 0xFF7FFFFB
    label = f"""PDS_VERSION_ID = PDS3
NOTE = "Simulated, for a test."
SCET_START = {start}
SCET_END = {start + 600}
^SPECTRAL_QUBE = "{name}.DAT"
OBJECT = SPECTRAL_QUBE
  CORE_ITEMS = (50,40,{WAVENUMBER.size})
  CORE_ITEM_BYTES = 4
  CORE_ITEM_TYPE = PC_REAL
  CORE_UNIT = "WATT*CM**-2*SR**-1*UM**-1"
  CORE_NULL = 16#FF7FFFFB#
  SUFFIX_ITEMS = (0,0,4)
  BAND_SUFFIX_NAME = (CSS:MEAN_EMISSION_ANGLE_FOV_AVERAGE,CSS:LINE_CENTER,
                      CSS:PIXEL_DATA_COUNT,CSS:SAMPLE_CENTER)
  BAND_BIN_CENTER = ({",".join(f"{each:g}" for each in WAVENUMBER)})
  MAP_PROJECTION_TYPE = EQUIRECTANGULAR
  CSS:DATA_COUNT = {count}
END_OBJECT
END
"""
    return {f"{name}.DAT": planes.tobytes(), f"{name}.LBL": label.encode()}, spectra


def pack(path, files):
    path.parent.mkdir(parents=True, exist_ok=True)
    with tarfile.open(path, "w:gz", compresslevel=1) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return path


@pytest.fixture(scope="session")
def made():
    return SimpleNamespace(
        rows=make_rows,
        volume=write_volume,
        cube=cube_files,
        pack=pack,
        start=START,
        wavenumber=WAVENUMBER,
        noise=NOISE,
    )
