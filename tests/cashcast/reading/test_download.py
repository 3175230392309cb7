"""The NN5 download, against a loopback server that offers a synthetic stand-in."""

import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from cashcast.reading import datasets, inspect, read
from forecasting.errors import InputError

SERIES = (
    b"@attribute series_name string\n@attribute start_timestamp date\n@frequency daily\n@data\n"
    b"T1:1996-03-18 00-00-00:1.5,?,3\n"
)


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("series.tsf", content)
    return packed.getvalue()


@pytest.fixture
def mirror(monkeypatch, tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write(server.body)

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.status, server.body = 0, 200, zipped(SERIES)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("CASHCAST_NN5_URL", f"http://127.0.0.1:{server.server_port}/nn5.zip")
    monkeypatch.setenv("CASHCAST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(datasets, "NN5_DIGEST", datasets.series_digest(SERIES))
    yield server
    server.shutdown()
    server.server_close()


def test_it_is_downloaded_once_and_credited(mirror):
    panel = read("nn5")
    assert (panel.name, panel.calendar.country, panel.amounts[0, 2]) == ("nn5", "GB-ENG", 3)
    assert "CC BY 4.0" in str(inspect("nn5"))
    assert read("nn5", country="TR").calendar.country == "TR"
    assert mirror.requests == 1


def test_a_damaged_cache_is_replaced(mirror):
    datasets.fetch_nn5().write_bytes(SERIES.replace(b"1.5", b"2.5"))
    assert read("nn5").amounts[0, 0] == 1.5
    assert mirror.requests == 2


@pytest.mark.parametrize(
    ("status", "body"),
    [(200, zipped(SERIES.replace(b",3", b",4"))), (200, zipped(SERIES)[:50]), (200, b"<html>"), (404, b"")],
    ids=["changed", "cut short", "a web page", "not found"],
)
def test_a_wrong_download_is_refused_and_not_kept(status, body, mirror):
    mirror.status, mirror.body = status, body
    with pytest.raises(InputError, match="another way"):
        read("nn5")
    assert not Path("cache/nn5.tsf").exists()


def test_no_network_is_said_plainly(mirror, cli):
    mirror.shutdown()
    mirror.server_close()
    done = cli("inspect", "nn5")
    assert done.returncode == 2
    assert "Check the network" in done.stderr


def test_a_file_of_that_name_wins(mirror):
    Path("nn5").write_text("atm,date,amount\nA,2024-01-01,5\n")
    assert read("nn5").atms == ("A",)
    assert mirror.requests == 0
