"""The page in a real browser: no word is broken and no column is lost."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import sync_playwright
from pypdf import PdfReader

import mfweight

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
ANSWERS = ["Extremely dissatisfied with everything", "Dissatisfied", "<script>document.title='run'</script>"]
GROUPS = [f"Region{letter}" for letter in "abcdefghijklmnopqrst"]
# The words of the tables that lie on two lines, and the tables that stick out of the page without scrolling.
FAULTS = """() => {
  const faults = [];
  for (const cell of document.querySelectorAll('td, th, h3'))
    for (const text of [...cell.childNodes].filter(node => node.nodeType == Node.TEXT_NODE))
      for (const word of text.data.matchAll(/[A-Za-z0-9.%]+/g)) {
        const range = new Range();
        range.setStart(text, word.index);
        range.setEnd(text, word.index + word[0].length);
        if (range.getClientRects().length > 1) faults.push(word[0]);
      }
  if (document.documentElement.scrollWidth > innerWidth) faults.push('the page is too wide');
  return faults;
}"""
SCROLLING = "[...document.querySelectorAll('.table')].filter(box => box.scrollWidth > box.clientWidth).length"


def test_a_wide_banner_on_screens_and_on_paper():
    rng = np.random.default_rng(0)
    rows = pl.DataFrame({"pi": 0.01, "region": rng.choice(GROUPS, 3000), "q": rng.choice(ANSWERS, 3000)})
    rows = rows.with_columns(
        q=pl.when(pl.col("region") == GROUPS[0], rng.random(3000) < 0.6)
        .then(pl.lit(ANSWERS[1]))
        .otherwise("q")
    )
    questions = {
        "q": {"text": "Taking everything into account, how satisfied are you? " * 3, "answers": ANSWERS}
    }
    mfweight.estimate(
        rows, y="q", banner="region", test=True, questions=questions, title="A <b>poll</b>", report="r.html"
    )
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page()
        page.goto(Path("r.html").absolute().as_uri())
        assert page.title() == page.inner_text("h1") == "A <b>poll</b>"
        for width in (400, 1280):
            page.set_viewport_size({"width": width, "height": 900})
            assert page.evaluate(FAULTS) == []
        assert page.evaluate(SCROLLING) == 0
        page.pdf(path="landscape.pdf", prefer_css_page_size=True)
        page.emulate_media(media="print")
        for width, height in ((700, 1000), (960, 700)):
            page.set_viewport_size({"width": width, "height": height})
            assert page.evaluate(FAULTS) == []
    printed = "".join(sheet.extract_text() for sheet in PdfReader("landscape.pdf").pages).partition(
        "Methods statement"
    )[2]
    tables = printed.partition("Methods statement")[0]
    assert all(group in tables for group in GROUPS)
