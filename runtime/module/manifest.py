"""The description that is stored beside a built module, as typed records.

Only this file knows the stored keys and values. A field is stored under its own name, or the "key"
in its metadata, and is left out while it has its default. Modules outlive releases: add fields
with defaults, and never change what a stored one means.
"""

import json
from collections.abc import Mapping
from dataclasses import MISSING, Field, dataclass, field, fields, is_dataclass
from enum import StrEnum
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

from ..support import BuildError
from ..support.files import replacing

FORMAT = 2  # which added `merged` and `columns` to a run, views, internal states and signals
MANIFEST = "manifest.json"
NO_POLYNOMIAL = 100  # the least degree that a module gives any other function
_UNSEALED = ("seal", "values", "python", "cpu")
_OF_THIS_BUILD = ("checksums", "cpu", "extension", "flags", "python", "seal", "sources", "values")
_Record = TypeVar("_Record")


class Provider(StrEnum):
    """A routine of the runtime that computes constants from the parameters."""

    GRADE_LAW = "grade_law"
    REST = "rest"
    MODES = "modes"
    AMPLITUDES = "swings"
    GUARDS = "walls"
    TABLE_READINGS = "table_readings"
    BRIDGE_INTENSITY = "bridge_intensity"
    INCREMENT_INTENSITY = "increment_intensity"
    PEAKS = "peaks"
    SIGNAL_BRIDGES = "signal_bridges"


class AverageKind(StrEnum):
    """The method by which the runtime finds a numeric average."""

    SURFACE = "surface"
    RADIAL = "radial"
    JOINT = "joint"
    TURNING = "turning"
    ORBIT_DIFFUSION = "orbit_diffusion"
    ORBIT_DRIFT = "orbit_drift"


class Scheme(StrEnum):
    """A simulator: two of the original system, and one of the slow variables."""

    SPLITTING = "original_splitting"
    EULER = "original_euler"
    TRAPEZOIDAL = "slow_trapezoidal"


class View(StrEnum):
    """A slow system whose variables are no groups' energies. Its kernels have this prefix."""

    REDUCED = "reduced"  # resonant, without the idle phases
    PHASED = "phased"  # resonant, with all phases
    INTEGRALS = "integrals"


class Switched(StrEnum):
    """A field that may be discontinuous."""

    HAMILTONIAN = "hamiltonian"
    GAINS = "white_columns"
    MARGINS = "original_barriers"


@dataclass(frozen=True)
class GroupInfo:
    """The degrees of freedom that share one energy. Stored as one list for each field."""

    axes: list[int] = field(
        metadata={"key": "groups"}
    )  # of the state: its coordinates, then its momenta
    modal: bool = field(metadata={"key": "modes"})  # it is one normal mode of those axes
    mechanical: bool  # its energy is a potential plus a quadratic form in the momenta
    constant_mass: bool
    linear: bool
    one_valley: bool  # its energy is known to rise along every ray from rest
    slots: list[int]  # the values that its well depends on

    @property
    def masses(self) -> int:
        return 1 if self.modal else len(self.axes) // 2


@dataclass(frozen=True, eq=False)
class AverageInfo:
    """Numeric averages of one kind over the same groups, which are found together."""

    kind: AverageKind
    groups: list[int]
    kernel: str = field(
        metadata={"key": "field"}
    )  # maps the groups' states, then a kinetic energy, to the integrands
    columns: list[int]  # their places among all the averages
    momenta: bool  # the integrands depend on p other than through the kinetic energy
    noise: int | None  # the coloured noise whose spectrum they need
    orbit_slots: list[int] = field(
        metadata={"key": "own_slots"}
    )  # the values that they depend on, spectrum aside
    slots: list[int]
    separable: bool = field(metadata={"key": "split"}, default=False)  # into factors in q and in p
    weights: str = ""  # the kernel of what multiplies them in the equations


@dataclass(frozen=True)
class NoiseInfo:
    """A coloured noise."""

    column: int  # of the excitation
    order: int  # the states that are set aside for its filter
    rational: bool
    parametric: bool
    follows_momenta: bool
    table: list[float]  # pairs of a frequency and a density, if it has no formula
    logarithmic: bool  # the table is interpolated in logarithms
    # For each of its signals: the order of the derivative, and whether the forces are linear in it.
    signals: list[tuple[int, bool]] = field(default_factory=list)
    roll_off: int = 0  # by how many poles its filter must exceed its zeros
    spare: int = 0  # of its states, those that are set aside for the signals


@dataclass(frozen=True)
class JacobianInfo:
    """The entries that are not zero, of the derivatives of some formulas by the extended state."""

    name: str  # "drift", "outputs" or "sides"
    shape: list[int]  # the entries of the `products` have further columns
    places: list[int]  # in the flattened matrix
    numbers: list[float]  # the first entries; a kernel gives the others


Band = tuple[int, list[float]]  # a row: the place of its first entry that is not zero, and onwards


