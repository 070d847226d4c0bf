"""Whether a recipe fits its architecture and its stores, in every setting that its search could try."""

from collections.abc import Mapping

from pydantic import ValidationError

from pcgflow.common.text import suggest
from pcgflow.evaluation.board_file import BASELINE, SHIPPED
from pcgflow.features.params import FrontEnd
from pcgflow.models.architectures.catalog import ARCHITECTURES
from pcgflow.models.params import ArchitectureParams
from pcgflow.models.search_space import Search
from pcgflow.workspace.param_errors import explain_errors

Stores = Mapping[str, FrontEnd]

_SAME_IN_ALL_TRIALS = (
    "like", "network", "revision", "files", "stores", "auxiliary_target", "cut", "cut.by", "start_from",
    "borrow_murmurs", "murmur_sources", "seeds", "budgets", "search",
)  # fmt: skip
_NO_MATTER_FOR_AUROC = ("calibrate", "sensitivity", "min_specificity", "unsure_below")


def check_recipe(name: str, architecture: ArchitectureParams, stores: Stores) -> None:
    """Raise `ValueError` with whatever is wrong in an entry of `architectures`."""
    _check_architecture(name, architecture, stores)
    if architecture.search:
        _check_search(name, architecture, architecture.search, stores)


def _check_search(name: str, architecture: ArchitectureParams, search: Search, stores: Stores) -> None:
    where = f"architectures.{name}.search"
    for varied in search.space:
        section = varied.partition(".")[0]
        if varied in _SAME_IN_ALL_TRIALS or section in ("budgets", "search"):
            raise ValueError(f"{where} cannot vary {varied}, which all trials share; write a recipe for each value")
        if section in _NO_MATTER_FOR_AUROC:
            raise ValueError(f"{where} varies {varied}, which moves no AUROC; take it out of the space")
    for setting in search.extremes(2):  # No rule of a recipe joins more than two parameters.
        try:
            _check_architecture(name, architecture.with_setting(setting), stores)
        except ValueError as error:
            cause = explain_errors(error, ArchitectureParams) if isinstance(error, ValidationError) else error
            raise ValueError(f"in a trial of {where}, {cause}") from None


def _check_architecture(name: str, architecture: ArchitectureParams, stores: Stores) -> None:
    where = f"architectures.{name}"
    built_in = architecture.like or name
    if name in (SHIPPED, BASELINE):
        raise ValueError(f"{where} has the name of a row that every leaderboard has; choose another")
    if built_in not in ARCHITECTURES and not architecture.network:
        remedy = suggest(built_in, ARCHITECTURES).removesuffix(".")
        raise ValueError(f"{where} is unknown, and has no `like` or `network` to say what it is; {remedy}")
    if architecture.options and not architecture.network:
        raise ValueError(f"{where}.options are for the constructor of a `network`, which it lacks")
    if architecture.files and not architecture.network:
        raise ValueError(f"{where}.files are for a `network` to read, which it lacks")
    revisions = 1 if architecture.network else len(ARCHITECTURES[built_in])
    if (architecture.revision or 1) > revisions:
        raise ValueError(f"{where}.revision should be at most {revisions}")
    layers = architecture.layers(name, architecture.revision)
    smallest = layers.smallest * (len(architecture.stores) if architecture.network else 1)
    if len(architecture.stores) != len(smallest):
        raise ValueError(f"{where}.stores should name {len(smallest)} of featurize.stores")
    for store, (frames, width) in zip(architecture.stores, smallest, strict=True):
        if store not in stores:
            raise ValueError(f"{where}.stores names {store}, which featurize.stores lacks; {suggest(store, stores)}")
        shape = stores[store].shape(architecture.cut.seconds)
        if shape[0] < frames:
            raise ValueError(
                f"{where}.cut.seconds gives {max(0, shape[0])} frames of {store}, and the layers need {frames}"
            )
        if shape[1] < width and not stores[store].is_custom:
            raise ValueError(f"{where}.stores: {store} has {shape[1]} values a frame, and the layers need {width}")
    if not any(stores[store].frame_hz for store in architecture.stores):
        raise ValueError(f"{where}.stores should name a store with frames over time")
    if architecture.train_layers != "all" and not architecture.start_from:
        raise ValueError(f"{where}.train_layers is {architecture.train_layers}, which needs a model in start_from")
    if architecture.train_layers == "linear" and not layers.has_features:
        raise ValueError(f"{where}.train_layers is linear, which needs pcgnet from revision 2 on")
    if architecture.own_share and architecture.balance != "sources":
        raise ValueError(f"{where}.own_share needs `balance: sources`")
    if (architecture.augment or architecture.auxiliary_target) and layers.is_classic:
        raise ValueError(f"{where} is fitted at once, and takes no auxiliary_target or augment")
    _check_augmentation(name, architecture, stores, layers.takes_phases)


def _check_augmentation(name: str, architecture: ArchitectureParams, stores: Stores, takes_phases: bool) -> None:
    where = f"architectures.{name}"
    first = stores[architecture.stores[0]]
    augment = architecture.augment
    is_log_mel = len(architecture.stores) == 1 and first.frames == "logmel"
    if (takes_phases or augment or architecture.auxiliary_target) and not is_log_mel:
        needs = "pcgnet reads" if takes_phases else "augment and auxiliary_target work on"
        raise ValueError(f"{where}.stores should name a store of logmel frames, which {needs}")
    if architecture.auxiliary_target:
        target = stores.get(architecture.auxiliary_target)
        if not target or (target.frames, target.frame_hz) != ("phase", first.frame_hz):
            raise ValueError(
                f"{where}.auxiliary_target should name a store of phase frames, {first.frame_hz:g} a second"
            )
    if augment and not 0 < first.shape(augment.seconds)[0] < first.shape(architecture.cut.seconds)[0]:
        raise ValueError(f"{where}.augment.seconds should hold a frame, and be less than cut.seconds")
    if augment and augment.murmurs and not architecture.auxiliary_target:
        raise ValueError(f"{where}.augment.murmurs needs an auxiliary_target, which says where a murmur goes")
