"""The manual's commands run, and its tables keep up with the code."""

import ast
import os
import re
import shutil
import subprocess
import sys
from itertools import pairwise

import pytest
from helpers import RECIPES, ROOT, SAMPLES, shell

from mfweight import limits
from mfweight.checks.table import WARNINGS
from mfweight.settings.option import flag
from mfweight.settings.run import OPTIONS
from mfweight.weighting.estimators.table import ESTIMATORS

PAGES = {
    path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
needs_bash = pytest.mark.skipif(os.name != "posix", reason="the commands are for bash")


def blocks(page, languages="sh|python"):
    return re.findall(rf"^```({languages})\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)


@needs_bash
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_commands_run(page):
    shutil.copytree(SAMPLES, "sample_data")
    every = blocks(page, "sh|python|text")
    for (language, code), (following, shown) in pairwise([*every, ("", "")]):
        if language == "text":
            continue
        done = (
            shell(code)
            if language == "sh"
            else subprocess.run([sys.executable, "-c", code], capture_output=True)
        )
        assert done.returncode == 0, (code, done.stderr)
        if following == "text" and f"{code}```\n\n```text" in PAGES[page]:
            assert shown in done.stdout, code


@needs_bash
def test_the_readme_shows_what_its_example_prints():
    shutil.copytree(SAMPLES, "sample_data")
    (_, command), (_, shown), *_ = blocks(ROOT / "README.md", "console|text")
    assert shown in shell(command.rpartition("&&")[2]).stdout


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
            assert not anchor or anchor in [
                re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings
            ]


def test_every_option_estimator_and_limit_is_in_the_manual():
    manual = "".join(PAGES.values())
    assert [
        name
        for name, own in OPTIONS.items()
        if (name if own.shape == "config" else own.short or flag(name)) not in manual
    ] == []
    assert all(f"`{name}`" in PAGES[ROOT / "docs/estimators.md"] for name in ESTIMATORS)
    for name, value in vars(limits).items():
        if name.isupper():
            spellings = (f"{value >> 20} MiB", f"{value >> 30} GiB") if "BYTES" in name else (f" {value:,} ",)
            assert any(own in PAGES[ROOT / "docs/batch.md"] for own in spellings), name


def test_every_warning_is_in_the_manual():
    codes = {
        node.args[0].value
        for path in ROOT.glob("mfweight/**/*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith((".warn", "say")) and node.args
        if isinstance(node.args[0], ast.Constant)
    }
    assert codes and codes <= set(WARNINGS)
    listed = re.findall(r"^\| `(\w+)` \| (.*) \|$", PAGES[ROOT / "docs/warnings.md"], re.MULTILINE)
    assert dict(listed) == WARNINGS


def test_the_recipes_show_the_shipped_configs():
    shown = [text for _, text in blocks(ROOT / "docs/recipes.md", "toml")]
    shipped = [(SAMPLES / name / "survey.toml").read_text().partition("\n")[2] for name in RECIPES]
    assert shown == shipped
