"""Telling from an exception what is wrong with DVC, MLflow, Prefect or S3, without importing their libraries."""

import os
import re

_CERTIFICATE = (
    "A server's certificate is not trusted, as behind a proxy with its own; name its authority's file in "
    "SSL_CERT_FILE, REQUESTS_CA_BUNDLE and AWS_CA_BUNDLE."
)
_FAULTS = (
    (r"CERTIFICATE_VERIFY_FAILED", _CERTIFICATE),
    (
        r"Invalid Host header",
        "MLflow refuses the host name in MLFLOW_TRACKING_URI; add it to its server's `--allowed-hosts`.",
    ),
    (
        r"botocore\S*(NoCredentials|PartialCredentials)|InvalidAccessKeyId|SignatureDoesNotMatch|botocore.*(AccessDenied|\(403\))",
        "S3 refuses these credentials, or has none; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.",
    ),
    (r"NoSuchBucket", "S3 has no such bucket; create it, or mend its name where MLflow's server is started."),
    (
        r"botocore\S*(EndpointConnection|ConnectTimeout|ReadTimeout|ConnectionClosed)",
        "The S3 server does not answer; start it or mend AWS_ENDPOINT_URL or MLFLOW_S3_ENDPOINT_URL, and run again.",
    ),
    (
        r"mlflow\S*: .*(error code 403 |PERMISSION_DENIED)",
        "MLflow gives this user no right to that; ask its admin for rights on the experiment and its models.",
    ),
    (
        r"mlflow\S*: .*(error code 401 |UNAUTHENTICATED)",
        "MLflow refuses this user; set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or a token.",
    ),
    (
        r"mlflow-artifacts.*too many 50\d error",
        "MLflow's server cannot reach its artifact store, such as S3; start that, and run again.",
    ),
    (
        r"mlflow\S*: .*too many 429 error",
        "MLflow at MLFLOW_TRACKING_URI takes no more requests for now (429); wait a while, and run again.",
    ),
    (
        r"mlflow\S*: API request to \S+ failed with exception.*(ProxyError|SOCKS)",
        "The proxy in HTTPS_PROXY, HTTP_PROXY or ALL_PROXY does not lead to MLflow; add MLflow's host to NO_PROXY.",
    ),
    (
        r"mlflow\S*: API request to \S+ failed with (timeout )?exception",
        "MLflow at MLFLOW_TRACKING_URI does not answer; start it or unset that variable, and run again.",
    ),
    (
        r"prefect\S*: Client error '(408|429) ",
        "Prefect's server is too busy, or limits requests; wait a while, and run again.",
    ),
    (
        r"prefect\S*: Server error '50\d ",
        "Prefect's server, or a proxy in front of it, fails with errors of its own; see its log, and run again.",
    ),
    (
        r"httpx\.(Connect|Read|Write|Pool|Proxy|RemoteProtocol)(Error|Timeout)|Failed to reach API",
        "No Prefect server answers at PREFECT_API_URL; start it or unset that variable, and run again.",
    ),
)
DAMAGED_LOCK = "dvc.lock is damaged; restore it with `git checkout HEAD dvc.lock`, or delete it, and run again."
_DVC_FAULTS = (
    (
        r"unable to read: '([^']*dvc\.lock)', YAML|'([^']*dvc\.lock)' (?:is invalid|validation failed)(?! in revision)",
        DAMAGED_LOCK,
    ),
    (
        r"unable to read: '(?:\./)?([^']+)', YAML|'(?:\./)?([^']+)' (?:is invalid|validation failed)(?! in revision)",
        "DVC cannot read {}; `dvc status` shows the line to mend.",
    ),
    (
        r"not inside of a DVC repository",
        "The workspace has lost its folder .dvc; restore it with `git checkout HEAD .dvc`, or run `dvc init`.",
    ),
    (
        r"is not a git repository",
        "DVC finds no git repository here; run `git init`, or `dvc config core.no_scm true` to do without one.",
    ),
    (
        r"Unable to acquire lock|is busy, it is being blocked",
        "Another `dvc` command is at work in this workspace; wait for it to finish, or stop it.",
    ),
    (r"RWLock-file '([^']+)'", "DVC's {} is damaged; delete it while no `dvc` command runs."),
    (r"config file error: ([^\n]*)", "DVC cannot use its settings ({}); mend .dvc/config or .dvc/config.local."),
    (r"requires '(dvc-\w+)' to be installed", "DVC's remote needs a plugin; run `pip install {}`."),
    (
        r"failed to reproduce '([^']+)': failed to run: .*, exited with (-?\d+)",
        "Stage {}: its command ended with status {}; the run's log has its output.",
    ),
)
_SQLITE_FAULTS = (
    (r"database is locked", "is locked by another program; close that, and run again"),
    (r"readonly database|unable to open database file", "cannot be written; mend the rights on it and on its folder"),
    (r"file is not a database|database disk image is malformed", "is damaged; {}"),
)
_LONGEST_QUOTE = 300


