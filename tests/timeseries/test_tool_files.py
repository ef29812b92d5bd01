"""Files that bcftools, plink2 and convertf wrote (see tool_files.py), whole and damaged."""

import gzip
import shutil
import struct

import pytest

import tool_files
import wfbridge as wf
from common import DATA
from wfbridge import _files
from wfbridge._timeseries.readers.dataset import Tally

pytest.importorskip("cyvcf2")
TOOLS = DATA / "tools"
INDEXES = {"called.vcf.gz": "called.vcf.gz.tbi", "merged.bcf": "merged.bcf.csi"}
indexed = pytest.mark.parametrize("name", INDEXES)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(TOOLS, tmp_path / "tools")


def places(path, **options):
    study = wf.Study.read(path, dates=TOOLS / "dates.tsv", sex_column="sex", **options)
    return [place[:2] for chunk in study._data.chunks(Tally()) for place in chunk.places]


@pytest.mark.parametrize(("name", "counts", "options"), tool_files.FILES)
def test_our_counts_are_those_of_the_tool(name, counts, options):
    total, wrong = tool_files.disagreements(TOOLS, name, counts, options)
    assert (total > 30, wrong) == (True, {})


def test_plink_and_eigenstrat_give_the_fits_of_the_vcf():
    def ratios(name, **options):
        study = wf.Study.read(TOOLS / name, dates=TOOLS / "dates.tsv", **options)
        return [row["likelihood_ratio"] for row in study.fit(wf.Population(500))]

    expected = ratios("called.vcf.gz", field="GT", sex_column="sex")
    assert ratios("set.bed") == ratios("set.fam") == pytest.approx(expected)
    assert ratios("set.geno") == pytest.approx(expected)


@pytest.mark.parametrize(("ending", "what"), [("ind", "individuals"), ("snp", "sites")])
def test_a_resorted_list_does_not_fit_a_packed_file(folder, ending, what):
    lines = (folder / f"set.{ending}").read_text().splitlines(keepends=True)
    (folder / f"set.{ending}").write_text("".join([lines[1], lines[0], *lines[2:]]))
    with pytest.raises(ValueError, match=f"set.{ending} is not the list of {what}"):
        places(folder / "set.geno")


@pytest.mark.parametrize("ending", ["bed", "bim"])
def test_plinks_files_must_agree(folder, ending):
    path = folder / f"set.{ending}"
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="cut short or from another set"):
        places(folder / "set.bed")


def test_a_name_that_could_mean_either_format_is_refused():
    with pytest.raises(ValueError, match="both EIGENSTRAT and PLINK"):
        places(TOOLS / "set")
    assert places(TOOLS / "set", layout="plink") == places(TOOLS / "set.bed")


@indexed
@pytest.mark.parametrize("other_name", ["calls.dat", "calls.bcf"])
def test_an_index_gives_the_sites_of_a_plain_pass_in_their_order(folder, name, other_name):
    regions = ["X:50-", "1:30-90", "1:60-130", "2:9000000000-", "MT"]
    shutil.copy(folder / name, folder / other_name)
    with pytest.warns(UserWarning, match="`region` 2:9000000000-: no site"):
        expected = places(folder / other_name, region=regions)
        shutil.copy(folder / INDEXES[name], folder / (other_name + INDEXES[name][-4:]))
        assert places(folder / name, region=regions) == expected
        assert places(folder / other_name, region=regions) == expected
    assert [chrom for chrom, _ in expected[:1] + expected[-1:]] == ["1", "MT"]


@indexed
@pytest.mark.parametrize("region", [None, "1"])
def test_a_file_that_is_cut_between_blocks_is_refused(folder, name, region):
    data = (folder / name).read_bytes()
    (folder / name).write_bytes(data[: struct.unpack_from("<H", data, 16)[0] + 1])
    with pytest.raises(ValueError, match="cut short"):
        places(folder / name, region=region)


@indexed
def test_an_empty_index_is_named(folder, name):
    (folder / INDEXES[name]).write_bytes(b"")
    with pytest.raises(ValueError, match=f"{INDEXES[name]} is empty"):
        places(folder / name, region="1")
    assert places(folder / name) == places(TOOLS / name)


@pytest.mark.parametrize("change", [lambda lines: lines[:-3], lambda lines: lines + lines[-1:]])
def test_the_index_of_another_version_of_the_file_is_refused(folder, change):
    lines = gzip.decompress((folder / "called.vcf.gz").read_bytes()).splitlines(keepends=True)
    with _files.atomic_write(folder / "called.vcf.gz", "wb") as stream:
        stream.write(b"".join(change(lines)))
    with pytest.raises(ValueError, match="does not fit its file"):
        places(folder / "called.vcf.gz", region="2")


def test_the_index_of_another_file_is_refused(folder):
    shutil.copy(folder / "merged.bcf.csi", folder / "pileup.bcf.csi")
    with pytest.raises(ValueError, match="does not fit its file"):
        places(folder / "pileup.bcf", region="2")
