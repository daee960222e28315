import mne
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from npa.reports.page import panels, scalp_map

BACK = ["O1", "Oz", "O2", "POz", "PO3", "PO4", "PO7", "PO8"]


@pytest.mark.parametrize(
    ("names", "blank"), [(BACK, True), (BACK[:4], True), ([*BACK, "Fp1", "Fp2", "T7", "T8"], False)]
)
@pytest.mark.painted
def test_a_map_leaves_the_forehead_blank_without_channels_there(names, blank):
    info = mne.create_info(names, 100, "eeg").set_montage("standard_1020")
    positions = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    figure, (axis,) = panels(1)
    scalp_map(axis, dict(zip(names, range(len(names)), strict=True)), positions, "")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    x, y = axis.transData.transform((0, 0.05)).astype(int)
    assert (np.asarray(canvas.buffer_rgba())[-y, x] == 255).all() == blank
