"""The library's messages name Python's arguments, in backticks. The command shows its flags."""

import re

_PLAIN = """N ancestor bounds dates date_column decimal deme discrete encoding field generation_time
h id_column initial keep layout midpoints modes origin periods ploidy_column pool_size posterior
pseudo_haploid region samples selection sex_column sizes_unit time_unit times"""
_FLAGS = {name: "--" + name.replace("_", "-") for name in _PLAIN.split()}
_FLAGS |= {"chromosomes": "--chromosome", "loci": "--locus"}
_ARGUMENT = re.compile(f"`({'|'.join(_FLAGS)})(?:=([^`]+))?`")


def _flag(match: re.Match[str]) -> str:
    name, value = match[1], match[2] or ""
    if value in ("True", "False"):
        value = ("yes" if value == "True" else "no") if name == "pseudo_haploid" else ""
    value = re.sub(r"^\{'(.*)': '(.*)'\}$", r"\1=\2", value).strip("'")
    return f"{_FLAGS[name]} {value}".strip()


def translated(message: object) -> str:
    """With `field='GT'` as --field GT, and so on."""
    return _ARGUMENT.sub(_flag, str(message))
