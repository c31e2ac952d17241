"""The closed forms, as the launcher sees them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rfdiagmc import limits
from rfdiagmc.engines.closed_form.assembly.series import Assembly
from rfdiagmc.engines.closed_form.calculation import calculation_of
from rfdiagmc.engines.closed_form.family import Diagrams, family_type
from rfdiagmc.engines.closed_form.planning import plan
from rfdiagmc.engines.closed_form.sampling.backend import chosen_executor
from rfdiagmc.engines.closed_form.sampling.scheme import Scheme
from rfdiagmc.engines.closed_form.tasks import DiagramSetting, DiagramTask
from rfdiagmc.engines.engine import Engine, Run
from rfdiagmc.errors import InputError
from rfdiagmc.model.model import on_grid, part_of
from rfdiagmc.runfile.spec import RunSpec
from rfdiagmc.series.blocks import Selection
from rfdiagmc.series.value import Series
from rfdiagmc.store.family import Cells
from rfdiagmc.store.manifest import Scope
from rfdiagmc.store.store import Store

_TASK_SECONDS = 10.0
_CHUNK_BYTES = 1 << 23
# The largest (T/Δω)^(N−2) that is safe in double precision; see docs/explanation/accuracy.md.
_SAFE_CANCELLATION = 1e9


class ClosedForm(Engine[Diagrams, Series]):
    families = staticmethod(plan.families)
    executor = staticmethod(chosen_executor)

    def stored_family(self, identity: Mapping[str, Any], fields: dict[str, Any]) -> Diagrams:
        return replace(family_type(identity)(**fields), scheme=Scheme(**fields.get("scheme", {})))

    def setting(self, run: Run, executor: str) -> DiagramSetting:
        calculation = calculation_of(run)
        model, loops = calculation.model, calculation.mean_field is not None
        model = replace(model, hamiltonian=part_of(model.hamiltonian, model.columns))
        return DiagramSetting(executor, model, calculation.states, calculation.energy_step, loops)

    def series(self, store: Store) -> Series:
        return Assembly(store).series()

    def task(self, run: Run, family: Diagrams, cells: Cells) -> DiagramTask:
        key = (family.observable, family.order, family.two_legs)
        members = plan.members(calculation_of(run), *key, family.scheme)
        return DiagramTask(family, cells, dict(members[i] for i in family.block(cells.block)))

    def cautions(self, spec: RunSpec) -> Iterator[str]:
        calculation = calculation_of(spec)
        internal, top = max((spec.max_order - 2, spec.max_order), (spec.response.max_order,) * 2)
        step, temperature = calculation.energy_step, calculation.model.temperature
        if internal > 0 and calculation.states.top:
            # Amplitudes grow like Δω^−(N−2), and cancel down to the scale of T^−(N−2).
            finest = temperature * _SAFE_CANCELLATION ** (-1 / internal)
            if step < finest:
                yield (
                    f"round-off may spoil order {top}: sampling.energy_step = {step:g} "
                    f"is below the safe {finest:.2g} at this temperature"
                )
        energies, gap = calculation.eigenstates.energies, calculation.gap
        scale, what = (gap[1] - gap[0], "gap") if gap else (temperature, "temperature")
        if (moved := np.abs(on_grid(energies, step) * step - energies).max()) > scale / (
            40 if gap else 2
        ):
            core = "; model.frozen_core leaves room for a finer one" * bool(spec.electrons and gap)
            yield (
                f"sampling.energy_step = {step:g} is coarse: rounding moves levels by up to "
                f"{moved:.2g}, and the {what} is {scale:.3g}{core}"
            )

    def samples_of(self, spec: RunSpec, family: Diagrams, by_order: Mapping[int, int]) -> int:
        return plan.samples_of(spec, family.observable, family.total_order, by_order)

    def with_samples(self, spec: RunSpec, family: Diagrams, samples: int) -> Diagrams:
        return plan.new_family(spec, (family.observable, family.order, family.two_legs), samples)

    def fitted(self, run: Run, scope: Scope, families: list[Diagrams]) -> list[Diagrams]:
        calculation, fitted = calculation_of(run), []
        # At δμ = 0 the insertions have no weight, unless the density feeds back into them.
        inserted = any(scope.delta_mu) or bool(calculation.diagrams) or calculation.feedback
        for family in families:
            insertions = scope.top_order(family) - family.total_order
            if calculation.mean_field is None:
                insertions *= inserted or family.observable.closed
            else:  # μ changes from the second order on
                insertions = calculation.feedback * (insertions // 2)
            fitted.append(replace(family, taylor=family.observable.taylor(insertions)))
        _check_poles(fitted, calculation.energy_step)
        return fitted

    def chunk(
        self, family: Diagrams, cells: Cells, delta_mu_per_task: int | None
    ) -> tuple[int, int]:
        """As many δμ values, then momenta, as keep a task to seconds and its result small."""

        def seconds(count: int) -> float:
            return (
                family.per_block * family.samples * family.sample_seconds(cells.taylor.stop, count)
            )

        room = max(1, _CHUNK_BYTES // family.cell_bytes(len(cells.taylor)))
        sites, shifts = len(cells.sites), len(cells.delta_mu)
        if delta_mu_per_task:
            return 1, min(delta_mu_per_task, shifts, room)
        # Eight values run side by side, so fewer would save little time.
        count = min(next((n for n in (32, 16) if seconds(n) < _TASK_SECONDS), 8), shifts, room)
        return max(1, min(sites, room // count, int(plan.BLOCK_SECONDS / seconds(count)))), count

    def sigma_from(self, store: Store, order: int) -> Callable[[Selection], xr.DataArray]:
        return partial(Assembly(store).sigma, only_order=order)


def _check_poles(families: Sequence[Diagrams], step: float) -> None:
    largest = max(families, key=lambda x: x.cell_bytes(x.taylor), default=None)
    if largest and (size := largest.cell_bytes(largest.taylor)) > limits.AMPLITUDE_BYTES:
        passing = limits.rounded_up(1.05 * step * size / limits.AMPLITUDE_BYTES)
        raise InputError(
            f"sampling.energy_step is too fine: the poles of order {largest.total_order} take "
            f"{size >> 20} MB for each δμ, k and seed, and the limit is "
            f"{limits.AMPLITUDE_BYTES >> 20} MB; energy_step = {passing:g} would pass"
        )
