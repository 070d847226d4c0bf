"""The names of corpora. Whichever is not built in is a folder of a team's own recordings.

An `id` or a `group` in the manifest starts with its corpus, as in `pascal/set_a/1.wav` or `south/P7`.
"""

BUILT_IN_CORPORA = ("physionet2016", "pascal", "michigan", "circor", "simulated")
"""Of two corpora that hold the same audio, the earlier one here keeps it."""
ALONE, UNKNOWN = "own/audio-", "own/unknown-"
"""With the audio's digest, the group of a recording without a patient: if it is its person's only one, and if not."""


def is_own(corpus: str) -> bool:
    """Return whether a corpus is one of the team's folders."""
    return corpus not in BUILT_IN_CORPORA


def names_own(name: str) -> bool:
    """Return whether a text is the `id` or the `group` of an own recording."""
    corpus, slash, _ = name.partition("/")
    return bool(slash) and is_own(corpus)


def local_name(name: str) -> str:
    """Return an `id` or a `group` without its corpus."""
    return name.partition("/")[2]


def shown_name(name: str) -> str:
    """Return an `id` or a `group` as a team writes it: only the folder `own` goes without saying."""
    return name.removeprefix("own/")


def reader_module(corpus: str) -> str:
    """Return the name of the module that reads a corpus, without the leading `pcgflow.`. This imports none of them."""
    if is_own(corpus):
        return "corpora.own.folder"
    return "corpora.simulated.patients" if corpus == "simulated" else f"corpora.public.{corpus}"
