"""The [model] section: every way to give a Hamiltonian ends in the same two arrays."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from rfdiagmc import limits
from rfdiagmc.model import interaction
from rfdiagmc.model.model import GeneralModel, HubbardModel, Model
from rfdiagmc.model.plausibility import SPIN_ORDERS
from rfdiagmc.model.shells import Shell
from rfdiagmc.model.zeeman import in_field
from rfdiagmc.reference.active_space import molecular_mean_field
from rfdiagmc.reference.expansion import Kind
from rfdiagmc.reference.hartree_fock import free_electrons, self_consistent_field
from rfdiagmc.runfile import molecule_section, shell_section
from rfdiagmc.runfile.one_body import check_size, lattice_name, read_one_body
from rfdiagmc.runfile.spec import ON_EACH_SITE
from rfdiagmc.runfile.table import Table
from rfdiagmc.runfile.values import array_of, digest, hermitian

_ONE_BODY = ("t", "hoppings", "wannier90", "band", "hamiltonian", "fcidump")
_TWO_BODY = ("interaction", "kanamori", "fcidump")
_COMPANIONS = {
    "t_prime": "t",
    "lattice": "t",
    "wsvec": "wannier90",
    "double_counting": "kanamori",
    **dict.fromkeys(molecule_section.KEYS, "fcidump"),
}
KEYS = (
    *("size", "temperature", "mu", "mu_tilde", "filling"),
    *("spin_orbitals", "spin_order", "cell", "points", "field"),
    *_COMPANIONS,
    *_ONE_BODY,
    *_TWO_BODY,
)


class Given(NamedTuple):
    """What the section says. At fixed filling, the model's μ is yet to be found."""

    model: Model
    identity: dict[str, Any]  # the values by which a store tells it from another
    filling: float | None
    electrons: float | None  # that a molecule has
    spin: int  # and its excess of spins up
    guess: NDArray[Any] | None  # a density that may be near the Hartree–Fock one
    cautions: tuple[str, ...]

    def hartree_fock_field(self, coupling: float = 1.0) -> NDArray[Any]:
        model = self.model
        if coupling != 1:
            model = replace(model, interaction=coupling * model.tensor)
        if self.electrons is not None and self.filling is not None:
            return molecular_mean_field(model, self.filling, self.spin)
        guess = free_electrons(model, self.filling).density if self.guess is None else self.guess
        return self_consistent_field(model, self.filling, [guess])


def read_model(table: Table, kind: Kind, folder: Path) -> Given:
    if table.written.get("t") == "T" and "temperature" not in table:
        raise table.error("temperature", "is missing; T would be read as the hopping t")
    temperature = table.positive("temperature")
    source, two_body = table.one_of(*_ONE_BODY), table.one_of(*_TWO_BODY)
    mu = table.number(kind.key, *[0.0] * (source == "fcidump" and kind.key == "filling"))
    if source is None and "lattice" in table:
        raise table.error("t", "is missing; it is the hopping between the lattice's nearest sites")
    if source is None:
        raise table.error("t", f"is missing; or give one of {', '.join(_ONE_BODY[1:])}")
    for key, companion in _COMPANIONS.items():
        if key in table and companion not in table:
            other = two_body if companion in _TWO_BODY[:2] else source
            raise table.error(key, f"goes with {companion}" + f", not with {other}" * bool(other))
    spin_order, field = _spin_order(table), table.number("field", 0.0)

    shells: list[Shell] = []
    cautions: tuple[str, ...] = ()
    electrons, spin, of_active_space = None, 0, dict[str, Any]()
    if source == "fcidump":
        molecule = molecule_section.read_molecule(table, folder, temperature, mu)
        model, electrons, spin, of_active_space, cautions = molecule
    else:
        matrices, velocity = read_one_body(table, source, folder)
        matrices = hermitian(table, source, matrices, matrices.swapaxes(-1, -2))
        if spin_order and "lattice" in table:
            raise table.error(
                "spin_orbitals", "does not go with lattice, whose sites hold two spins"
            )
        is_hubbard = not (two_body or spin_order) and matrices.shape[-1] == 1
        model = (HubbardModel if is_hubbard else GeneralModel)(
            matrices, temperature, mu, spin_orbitals=bool(spin_order), velocity=velocity
        )
        if two_body == "kanamori":
            shells = shell_section.read_shells(table, model.bands, spin_order)
            model = shell_section.with_shells(model, shells)
        elif not is_hubbard:
            model = replace(model, interaction=_tensor(table, model, folder))
    if two_body:
        tensor = interaction.symmetrised(model.tensor, spin_orbitals=model.spin_orbitals)
        tensor = hermitian(table, two_body, tensor, tensor.transpose(2, 3, 0, 1))
        model = replace(model, interaction=tensor)

    filling = None
    if kind.key == "filling":
        filling = mu = _filling(table, model, electrons if source == "fcidump" else mu)
    identity = _identity(table, model, source, two_body) | of_active_space | {kind.key: mu}
    if shells:
        cautions = tuple(shell_section.cautions(table, model, shells, spin_order))
    guess = None
    if (choice := shell_section.read_double_counting(table, len(shells))) != "none":
        if "mu_tilde" in table:
            raise table.error("double_counting", "goes with filling or mu; mu_tilde has its own")
        free = free_electrons(model, filling)
        model = model.with_potential(-shell_section.counted_twice(choice, model, shells, free))
        guess, identity["double_counting"] = free.density, choice
    if field:
        spin_order = spin_order or SPIN_ORDERS[0]
        model, guess = _in_field(table, model, field, spin_order), None
        identity |= {"field": field, "spin_order": spin_order} | _layout(model)
    if not two_body and not model.is_hubbard:
        identity["interaction"] = ON_EACH_SITE
    identity = {table.path(key): value for key, value in identity.items()}
    return Given(model, identity, filling, electrons, spin, guess, cautions)


