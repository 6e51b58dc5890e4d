import csv
import io
import json
import sys

import pytest

from fpcb_stream.cli.main import main

QUICK = ["--size", "20", "--replicates", "2", "--sigma", "10", "--dimension", "3", "--jobs", "1"]


def study(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["study", *map(str, arguments)])
    return stopped.value.code, *capsys.readouterr()


def test_pm10_has_the_published_widths(capsys, shared, tmp_path):
    file = shared / "data/series/graz_pm10.csv"

    code, out, _ = study(capsys, "pm10", file, "--repeats", 1, "--format", "json", "--out", tmp_path)

    assert code == 0
    bands = {method: [] for method in ("arh-rkhs+mes", "arh-rkhs+mbd")}
    for row in json.loads(out)["bands"]:
        bands.get(row["method"], []).append(row["amplitude"])
    # Hernández, Cugliari and Jacques, arXiv 2105.13627, table 2.
    assert bands["arh-rkhs+mes"] == pytest.approx([9.17, 9.95, 10.39], rel=0.05)
    assert bands["arh-rkhs+mbd"] == pytest.approx([6.21, 7.49, 8.30], rel=0.05)
    assert (tmp_path / "pm10.png").read_bytes().startswith(b"\x89PNG")


def test_pm10_refuses_other_data(capsys, tmp_path):
    file = tmp_path / "short.csv"
    file.write_text("time,value\n2026-01-01T00:00:00Z,1\n2026-01-01T00:30:00Z,2\n")

    code, out, err = study(capsys, "pm10", file)

    assert (code, out) == (2, "")
    assert "182 days" in err
    assert "compare" in err


def test_linear_prints_and_writes_tables_and_figures(capsys, tmp_path):
    code, out, _ = study(capsys, "linear", "--setting", "asymmetric-laplace", *QUICK, "--out", tmp_path)

    assert code == 0
    assert "asymmetric-laplace: RMSE" in out
    rows = list(csv.DictReader((tmp_path / "linear-bands.csv").read_text().splitlines()))
    assert len(rows) == 6 * 3
    assert all(row["method"] in out for row in rows)
    assert {file.name for file in tmp_path.glob("*.png")} == {
        "asymmetric-laplace-bands.png",
        "asymmetric-laplace-rmse.png",
    }


def test_nonlinear_without_matplotlib_still_gives_its_tables(capsys, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)

    code, out, err = study(
        capsys, "nonlinear", *QUICK, "--only", "paper", "--format", "csv", "--out", tmp_path
    )

    assert code == 0
    assert "fpcb-stream[plots]" in err
    published = {row["method"]: row["published_amplitude"] for row in csv.DictReader(io.StringIO(out))}
    assert published == {"arh-rkhs+mes": "19.2", "fkw+mes": "1.72"}
    assert (tmp_path / "nonlinear-rmse.csv").exists()


def test_a_folder_that_cannot_be_made_is_reported_before_the_work(capsys, tmp_path):
    (tmp_path / "file").touch()

    code, _, err = study(capsys, "linear", "--out", tmp_path / "file" / "folder")

    assert code == 2
    assert err.startswith("error: cannot write")
