"""A network changes only by its named derivations, which check what they are given."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from pyomo_asrg.game.game import network_of, played_as
from pyomo_asrg.network.coupling import Regard
from pyomo_asrg.network.features import Feature
from tests.fleets.games import cournot, two_links


def test_no_field_can_be_set_or_written_to():
    network = network_of(two_links())
    with pytest.raises(AttributeError):
        network.pce = np.full(2, 2.0)
    for array in (network.pce, network.max_flows, network.common_tolls, network.trip_demand):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 2


def test_a_derivation_has_the_features_of_its_own_arrays():
    network = network_of(two_links(max_flow=4))
    assert set(network.features) == {Feature.FLOW_LIMIT}
    assert not network.with_rows(np.full(2, np.inf)).features
    assert Feature.OWN_TOLL in network.with_tolls(np.zeros(2), {1: {0: 2.0}}).features
    assert Feature.ALTRUISM in network.with_regard(Regard(np.ones(2), np.ones(2))).features


@pytest.mark.parametrize(
    "derive",
    [
        lambda network: network.with_rows(np.array([-1.0, 5])),
        lambda network: network.with_rows(np.ones(3)),
        lambda network: network.with_tolls(np.ones(2), {0: {0: 1.0}}),
        lambda network: network.with_tolls(np.array([np.nan, 0]), {}),
        lambda network: network.with_regard(Regard(np.ones(2), np.full(2, 2.0))),
        lambda network: network.with_regard(Regard(np.zeros(2), np.zeros(2))),
        lambda network: network.with_leaders([0], csr_array([[6.0, 0], [3, 0]])),
        lambda network: network_of(cournot(2)).with_amounts(np.ones(1)),
        lambda network: played_as(two_links(), network),
    ],
)
def test_what_would_not_be_a_game_is_refused(derive):
    with pytest.raises(ValueError, match=r"must|expected|only|Game to say|not derived"):
        derive(network_of(two_links()))
