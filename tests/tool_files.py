"""Write one simulated set of genotypes through bcftools, plink2 and convertf, with their counts.

python tests/tool_files.py FOLDER [INDIVIDUALS SITES]

That compares our `n` and `frequency` with the counts. It needs Debian's bcftools, plink2 and
eigensoft. The files in tests/data/tools are those of the default size, from bcftools 1.16,
PLINK 2.00a3.5 and EIGENSOFT 8.0.0.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import wfbridge as wf
from wfbridge._timeseries.readers.dataset import Tally

CHROMOSOMES, SPACING, DEPTH = ("1", "2", "X", "Y", "MT"), 20, 5
# Each file, the table of the tool's counts that it must match, and the options that it needs.
FILES = [
    ("pileup.bcf", "pileup.counts", {"field": "AD"}),
    ("called.vcf.gz", "called.counts", {"sex_column": "sex"}),
    ("called.vcf.gz", "called.counts", {"sex_column": "sex", "field": "GT"}),
    ("merged.bcf", "merged.counts", {"sex_column": "sex"}),
    ("set.bed", "set.counts", {}),
    ("set.geno", "set.counts", {}),
]
SCRIPT = r"""
for part in all first second; do
  bcftools mpileup --no-version -B -a AD,DP -f ref.fa -T sites.tsv -S $part.names \
    -Ob -o $part.bcf reads.sam
  bcftools call --no-version -mv --ploidy-file ploidy -S $part.sexes -Oz -o $part.vcf.gz $part.bcf
  bcftools index -t $part.vcf.gz
done
mv all.bcf pileup.bcf; mv all.vcf.gz called.vcf.gz; mv all.vcf.gz.tbi called.vcf.gz.tbi
bcftools merge --no-version -0 -Ob -o merged.bcf first.vcf.gz second.vcf.gz
bcftools index merged.bcf
counts() { bcftools +fill-tags -Ou - -- -t AN,AC | bcftools query -f '%CHROM %POS %ALT %AN %AC\n'; }
bcftools view called.vcf.gz | counts > called.counts
# merge -0 writes 0/0 whatever the sex, even for a female's Y.
bcftools +fixploidy -t ^Y merged.bcf -- -s all.sexes -p ploidy | counts > merged.counts
bcftools +fixploidy -t Y merged.bcf -- -s all.sexes -p ploidy | bcftools view -S males | counts \
  >> merged.counts
bcftools query -f '%CHROM %POS %ALT[ %AD]\n' pileup.bcf | awk '{ r = a = 0; sub(/,.*/, "", $3)
  for (k = 4; k <= NF; k++) { split($k, d, ","); r += d[1]; a += d[2] }
  print $1, $2, $3, r + a, a }' > pileup.counts
plink2 --vcf called.vcf.gz --double-id --update-sex plink.sexes --set-all-var-ids @:# \
  --make-bed --out set
plink2 --bfile set --freq counts cols=+pos --out set
awk 'NR > 1 { print $1, $2, $5, $7, $6 }' set.acount > set.counts
awk '{ $6 = 1; print }' set.fam > set.pedind
awk '{ print $1, $2, $3, $4, $5, $6 }' set.bim > set.pedsnp
printf '%s\n' genotypename:\ set.bed snpname:\ set.pedsnp indivname:\ set.pedind familynames:\ NO \
  outputformat:\ PACKEDANCESTRYMAP genotypeoutname:\ set.geno snpoutname:\ set.snp \
  indivoutname:\ set.ind > convert.par
