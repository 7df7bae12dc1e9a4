import matplotlib as mpl
from matplotlib.image import imread
from numpy.testing import assert_array_equal

from hpcevo.figures.style import STYLE, page, save


def panels():
    drawing = page(3)
    left, right = drawing.subplots(1, 2)
    left.plot([0, 1], [1e5, 3e6])
    left.set_ylabel("A label that needs room")
    drawing.colorbar(right.imshow([[1, 2], [3, 4]]), label="Fitness")
    return drawing


def test_panels_that_are_placed_once_lie_where_matplotlib_would_put_them(tmp_path):
    with mpl.rc_context(STYLE):
        png, pdf = save(panels(), tmp_path, "once")
        panels().savefig(tmp_path / "usual.png")
    assert_array_equal(imread(png), imread(tmp_path / "usual.png"))
    assert pdf.read_bytes().startswith(b"%PDF")
