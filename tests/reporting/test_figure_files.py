"""A figure's files, and a formula's SVG, are the same however they come about."""

import io
from functools import partial

import matplotlib as mpl
import numpy as np
from matplotlib.image import imread

from crlbkit.reporting import style, typesetting
from crlbkit.reporting.figure_files import figure_files
from crlbkit.study.processes import local_pool


def curve(power):
    ax = style.new_axes()
    ax.semilogy([1, 2, 3], np.array([1, 20, 300]) ** power, label="AVA office β")
    ax.set_xlabel("Time (s)")
    style.legend_above(ax)
    return style.figure_of(ax)


def test_a_figure_has_the_same_bytes_in_any_process_and_order():
    drawings = {str(power): partial(curve, power) for power in (1, 2)}
    with local_pool(2) as pool, mpl.rc_context({"font.size": 20}):
        here = figure_files(dict(reversed(drawings.items())))
        assert figure_files(drawings, pool) == here
    assert here["1"]["pdf"] != here["2"]["pdf"]


def test_a_png_has_the_pixels_of_a_plain_savefig():
    plain = io.BytesIO()
    with style.house_style():
        curve(1).savefig(plain, format="png", dpi=250)
    ours = figure_files({"one": partial(curve, 1)})["one"]["png"]
    np.testing.assert_array_equal(imread(io.BytesIO(ours)), imread(io.BytesIO(plain.getvalue())))


def test_a_formula_is_typeset_once(cache_folder, monkeypatch):
    formulas = [(latex, inline) for latex in (r"\frac{a}{b}", "a") for inline in (True, False)]
    first = [typesetting.typeset(*formula) for formula in formulas]
    assert first == [typesetting._with_ziamath(*formula) for formula in formulas]
    monkeypatch.setattr(typesetting, "_with_ziamath", None)
    assert [typesetting.typeset(*formula) for formula in formulas] == first
