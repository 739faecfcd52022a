import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from nibabel.eulerangles import euler2mat

from bids_recog.report.brains import choose_cuts, draw_brain
from bids_recog.report.figures import as_svg, report_style
from bids_recog.report.viewer import viewer_data
from bids_recog.report.volumes import BrainMap

LEFT_PEAK = np.array([-30.0, -12.0, 18.0])
ORIENTATIONS = {
    "right first": np.diag([6.0, 6, 6]),
    "left first": np.diag([-6.0, 6, 6]),
    "sagittal": np.array([[0, 0, -6.0], [6, 0, 0], [0, -6, 0]]),
    "oblique": euler2mat(x=0.3) @ np.diag([-6.0, 6, 8]),
}


def spot(matrix, shape=(21, 21, 21)):
    """Zeros, but for a 5 on the left."""
    affine = from_matvec(matrix, LEFT_PEAK)
    voxel = np.round(np.linalg.solve(matrix, LEFT_PEAK)).astype(int) + np.array(shape) // 2
    voxel = np.minimum(voxel, np.array(shape) - 1)
    affine[:3, 3] -= matrix @ voxel
    values = np.zeros(shape, np.float32)
    values[tuple(voxel)] = 5
    return nib.Nifti1Image(values, affine)


def brain_map(image, space=None, centre=0.0, highlight=None, categories=()):
    return BrainMap(image, space, "t", centre, None, highlight, categories)


@pytest.mark.parametrize("space", [None, "MNI152NLin2009cAsym"])
@pytest.mark.parametrize("orientation", ORIENTATIONS)
def test_a_left_peak_is_cut_through_and_drawn_on_the_side_marked_left(orientation, space):
    brain = brain_map(spot(ORIENTATIONS[orientation]), space)
    np.testing.assert_allclose(brain.peak(), LEFT_PEAK, atol=1e-4)
    with report_style():
        axes = draw_brain(brain).axes[0]
    pixels = np.asarray(axes.images[0].get_array(), int)
    red = np.flatnonzero((pixels[..., 0] - pixels[..., 2] > 60).any(axis=0))
    spots = [run.mean() for run in np.split(red, np.flatnonzero(np.diff(red) > 1) + 1)]
    sides = {text.get_position()[0]: text.get_text() for text in axes.texts}
    sides = {x: text for x, text in sides.items() if len(text) == 1}
    nearest = [sides[min(sides, key=lambda x: abs(x - place))] for place in spots]
    assert len(nearest) == 3
    assert nearest[1:] == ["L", "L"]


def test_slices_go_through_the_highlight_rather_than_a_higher_peak_outside_it():
    image = spot(ORIENTATIONS["left first"])
    highlight = np.zeros(image.shape, bool)
    highlight[3, 4, 5] = True
    peak = brain_map(image, highlight=highlight).peak()
    np.testing.assert_allclose(peak, apply_affine(image.affine, (3, 4, 5)))


def test_a_single_slice_is_shown_once_and_in_its_own_plane():
    brain = brain_map(spot(np.diag([-3.1, 3.75, 3.75]), (40, 20, 1)))
    assert [axis for axis, _ in choose_cuts(brain)] == [2]


def test_no_effect_has_the_neutral_colour_even_between_uneven_limits():
    brain = BrainMap(spot(ORIENTATIONS["right first"]), None, "", 0.5, (0.4, 1.0), None, ())
    low, chance, high, missing = brain.colours(np.array([0.4, 0.5, 1.0, np.nan]))
    assert low[2] > low[0]
    assert high[0] > high[2]
    assert np.ptp(chance[:3]) < 0.02
    assert missing[3] == 0


@pytest.mark.parametrize("fill", [0.0, np.nan, np.inf])
@pytest.mark.parametrize("options", [{}, {"centre": None}, {"categories": ["a", "b"]}])
def test_a_map_with_nothing_in_it_is_still_drawn(fill, options):
    brain = brain_map(nib.Nifti1Image(np.full((4, 4, 4), fill), np.eye(4)), **options)
    with report_style():
        assert b"<image" in as_svg(draw_brain(brain))
    assert np.isfinite(viewer_data([("map", brain)])["maps"][0]["limits"]).all()
