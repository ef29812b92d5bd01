"""Paths: summaries, plots, and files that load exactly or not at all."""

import contextlib
import csv
import io
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from common import DATA
from wfbridge import Paths
from wfbridge._results import path_files

formats = pytest.mark.parametrize("format", ["tsv", "npz"])


def small():
    """The content of the two files of format version 1 in tests/data."""
    return Paths(
        [0, 1 / 30, 0.1],
        [[0.01, 1 / 3, 0.8], [0, 1e-300, 1]],
        seed=2**100 + 1,
        first=7,
        parameters={"epochs": [[0.0, 1.0, 100.0, 0.5]], "note": "é\n\t#"},
        diagnostics={"acceptance_rate": 0.25},
    )


def test_quantiles_and_maxima(monkeypatch):
    monkeypatch.setattr("wfbridge._results.paths._QUANTILE_BLOCK", 10)
    paths = Paths([0, 1, 2], np.outer([4, 0, 2, 1, 3], [0.1, 0.2, 0.05]))
    np.testing.assert_allclose(paths.quantiles(0.5), [0.2, 0.4, 0.1])
    np.testing.assert_allclose(paths.quantiles([0, 0.875]), [[0, 0, 0], [0.35, 0.7, 0.175]])
    np.testing.assert_allclose(paths.maxima(), [0.8, 0, 0.4, 0.2, 0.6])
    with pytest.raises(ValueError, match=r"probabilities must be in \[0, 1\], not 95"):
        paths.quantiles(95)
    with pytest.raises(ValueError, match="no paths"):
        Paths([0], np.empty((0, 1))).quantiles(0.5)


def test_paths_cannot_change_even_after_pickling():
    source = np.full((1, 2), 0.5)
    original = Paths([0, 1], source, parameters={"a": [1]})
    source[:] = 0
    for paths in original, pickle.loads(pickle.dumps(original)):
        paths.parameters["a"].append(2)
        assert paths == Paths([0, 1], [[0.5, 0.5]], parameters={"a": [1]})
        with pytest.raises(AttributeError):
            paths.seed = 3
        with pytest.raises(ValueError, match="read-only"):
            paths.frequencies[0, 0] = 0


@pytest.mark.parametrize(
    ("times", "frequencies", "options", "message"),
    [
        ([1, 0], [[0, 0]], {}, "increasing"),
        ([0, np.nan], [[0, 0]], {}, "finite"),
        ([0, 1], [0, 0], {}, "a row for each path"),
        ([0, 1], [[0, 20]], {}, "percentage"),
        ([0, 1], [[0, 0]], {"seed": -1}, "seed"),
        ([0, 1], [[0, 0]], {"parameters": {"f": print}}, "parameters"),
    ],
)
def test_bad_arguments_are_named(times, frequencies, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Paths(times, frequencies, **options)


@pytest.mark.parametrize("points", [1, 3, 2500])
def test_the_plot_shows_the_median_and_two_bands(points):
    paths = Paths(np.arange(points), np.random.default_rng(1).random((9, points)))
    ax = paths.plot(Figure().subplots(), lines=2)
    assert (len(ax.lines), len(ax.collections)) == (3, 2)
    times, median = ax.lines[-1].get_data()
    assert times[-1] == points - 1
    np.testing.assert_array_equal(median, paths.quantiles(0.5)[times.astype(int)])
    assert ax.get_xlabel() == "time (2N generations)"


@formats
@pytest.mark.parametrize("shape", [(0, 2), (1, 1), (70, 1000)])
def test_loading_is_exact(tmp_path, format, shape):
    rng = np.random.default_rng(1)
    paths = Paths(np.sort(rng.random(shape[1])), rng.random(shape) ** 20, first=3)
    paths.save(tmp_path / "no suffix", format=format)
    assert Paths.load(tmp_path / "no suffix") == paths


@formats
def test_files_of_format_version_1_load(format):
    assert Paths.load(DATA / f"paths-v1.{format}") == small()


def test_numpy_reads_both_formats(tmp_path):
    small().save(tmp_path / "a.tsv")
    small().save(tmp_path / "a.NPZ")
    table = np.genfromtxt(tmp_path / "a.tsv")
    with np.load(tmp_path / "a.NPZ") as archive:
        for times, frequencies in (
            (table[0, 1:], table[1:, 1:]),
            (archive["times"], archive["frequencies"]),
        ):
            np.testing.assert_array_equal(times, small().times)
            np.testing.assert_array_equal(frequencies, small().frequencies)


@formats
def test_chunks_do_not_change_the_bytes(format):
    def written(chunks):
        stream = io.BytesIO()
        path_files.write(stream, format, path_files.Header(2), small().times, chunks)
        return stream.getvalue()

    rows = small().frequencies
    assert written([rows]) == written([rows[:1], rows[1:]])
    with pytest.raises(ValueError, match="expected 2 paths"):
        written([rows[:1]])


@formats
def test_a_file_cut_anywhere_is_refused(tmp_path, format):
    whole = (DATA / f"paths-v1.{format}").read_bytes().removesuffix(b"\n")
    path = tmp_path / "cut"
    for length in range(len(whole) - 1, -1, -1 if format == "tsv" else -7):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"cannot load .*cut: "):
            Paths.load(path)


