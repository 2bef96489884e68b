import io
import re

import pytest
import torch
from matplotlib._pylab_helpers import Gcf

from tests.networks.test_equations import scrambled, small_dtpn
from tsnets import CTRNN, MLP
from tsnets.networks import draw_network, to_equations


def labels(figure):
    return {text.get_text(): text.get_position() for text in figure.axes[0].texts}


def test_a_small_network_shows_its_order_signs_sizes_and_feedback():
    figure = draw_network(small_dtpn(), inputs=["older", "$a_b_c$"])
    figure.savefig(io.BytesIO(), dpi=30)
    across = {name: x for name, (x, _) in labels(figure).items()}
    assert across.keys() == {"inputs", "order 1", "outputs", "older", "$a_b_c$", "h1", "dead zone", "y", "tanh"}
    assert across["older"] < across["h1"] == across["order 1"] < across["y"]

    lines, weights = figure.axes[0].collections[0], torch.tensor([-1, 3, 0.5, 0.25, -2])
    assert [blue > red for red, _, blue, _ in lines.get_colors()] == (weights > 0).tolist()
    assert lines.get_linewidths().argsort().tolist() == weights.abs().argsort().tolist()
    assert [dashes is not None for _, dashes in lines.get_linestyles()] == [False, True, False, True, False]
    assert not Gcf.get_all_fig_managers()


@pytest.mark.parametrize("kind", ["elman", "masked", "ctrnn-2", "dtpn"])
def test_the_picture_has_the_neurons_and_links_of_the_equations(kind):
    net = scrambled(kind, 0)
    figure, text = draw_network(net), re.sub(r"= \S+ \+ \S+\*tanh", "= tanh", to_equations(net))
    neurons = {name for name in labels(figure) if re.fullmatch(r"[hy]\d*", name)}
    assert neurons == set(re.findall(r"(\w+)\[[st]\] =", text))
    assert len(figure.axes[0].collections[0].get_segments()) == len(re.findall(r"\*\w+\[", text))


def test_a_ctrnn_made_from_an_mlp_is_drawn_in_its_layers():
    places = labels(draw_network(CTRNN.from_mlp(MLP(2, [2], output_activation="tanh", seed=0))))
    assert places["x1"][0] < places["h1"][0] == places["h2"][0] < places["y"][0]


def test_a_network_with_no_connections_is_its_output_alone():
    net = MLP(2, [3])
    net.load_vector(torch.zeros(13))
    assert labels(draw_network(net)).keys() == {"inputs", "outputs", "x1", "x2", "y", "identity"}