def service_fault(error: BaseException) -> str | None:
    """Return one sentence with the remedy, if a service caused the error."""
    lines: list[str] = []
    link: BaseException | None = error
    while link is not None and len(lines) < 20:
        lines.append(f"{type(link).__module__}.{type(link).__name__}: {' '.join(str(link).split())}")
        link = link.__cause__ or link.__context__
    chain, library = "\n".join(lines), type(error).__module__.partition(".")[0]
    if sentence := next((sentence for pattern, sentence in _FAULTS if re.search(pattern, chain)), None):
        return sentence
    if re.search(r"prefect\S*: Client error '40[13] ", chain):
        return _prefect_refusal()
    if library in ("dvc", "scmrepo"):
        return dvc_fault(str(error)) or f"DVC failed ({_quoted(error)}); mend that, and try again."
    if library == "mlflow":
        unknown = f"MLflow failed ({_quoted(error)}); try again."
        if os.environ.get("MLFLOW_TRACKING_URI"):
            unknown = (
                f"MLflow at MLFLOW_TRACKING_URI failed ({_quoted(error)}); check that address and its server's log."
            )
        return sqlite_fault(chain, "MLflow's database mlflow.db") or unknown
    return None


def dvc_fault(text: str) -> str | None:
    """Return the sentence for one of DVC's messages, if there is a better one than DVC's own."""
    for pattern, sentence in _DVC_FAULTS:
        if found := re.search(pattern, text):
            return sentence.format(*filter(None, found.groups()))
    return None


def sqlite_fault(text: str, database: object, if_damaged: str = "restore a copy") -> str | None:
    """Return the sentence for one of SQLite's messages about a database, or None for any other text."""
    fault = next((fault for pattern, fault in _SQLITE_FAULTS if re.search(pattern, text)), None)
    return fault and f"{database} {fault.format(if_damaged)}."


def _prefect_refusal() -> str:
    """Prefect Cloud takes a key and a server a password, and Prefect's client sends the password if it has both."""
    is_cloud = re.search(r"/accounts/[^/]+/workspaces/|prefect\.cloud", os.environ.get("PREFECT_API_URL", ""))
    if not (is_cloud or os.environ.get("PREFECT_API_KEY")):
        return (
            "Prefect refuses PREFECT_API_AUTH_STRING; set it to the server's, and for a proxy set "
            "PREFECT_CLIENT_CUSTOM_HEADERS."
        )
    if os.environ.get("PREFECT_API_AUTH_STRING"):
        return (
            "Prefect refuses PREFECT_API_AUTH_STRING, which is sent in place of PREFECT_API_KEY; "
            "unset it for Prefect Cloud, and otherwise set it to the server's."
        )
    return "Prefect refuses PREFECT_API_KEY; set it to a key that has not expired, of the account in PREFECT_API_URL."


def _quoted(error: BaseException) -> str:
    return " ".join(str(error).split())[:_LONGEST_QUOTE].rstrip(".")
