"""The [response] section."""

from rfdiagmc import limits
from rfdiagmc.errors import InputError
from rfdiagmc.reference.expansion import Expansion
from rfdiagmc.runfile.momenta import Lattice, Momenta
from rfdiagmc.runfile.spec import OPERATORS, Response
from rfdiagmc.runfile.table import Table

KEYS = ("operators", "q", "max_order", "samples")
_USUAL_ORDER = 3
_OTHER_NAMES = {"conductivity": "current"}


def read_response(table: Table, calculation: Expansion, lattice: Lattice) -> Response:
    model = calculation.model
    if not model.is_hubbard:
        raise InputError(
            "[response] needs one band with a Hubbard U, and this model is general: "
            "it has several orbitals or sites, an interaction of its own, or a field"
        )
    listed = table.items("operators", len(OPERATORS))
    listed = [_OTHER_NAMES.get(x, x) if isinstance(x, str) else x for x in listed]
    operators = [table.as_choice("operators", name, tuple(OPERATORS)) for name in listed]
    if "current" in operators and model.velocity is None:
        raise table.error(
            "operators",
            'has "current", which needs the derivative of the band: '
            "give the model by t, hoppings or wannier90",
        )
    order = table.integer("max_order", 0, limits.RESPONSE_ORDER, _USUAL_ORDER)
    has_momenta = "q" in table or set(operators) != {"current"}
    q = lattice.momenta(table, "q", range(order + 1), costly=4) if has_momenta else Momenta()
    samples = (
        table.counts("samples", range(order + 1), limits.SAMPLES) if "samples" in table else ()
    )
    return Response(tuple(dict.fromkeys(operators)), q, order, samples)