convertf -p convert.par
"""
KEPT = "dates.tsv *.counts pileup.bcf called.vcf.gz* merged.bcf* set.[bfgi]* set.snp"


def write_inputs(folder, individuals, sites):
    """A reference of As, and reads of one base that cover so many sites on each chromosome."""
    rng, names = np.random.default_rng(1), [f"I{k}" for k in range(individuals)]
    male, length = np.arange(individuals) % 2 == 0, SPACING * (sites + 1)
    sexes = np.where(male, "M", "F")
    copies = {"X": 2 - male, "Y": 1 * male, "MT": np.ones(individuals, int)}
    reads = [f"@SQ\tSN:{chrom}\tLN:{length}" for chrom in CHROMOSOMES]
    reads += [f"@RG\tID:{name}\tSM:{name}" for name in names]
    places = [(c, SPACING * k) for c in CHROMOSOMES for k in range(1, sites + 1)]
    for chrom, pos in places:
        own = copies.get(chrom, np.full(individuals, 2))
        shares = rng.binomial(own, rng.uniform(0.02, 0.9)) / np.maximum(own, 1)
        depths = rng.poisson(DEPTH, individuals) * (own > 0) * (rng.random(individuals) < 0.85)
        for name, share in zip(np.repeat(names, depths), np.repeat(shares, depths), strict=True):
            cells = f"{chrom} {pos} 60 1M * 0 0 {'AG'[int(rng.random() < share)]} I RG:Z:{name}"
            reads.append(f"r{len(reads)} 0 {cells}".replace(" ", "\t"))
    files = {
        "reads.sam": reads,
        "ref.fa": [f">{chrom}\n{'A' * length}" for chrom in CHROMOSOMES],
        "sites.tsv": [f"{chrom}\t{pos}" for chrom, pos in places],
        "ploidy": [
            f"{c} 1 {length} {p}"
            for c, p in (("X", "M 1"), ("Y", "M 1"), ("Y", "F 0"), ("MT", "M 1"), ("MT", "F 1"))
        ],
        "males": np.array(names)[male],
        "plink.sexes": [f"{name} {name} {sex}" for name, sex in zip(names, sexes, strict=True)],
        "dates.tsv": ["id\tgeneration\tsex", *(f"I{k}\t{5 * k}\t{s}" for k, s in enumerate(sexes))],
    }
    half = individuals // 2
    for part, at in ("all", slice(None)), ("first", slice(half)), ("second", slice(half, None)):
        files[f"{part}.names"] = names[at]
        files[f"{part}.sexes"] = [f"{n} {s}" for n, s in zip(names[at], sexes[at], strict=True)]
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n")


def disagreements(folder, name, counts, options):
    """The number of sites at which the tool finds both alleles, and those where we count
    otherwise."""
    codes = {"23": "X", "24": "Y", "90": "MT"} if name.endswith("geno") else {}
    regions = [*CHROMOSOMES[:2], *(codes or CHROMOSOMES[2:])]
    study = wf.Study.read(
        folder / name, dates=folder / "dates.tsv", min_maf=0, region=regions, **options
    )
    ours = {
        (codes.get(place.chrom, place.chrom), place.pos): (
            n,
            held if place.alt == "G" else n - held,
        )
        for chunk in study._data.chunks(Tally())
        for place, (n, held) in zip(chunk.places, chunk.seen.tolist(), strict=True)
    }
    rows = (line.split() for line in (folder / counts).read_text().splitlines())
    theirs = {
        (c, int(p)): (float(n), float(k))
        for c, p, alt, n, k in rows
        if alt == "G" and 0 < float(k) < float(n)
    }
    return len(theirs), {
        key: (ours.get(key), pair) for key, pair in theirs.items() if ours.get(key) != pair
    }


def main(target, individuals=24, sites=8):
    (target := Path(target)).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        write_inputs(Path(scratch), int(individuals), int(sites))
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", SCRIPT], cwd=scratch, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(done.stdout[-1000:] + done.stderr[-1000:])
        for file in (file for pattern in KEPT.split() for file in Path(scratch).glob(pattern)):
            shutil.copy(file, target)
    for name, counts, options in FILES:
        total, wrong = disagreements(target, name, counts, options)
        print(
            f"{name} {options}: {total - len(wrong)} of {total} sites agree",
            *list(wrong.items())[:3],
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
