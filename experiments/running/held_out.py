"""What the studies share that design on some cells and judge on others. They design with the methods of `design`."""

from neurosea import Cells, Limits, Method, Robust, Target
from neurosea.cells.population import Population
from neurosea.heads.group import as_group
from neurosea.heads.interface import Head
from neurosea.methods.fields import FieldMethod
from neurosea.methods.interface import method_for
from neurosea.methods.population import PopulationMethod
from neurosea.methods.scenarios import Scenarios, variations_of
from neurosea.request import Request

PROBE = 100.0  # mA, and V/m: the strength of a first design, which is then scaled


def population_of(cells: tuple[str, ...], main_axon: str = "cut") -> Population:
    return Population.under_pulse(Cells(cells, main_axon=main_axon), Request())


def population_method(
    head: Head, target: Target, limits: Limits, cells: tuple[str, ...], recruit: float, drive: float = 1.0
) -> PopulationMethod:
    method = method_for(head, [target], limits, Method("population", recruit=recruit, drive=drive), Cells(cells))
    assert isinstance(method, PopulationMethod)
    return method


def robust_scenarios(head: Head) -> Scenarios:
    """Those of `design --robust`."""
    return Scenarios(as_group(head), variations_of(Robust(), Request()))


def field_method(head: Head, target: Target, limits: Limits, settings: Method, cells: tuple[str, ...]) -> FieldMethod:
    method = method_for(head, [target], limits, settings, Cells(cells))
    assert isinstance(method, FieldMethod)
    return method


def least_i_safe(method: PopulationMethod, target: Target, off_target: str | None, multiplier: float) -> float:
    """The I_safe in mA at which the strongest field along a target's direction just meets a method's goal."""
    settings, limits = Method("max-intensity", off_target=off_target), Limits(PROBE, PROBE * multiplier)
    strongest = field_method(method.head, target, limits, settings, method.cells.listed()).solve()
    return PROBE / method.goal.reached(strongest.currents)[0]
