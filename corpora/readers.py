"""Which module reads each corpus. Asking this imports none of them."""

_NOT_PUBLIC = {"own": "corpora.own.folder", "simulated": "corpora.simulated.patients"}


def reader_module(corpus: str) -> str:
    """Return the module's name, without the leading `pcgflow.`."""
    return _NOT_PUBLIC.get(corpus, f"corpora.public.{corpus}")
