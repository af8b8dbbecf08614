"""Reading and writing chains, solutions, distributions and matrices.

`FORMATS` names what `save` can write, and `KINDS` what `load` can be told that a file holds.
"""

from smc.formats._assembly.kinds import KINDS
from smc.formats._load import load
from smc.formats._names import FORMATS
from smc.formats._save import save

__all__ = ["FORMATS", "KINDS", "load", "save"]