def test_a_changed_byte_in_an_npz_never_changes_the_paths(tmp_path):
    whole = (DATA / "paths-v1.npz").read_bytes()
    path = tmp_path / "changed"
    for place in range(0, len(whole), 3):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x49]) + whole[place + 1 :])
        with contextlib.suppress(ValueError):
            assert Paths.load(path) == small()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format 1", "format 2", "format version 2.*upgrade"),
        ("wfbridge paths", "other", "not a file of wfbridge paths"),
        ("# seed", "# sed", "lacks 'seed'"),
        ("paths: 2", "paths: 1", "line 9 is beyond the 1 paths"),
        ("paths: 2", f"paths: {10**15}", "too large"),
        ("\n8\t", "\n9\t", "line 9 must be path 8"),
        ("\t0.8\n", "\t0,8\n", "line 8: .*'0,8'"),
        ("\t0.8\n", "\tnan\n", "not nan"),
    ],
)
def test_a_damaged_table_is_refused_with_the_cause(tmp_path, old, new, message):
    (tmp_path / "a").write_text((DATA / "paths-v1.tsv").read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        Paths.load(tmp_path / "a")


def test_foreign_and_newer_archives_are_refused(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, times=[0.0], frequencies=[[0.5]])
    with pytest.raises(ValueError, match="not a file of wfbridge paths"):
        Paths.load(path)
    np.savez(path, metadata='{"format": "wfbridge paths", "version": 2}')
    with pytest.raises(ValueError, match="format version 2"):
        Paths.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("metadata", "{")
    with pytest.raises(ValueError, match="not a file of wfbridge paths"):
        Paths.load(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_table_saved_again_on_windows_loads(tmp_path, encoding):
    text = (DATA / "paths-v1.tsv").read_text().replace("\n", "\t\t\r\n\r\n").rstrip()
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert Paths.load(tmp_path / "a") == small()


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_a_table_quoted_by_a_spreadsheet_loads(tmp_path, quoting):
    rows = [line.split("\t") for line in (DATA / "paths-v1.tsv").read_text().splitlines()]
    with open(tmp_path / "a", "w", newline="") as file:
        csv.writer(file, delimiter="\t", quoting=quoting).writerows(rows)
    assert Paths.load(tmp_path / "a") == small()


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, 300), st.integers(0, 8), st.text('019.-e\t\n#:"[{ nul', max_size=6))
def test_any_edit_of_a_table_gives_valid_paths_or_a_clear_error(tmp_path_factory, at, cut, new):
    text = (DATA / "paths-v1.tsv").read_text()
    path = tmp_path_factory.getbasetemp() / "edited.tsv"
    path.write_text(text[:at] + new + text[at + cut :])
    try:
        paths = Paths.load(path)
    except ValueError as error:
        assert str(error).startswith("cannot load")
    else:
        assert paths.frequencies.shape == (2, 3)
        assert ((paths.frequencies >= 0) & (paths.frequencies <= 1)).all()


def test_a_name_that_promises_another_format_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"not as \.csv"):
        small().save(tmp_path / "a.csv")


def test_sampling_imports_neither_scipy_nor_matplotlib():
    code = (
        "import sys; from wfbridge._cli import main;"
        "assert main('sample --start 0 --end 1 --N 100 --generations 50'.split()) == 0;"
        "assert not {'scipy', 'matplotlib', 'tqdm'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.DEVNULL)
