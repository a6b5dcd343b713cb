"""The pages, tables and figures of a report and of a fit, with labels that need escaping.

The expected text is the input, as Chromium, pdfLaTeX and pdftotext read it back.
"""

import csv
import subprocess

import pytest

from crlbkit import fit, report, simulate

LABELS = ["<b>", "50%_x", "=A1", "_$a^$"]


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    study = {
        "title": "<script>alert(1)</script> & $x$",
        "trials": 40,
        "estimators": dict(
            zip(
                LABELS,
                ("pcp", "lgs", {"use": "ggs", "settings": {"phases": 50}}, "ml"),
                strict=True,
            )
        ),
        "sweep": {"N": [60, 400, 900], "snr_out_db": [15, 20]},
    }
    return report(study, jobs=1, out=tmp_path_factory.mktemp("labelled"))


@pytest.fixture(scope="module")
def browse(program):
    """Open a page, and return it with its requests and console errors."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))

        def open_page(path, width):
            page, trouble = browser.new_page(viewport={"width": width, "height": 800}), []
            page.on(
                "request",
                lambda r: r.url.startswith((path.as_uri(), "data:")) or trouble.append(r.url),
            )
            page.on("console", lambda message: trouble.append(message.text))
            page.on("pageerror", lambda error: trouble.append(str(error)))
            page.goto(path.as_uri())
            assert trouble == []
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            return page

        yield open_page
        browser.close()


@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_in_a_browser(labelled, browse, width):
    page = browse(labelled.folder / "index.html", width)
    assert page.inner_text("h1") == "<script>alert(1)</script> & $x$"
    assert page.locator("b, script").count() == 0
    if width > 1000:
        page.set_viewport_size({"width": width, "height": 720})
        figure = page.locator("header img.whole").bounding_box()
        assert 250 < figure["height"] < figure["y"] + figure["height"] <= 720
    assert 1 <= page.locator("header li").count() <= 4
    assert page.locator("td:visible, .formula:visible").count() == 0
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert {"Frequency offset", "Outer SNR"} <= set(page.locator("th").all_inner_texts())
    assert set(LABELS) <= set(page.locator("td").all_inner_texts())
    assert page.locator("h2").first.inner_text() == "Findings"
    formulas = page.locator(".formula svg").all()
    assert len(formulas) > 5
    assert all(f.locator("path").count() > 5 and f.bounding_box()["height"] > 10 for f in formulas)
    assert "\\frac" not in page.inner_text("body")
    page.emulate_media(media="print")
    assert not page.locator("nav").is_visible()


def test_the_fit_page_in_a_browser(browse, tmp_path):
    path = tmp_path / "<b>.csv"
    path.write_text("\n".join(["<i>rtt", *map(str, simulate(3000, rng=1))]))
    fit(path, window=1000, out=tmp_path / "fit.html")
    page = browse(tmp_path / "fit.html", 360)
    assert page.inner_text("h1") == "Fit of <b>.csv, <i>rtt"
    assert page.locator("img").count() == 5


def test_labels_in_the_other_formats(labelled, program, tmp_path):
    with (labelled.folder / "results.csv").open() as file:
        assert {row["estimator"] for row in csv.DictReader(file)} == {
            "<b>",
            "50%_x",
            "'=A1",
            "_$a^$",
        }
    assert "| \\<b\\> |" in (labelled.folder / "report.md").read_text()
    figure = subprocess.check_output(
        [program("pdftotext"), labelled.folder / "figures/mse-phase.pdf", "-"], text=True
    )
    assert all(label in figure for label in LABELS)
    inputs = "\n\n".join(f"\\input{{{path}}}" for path in (labelled.folder / "tables").iterdir())
    (tmp_path / "all.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}{inputs}\\end{{document}}"
    )
    subprocess.run(
        [program("pdflatex"), "-halt-on-error", "all.tex"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    assert "<b>" in subprocess.check_output(
        [program("pdftotext"), "all.pdf", "-"], cwd=tmp_path, text=True
    )


def test_every_figure_comes_in_three_formats(labelled):
    files = list((labelled.folder / "figures").iterdir())
    stems = {path.stem for path in files}
    assert {"overview", "mse-distance", "efficiency-phase", "map-phase-4", "record"} < stems
    assert "ggs-surface" not in stems  # with another SNR, this is not the paper's link
    assert len(files) == 3 * len(stems)


def test_the_report_explains_the_unwrapped_bound(labelled):
    assert any(
        "below the paper's unwrapped bound: in distance" in text for text in labelled.findings
    )
    assert labelled.trusted.tolist()[:2] + labelled.trusted.tolist()[-1:] == [False, False, True]