@dataclass(frozen=True)
class ReferenceInfo:
    """A structure in more modes, of unit mass, than its model keeps.

    Its state is their displacements, their velocities and the internal states. A "term" is an
    output of the kernel "reference_terms", whose inputs are the first `arguments` forms and t.
    """

    kept: int  # the first modes, which are the model's
    squares: list[float]  # of the frequencies
    # The model's attachment modes; then perhaps a basis half as rich as the reference. For each of
    # its shapes: the squared frequency, then its weights on the modes that are not kept.
    bases: list[list[list[float]]]
    dampers: list[tuple[int, list[Band]]]  # a term, and the matrix that it multiplies
    loads: list[list[tuple[int, list[float]]]]  # for each noise: terms and their patterns
    forces: list[tuple[int, list[float]]]  # likewise, for the nonlinear forces
    rates: list[int]  # the term that is each internal state's rate
    forms: list[list[tuple[int, Band]]]  # linear in the state: sums of a term times a row
    arguments: int
    outputs: list[list[int]]  # the forms that each is made of
    barriers: list[list[int]]


@dataclass(frozen=True)
class EquationsInfo:
    """What the original and the slow system both have."""

    variables: list[str]  # the slow ones
    moving_barriers: bool
    rough: list[bool]  # for each barrier, whether the noise acts on its margin directly
    discontinuous: bool = field(default=False, kw_only=True)  # whether a force may jump


@dataclass(frozen=True)
class OriginalInfo(EquationsInfo):
    """The Hamiltonian system."""

    state: list[str]
    filter_states: int
    groups: list[GroupInfo]
    independent: list[list[int]]  # the axes of the parts of H that share no variable
    mode_blocks: list[tuple[list[int], bool]]  # the axes of coupled modes, and if gyroscopic
    switches: dict[Switched, list[str]]  # the formulas that change sign where a field may jump
    state_barriers: list[tuple[int, list[int]]]  # each margin on the state, and its groups
    guarded: list[int] = field(
        metadata={"key": "walled_barriers"}
    )  # the margins that also end at the guards
    # The blocks of modes that separate a potential which is not quadratic.
    separating: list[int] = field(default_factory=list)
    internal: list[str] = field(default_factory=list)
    signals: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    changing_loads: bool | None = None  # whether a force changes with time; None if not known


@dataclass(frozen=True)
class SlowInfo(EquationsInfo):
    """The averaged system, or a diffusion given directly."""

    conditions: list[str]  # what must be positive for the averages to hold
    time_dependent: bool
    flat: list[int] = field(default_factory=list)  # the margins that are known to be linear
    # The spectral lines that averaging reads: the noise, the group, and each group's harmonic.
    lines: list[tuple[int, int, list[int]]] = field(default_factory=list)
    readings: list[int] = field(default_factory=list)  # the noise of each reading of a table
    barrier_slots: list[int] | None = None  # the values that the margins and the domain depend on
    view: View | None = None
    time_parts: list[str] = field(default_factory=list)  # those of a view


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """A module's values are its `parameters`, then its `constants`: a slot is a place there."""

    format: int
    equations: str
    latex: str
    averaging: str
    refusal: str  # why there is no slow system
    grades: int
    parameters: list[str]
    constants: list[tuple[Provider, int]]  # each is this entry of the provider's array
    original: OriginalInfo | None = None
    slow: SlowInfo | None = None
    intensities: list[str] = field(default_factory=list)  # the formula of each noise's
    noises: list[NoiseInfo] = field(metadata={"key": "colored"}, default_factory=list)
    averages: list[AverageInfo] = field(metadata={"key": "named"}, default_factory=list)
    take_averages: list[str] = field(
        metadata={"key": "fields_with_named"}
    )  # the kernels with those as inputs
    # Each condition on the parameters, and the names in it.
    ranges: list[tuple[str, list[str]]] = field(default_factory=list)
    views: list[SlowInfo] = field(default_factory=list)  # in place of `slow`
    guide_axes: int = 0  # none if paths cannot be guided
    time_parts: list[str] = field(default_factory=list)  # the formulas that change with time
    # Each barrier's response, whether that has a lower limit, and the formula of a moving limit.
    barriers: list[tuple[str, bool, str]] = field(default_factory=list)
    noise_names: list[str] = field(default_factory=list)
    barrier_axes: list[list[int]] = field(default_factory=list)  # of the state, in each margin
    notes: list[str] = field(default_factory=list)  # of the model, for every result
    observes: bool = False  # whether a trace holds chosen columns, and not just the whole state
    stored_tables: dict[str, list[float]] = field(default_factory=dict)
    # Each stored matrix, and the place in the state of the vector that it multiplies.
    products: list[tuple[str, int]] = field(default_factory=list)
    jacobians: list[JacobianInfo] = field(default_factory=list)
    sides: list[int] = field(default_factory=list)  # the barrier that each flat side is part of
    reference: ReferenceInfo | None = None  # for a structure of which something is left out
    # Added when the source is written.
    name: str = ""
    generator: str = ""
    tables: list[str] = field(default_factory=list)
    fields: dict[str, list[int]] = field(default_factory=dict)  # the inputs and outputs of each
    simulators: dict[str, int] = field(default_factory=dict)  # the width of each one's rows
    # Added when it is compiled.
    sources: list[str] = field(default_factory=list)
    extension: str = ""
    checksums: dict[str, str] = field(default_factory=dict)
    python: str = ""
    cpu: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    values: Mapping[str, float] | None = None  # of the parameters, added when it is exported

    @property
    def merges_steps(self) -> bool:
        """Whether a simulator can take the noise of steps half as long."""
        return self.format > 1

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Manifest":
        """Raises KeyError, TypeError or ValueError if that is not a manifest."""
        parsed = dict(stored)
        parsed["constants"] = [(Provider(name), index) for name, index in stored["constants"]]
        parsed["colored"] = [_read(NoiseInfo, x) for x in stored.get("colored", ())]
        parsed["jacobians"] = [_read(JacobianInfo, x) for x in stored.get("jacobians", ())]
        parsed["named"] = [
            _read(AverageInfo, x, kind=AverageKind(x["kind"])) for x in stored.get("named", ())
        ]
        parsed["views"] = [
            _read(SlowInfo, x, view=View(x["view"])) for x in stored.get("views", ())
        ]
        if reference := stored.get("reference"):
            parsed["reference"] = _read(ReferenceInfo, reference)
        if slow := stored.get("slow"):
            parsed["slow"] = _read(SlowInfo, slow, rough=stored["rough_barriers"]["slow"])
        if original := stored.get("original"):
            columns = [original[key] for key in _keys(GroupInfo)]
            parsed["original"] = _read(
                OriginalInfo,
                original,
                rough=stored["rough_barriers"]["original"],
                groups=[GroupInfo(*row) for row in zip(*columns, strict=True)],
                switches={Switched(name): x for name, x in original["switches"].items()},
            )
        return _read(cls, parsed)

    def to_json(self) -> dict[str, Any]:
        """What is stored, with its format and its seal."""
        stored: dict[str, Any] = _written(self)
        if original := stored.get("original"):
            groups = original["groups"]
            original |= {key: [group[key] for group in groups] for key in _keys(GroupInfo)}
            stored.setdefault("named", [])
        present = [name for name in ("original", "slow") if name in stored]
        stored["rough_barriers"] = {name: stored[name].pop("rough") for name in present}
        return stored | {"seal": _seal(stored)}


