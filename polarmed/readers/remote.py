"""URLs. Object stores, with their globs, folders and credentials, are left to Polars."""

import re
from typing import Any
from urllib.parse import quote, unquote

import polars as pl

from polarmed.errors import InputError
from polarmed.readers.columnar import IPC, PARQUET, READ_ERRORS, unreadable
from polarmed.readers.formats import EXTENSIONS
from polarmed.readers.logged import scan_delta
from polarmed.readers.request import Request


def is_url(name: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", name) is not None


def public_name(url: str) -> str:
    """A URL without its password or signature, fit for a manifest."""
    scheme, rest = url.split("?")[0].split("://", 1)
    host, slash, path = rest.partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"


def without_secrets(text: str, url: str = "") -> str:
    """Text without the queries and passwords of the URLs in it, however they are encoded."""
    if query := url.partition("?")[2]:
        for form in (query, unquote(query), quote(query), quote(query, safe="=&")):
            text = re.sub(rf"(\?|%3F)?{re.escape(form)}", "", text)
    text = re.sub(r"""(://[^\s?"']*?)(\?|%3F)[^\s"']*""", r"\1", text)
    return re.sub(r"(?<=://)[^\s/]*@", "", text)


def unreachable(url: str, error: BaseException) -> InputError:
    """The error for a file that cannot be read, local or not."""
    if not is_url(url):
        return unreadable(url, error)
    name, reason = public_name(url), without_secrets(str(error), url)
    # The address is taken out first, since a port or a path may hold the same digits.
    words = re.sub(r"\S*/\S*", "", reason)
    if re.search(r"\b404 Not Found|NoSuch(Key|Bucket)|not found", words, re.IGNORECASE):
        return InputError(f"{name}: no such file (404 Not Found).")
    if isinstance(error, FileNotFoundError) or re.search(
        "at least 1 source|paths were empty", words
    ):
        return InputError(f"{name}: no such file.")
    if refusal := re.search(r"\b(401 Unauthorized|403 Forbidden)", words):
        return InputError(
            f"{name}: access is refused ({refusal[0]}). Check the credentials in "
            "storage_options, or whether the link has expired."
        )
    if re.search(r"error (performing|sending)|object-store error|HTTP error", words, re.IGNORECASE):
        return InputError(f"{name} cannot be fetched: {reason.splitlines()[0]}")
    return unreadable(name, OSError(reason))


def _holds(folder: str, pattern: str, options: Any) -> bool:
    try:
        lines = pl.scan_lines(f"{folder}/{pattern}", storage_options=options)
        return not lines.head(1).collect().is_empty()
    except READ_ERRORS:
        return False


def _refuse_logs(url: str, folder: str, options: Any) -> None:
    for name, pattern in (
        ("Delta", "_delta_log/*.json"),
        ("Iceberg", "metadata/*.metadata.json"),
        ("Hudi", ".hoodie/hoodie.propertie[s]"),
    ):
        if _holds(folder, pattern, options):
            remedy = "Name its folder alone." if name == "Delta" else "Export it to Parquet."
            raise InputError(
                f"{public_name(url)} is in a table of {name}, whose files include deleted and "
                f"superseded rows. {remedy}"
            )


def scan_remote(url: str, request: Request) -> pl.LazyFrame:
    name = url.split("?")[0].lower()
    if name.endswith(tuple(set(EXTENSIONS) - {*PARQUET, *IPC})):
        raise InputError(
            f"{public_name(url)}: only Parquet, Arrow IPC and Delta are read from a URL. "
            "Download it first."
        )
    options = dict(request.storage_options) if request.storage_options else None
    is_pattern = re.search(r"[*\[]", name) is not None
    if not name.startswith("http") and (is_pattern or not name.endswith((*PARQUET, *IPC))):
        folder = re.sub(r"/[^/]*[*\[=].*", "", url).rstrip("/")
        if folder == url.rstrip("/") and _holds(folder, "_delta_log/*.json", options):
            try:
                return scan_delta(url, public_name(url), options)
            except InputError as error:
                raise InputError(without_secrets(str(error), url)) from None
        _refuse_logs(url, folder, options)
    try:
        scan = pl.scan_ipc if name.endswith(IPC) else pl.scan_parquet
        frame = scan(url, storage_options=options)
        frame.collect_schema()
    except READ_ERRORS as error:
        raise unreachable(url, error) from None
    return frame
