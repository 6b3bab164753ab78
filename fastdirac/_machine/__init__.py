"""The machine assembles, runs, prints and checks programs of passes. It knows no physics."""

from .assembler import Assembler
from .blocks import combine, inner_products
from .ensemble import bundles_pay
from .ensemble_calls import CallInTurns, EnsembleCall
from .entry import entry_address
from .layouts import MAX_STEPS, Status
from .passes import Pass
from .places import Buffer, Place, Slot, View
from .program import Call, Program