@dataclass(frozen=True)
class Source:
    """All that is needed to compile a module on any machine."""

    files: Mapping[str, str]
    manifest: Manifest

    def fingerprint(self) -> str:
        """Identifies the model, whatever its parameter values."""
        stored = {k: x for k, x in self.manifest.to_json().items() if k not in _OF_THIS_BUILD}
        return _digest([stored, dict(self.files)])[:16]


def _keys(record: Any) -> dict[str, Field[Any]]:
    return {item.metadata.get("key", item.name): item for item in fields(record)}


def _read(record: type[_Record], stored: Mapping[str, Any], **parsed: Any) -> _Record:
    known = {item.name: stored[key] for key, item in _keys(record).items() if key in stored}
    return record(**known | parsed)


def _written(value: Any) -> Any:
    if isinstance(value, list) and value and is_dataclass(value[0]):
        return [_written(item) for item in value]
    if not is_dataclass(value):
        return value
    stored = {}
    for key, item in _keys(value).items():
        default = item.default if item.default_factory is MISSING else item.default_factory()
        if getattr(value, item.name) != default:
            stored[key] = _written(getattr(value, item.name))
    return stored


def read_manifest(folder: Path) -> Manifest:
    """The manifest of the module in `folder`."""
    path = folder / MANIFEST
    try:
        stored = json.loads(path.read_bytes())
        if (version := int(stored["format"])) > FORMAT:
            raise BuildError(
                f"{folder} has the newer format {version}; this fpgen reads up to {FORMAT}. "
                "Upgrade it."
            )
        if stored.get("seal") != _seal(stored):
            raise BuildError(f"{path} is damaged or was edited. Build the module again.")
        return Manifest.from_json(stored)
    except (FileNotFoundError, NotADirectoryError):
        raise BuildError(
            f"{folder} is not a built module: it has no {MANIFEST}. "
            "Build one with: python -m fpgen build MODEL.py"
        ) from None
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise BuildError(f"{path} is damaged ({error}). Build the module again.") from None


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Replaces the manifest in one step."""
    with replacing(folder / MANIFEST) as stream:
        stream.write(json.dumps(manifest.to_json(), indent=1).encode())


def _seal(stored: Mapping[str, Any]) -> str:
    """A checksum of what the kernels rely on: a wrong width there could crash the process."""
    return _digest({key: value for key, value in stored.items() if key not in _UNSEALED})


def _digest(content: Any) -> str:
    return sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
