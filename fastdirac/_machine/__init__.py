"""The machine assembles, runs, prints and checks programs of passes. It knows no physics."""

from .assembler import Assembler
from .blocks import combine, inner_products
from .ensemble import CallInTurns, EnsembleCall, bundles_pay
from .entry import entry_address
from .layouts import MAX_STEPS, Status
from .passes import Buffer, Pass, Place, Slot, View
from .program import Call, Program