def _in_field(table: Table, model: Model, field: float, spin_order: str) -> Model:
    if model.spin_orbitals and model.bands % 2:
        raise table.error("field", "needs an even number of spin-orbitals")
    if not model.spin_orbitals:
        for count, most, what in (
            (model.bands, limits.BANDS // 2, "orbitals"),
            (len(model.interacting), limits.ORBITALS // 2, "interacting orbitals"),
        ):
            if count > most:
                problem = f"tells the spins apart, so it takes up to {most} {what}, not {count}"
                raise table.error("field", problem)
        check_size(table, model.size, 2 * model.bands)
    return in_field(model, field, spin_order)


def _spin_order(table: Table) -> str | None:
    """None if the indices have no spin."""
    if "spin_order" in table and "fcidump" in table:
        raise table.error("spin_order", "does not go with fcidump, whose header gives the order")
    if "spin_order" in table and not table.flag("spin_orbitals"):
        raise table.error("spin_order", "goes with spin_orbitals = true")
    order = table.choice("spin_order", SPIN_ORDERS, SPIN_ORDERS[0])
    return order if table.flag("spin_orbitals") else None


def _tensor(table: Table, model: Model, folder: Path) -> NDArray[Any]:
    if "interaction" not in table:
        if "lattice" in table:
            return interaction.on_site(model.bands)
        raise table.error("kanamori", "or model.interaction is needed for several orbitals")
    if model.bands > limits.ORBITALS:
        problem = f"takes up to {limits.ORBITALS} orbitals, and the model has {model.bands}"
        raise table.error("interaction", f"{problem}; give model.kanamori on a few of them")
    tensor = array_of(table, "interaction", table.get("interaction"), folder)
    if tensor.shape != (model.bands,) * 4:
        raise table.wrong("interaction", f"of shape {(model.bands,) * 4}", tensor.shape)
    return tensor


def _filling(table: Table, model: Model, filling: float | None) -> float:
    if filling is None:
        raise table.error("filling", "is missing, and the FCIDUMP file has no usable NELEC")
    full = model.spins * model.bands
    whole_shell = filling == full and model.may_be_full
    if not (limits.EMPTIEST <= filling <= full - limits.EMPTIEST or whole_shell):
        wanted = f"between 0 and {full} electrons {model.filling_unit}, of both spins"
        if 0 <= filling <= full:
            wanted += f", and at least {limits.EMPTIEST:g} from either end"
        key = "filling" if "filling" in table else "fcidump's NELEC"
        hint = "some level must stay empty" if filling == full else f"{full / 2:g} is half filling"
        raise table.wrong(key, f"{wanted} ({hint})", filling)
    return float(filling)


def _identity(table: Table, model: Model, source: str, two_body: str | None) -> dict[str, Any]:
    identity: dict[str, Any] = {"size": list(model.size)}
    if source == "t":
        identity |= {"t": table.number("t"), "t_prime": table.number("t_prime", 0.0)}
        identity |= {"lattice": name} if (name := lattice_name(table)) else {}
    else:
        identity[source] = digest(model.hamiltonian)
    if two_body:
        identity[two_body] = identity.get(two_body, "") + digest(model.tensor)
    return identity | {"temperature": model.temperature} | _layout(model)


def _layout(model: Model) -> dict[str, Any]:
    subspace = {"bands": model.bands, "interacting_orbitals": list(model.subspace)}
    return (subspace if model.subspace else {}) | {"spin_orbitals": model.spin_orbitals}
