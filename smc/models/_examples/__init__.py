"""Models from the literature."""

from smc._released import forward_to

# Released pickles look for these here.
__getattr__ = forward_to(
    "smc.models._examples.queues", "sm_ph_1", "m_m_1", "map_ph_1", "map_map_1", "bmap_ph_1"
)
