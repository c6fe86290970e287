"""URLs are read with the options given, and no message repeats their secrets."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from reading import SCORES, SIMPLE, read, save_text
from s3 import s3, s3_port  # noqa: F401

import polarmed
from polarmed.readers.request import request_for
from polarmed.readers.source import open_source


class Handler(SimpleHTTPRequestHandler):
    def send_head(self):
        return self.send_error(403) if "locked" in self.path else super().send_head()

    def log_message(self, *_):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent.parquet", "no such file .404"),
        ("locked.parquet", "access is refused .403"),
        ("damaged.parquet", "cannot be"),
        ("data.csv", "Download it first"),
    ],
)
def test_the_cause_is_named_and_the_query_is_not(site, name, cause):
    save_text("no Parquet at all", "damaged.parquet")
    with pytest.raises(polarmed.InputError, match=f"{name}.*{cause}") as caught:
        read(f"{site}/{name}?signature=SECRET%2F1&expires=1")
    assert "SECRET" not in str(caught.value)


def test_an_object_store(s3):  # noqa: F811
    options = {"storage_options": s3.options}
    SCORES.write_parquet(f"{s3.url}/in/0.parquet", **options)
    for name in ("in/0.parquet", "in/", "in/*.parquet"):
        assert_frame_equal(read(f"{s3.url}/{name}", **options)[0], SCORES)
    assert read(f"{s3.url}/in/", missing=[7], **options)[0]["m"].null_count() == 1
    for name in ("absent.parquet", "absent/*.parquet"):
        with pytest.raises(polarmed.InputError, match="no such file"):
            read(f"{s3.url}/{name}", **options)
    request = request_for(SIMPLE, options)
    assert "secret" not in repr(request) + repr(open_source(f"{s3.url}/in/", request).names)


def test_a_delta_table_in_an_object_store(s3):  # noqa: F811
    options, url = {"storage_options": s3.options}, f"{s3.url}/table"
    SCORES.with_columns(y=pl.lit(0.0)).write_delta(url, **options)
    SCORES.write_delta(url, mode="overwrite", **options)
    assert_frame_equal(read(url, **options)[0], SCORES)
    with pytest.raises(polarmed.InputError, match="table of Delta"):
        read(f"{url}/**/*.parquet", **options)
