"""The directive `command-options`: a table for each group of a command's options."""

import argparse
import importlib
import re

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

_FLAG = re.compile(r"(?<![\w-])(--?[A-Za-z][\w-]*)")


def _usage(action: argparse.Action) -> nodes.paragraph:
    """Its names and its value, which the help often refers to. Long ones break between names."""
    names = " or ".join(action.option_strings)
    value = "" if action.nargs == 0 else str(action.metavar or action.dest.upper())
    if action.choices:
        value = " | ".join(action.choices)
    return nodes.paragraph("", "", nodes.literal(text=f"{names} {value}".strip()))


def _meaning(action: argparse.Action) -> nodes.paragraph:
    if not action.help:
        logging.getLogger(__name__).warning("%s has no help", action.option_strings)
    text = (action.help or "") % vars(action)
    if action.required and action.option_strings:
        text += " (required)"
    parts = enumerate(_FLAG.split(text))
    words = (nodes.literal(text=part) if i % 2 else nodes.Text(part) for i, part in parts)
    return nodes.paragraph("", "", *words)


def _table(actions: list[argparse.Action]) -> nodes.table:
    rows = (
        nodes.row("", nodes.entry("", _usage(action)), nodes.entry("", _meaning(action)))
        for action in actions
    )
    columns = nodes.colspec(colwidth=40), nodes.colspec(colwidth=60)
    group = nodes.tgroup("", *columns, nodes.tbody("", *rows), cols=2)
    return nodes.table("", group, classes=["colwidths-given"])


class CommandOptions(SphinxDirective):
    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"wfbridge._cli.{self.arguments[0]}").add_arguments(parser)
        found: list[nodes.Node] = []
        for group in parser._action_groups:
            if group._group_actions:
                title = group.title or ""
                found.append(nodes.rubric(text=title[:1].upper() + title[1:]))
                found.append(_table(group._group_actions))
        return found


def setup(app: Sphinx) -> None:
    app.add_directive("command-options", CommandOptions)
