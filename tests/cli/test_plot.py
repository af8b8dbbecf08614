"""`smc plot` of models that have no chain."""

import smc
from smc.cli import main


def test_the_tail_of_a_queue_without_a_chain(tmp_path):
    arrivals = {name: smc.models.poisson(0.2) for name in "ab"}
    services = {name: smc.models.exponential(1) for name in "ab"}
    smc.save(tmp_path / "queue.h5", smc.models.Queue(arrivals, services, discipline="priority"))
    assert main(["plot", str(tmp_path / "queue.h5"), "tail", "-o", str(tmp_path / "a.svg")]) == 0
    assert "<svg" in (tmp_path / "a.svg").read_text()
