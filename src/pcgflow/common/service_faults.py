"""Telling from an exception what is wrong with MLflow, Prefect or S3, without importing their libraries."""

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
        r"mlflow\S*: API request to \S+ failed with (timeout )?exception",
        "MLflow at MLFLOW_TRACKING_URI does not answer; start it or unset that variable, and run again.",
    ),
    (r"prefect\S*: .*401 Unauthorized", "Prefect refuses PREFECT_API_AUTH_STRING; set it to the server's."),
    (
        r"httpx\S*(ConnectError|ConnectTimeout)|Failed to reach API",
        "Prefect's server does not answer; start it or unset PREFECT_API_URL, and run again.",
    ),
)


def service_fault(error: BaseException | None) -> str | None:
    """Return one sentence with the remedy, if a service caused the error."""
    lines: list[str] = []
    while error is not None and len(lines) < 20:
        lines.append(f"{type(error).__module__}.{type(error).__name__}: {' '.join(str(error).split())}")
        error = error.__cause__ or error.__context__
    return next((sentence for pattern, sentence in _FAULTS if re.search(pattern, "\n".join(lines))), None)
