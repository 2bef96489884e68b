import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest

from tsnets.datasets import CATALOGUE, load_series

WHOLE = b"observation_date,UNRATE\n2024-11-01,\n2024-12-01,4.1\n2025-01-01,4.0\n2025-02-01,4.15\n"


class Fred(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        status, content, length = self.server.reply
        if status:
            self.send_response(status)
            if length is not None:
                self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def fred(tmp_path, monkeypatch):
    """A loopback server in FRED's place, and an empty cache."""
    with HTTPServer(("127.0.0.1", 0), Fred) as server:
        server.requests, server.reply = [], (200, WHOLE, len(WHOLE))
        monkeypatch.setenv("TSNETS_FRED_URL", f"http://127.0.0.1:{server.server_port}/graph.csv")
        monkeypatch.setenv("TSNETS_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.delenv("TSNETS_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_download_is_cached(fred):
    for _ in range(2):
        frame = load_series("unrate")
        assert (set(frame["unique_id"]), frame["y"].tolist()) == ({"unrate"}, [4.1, 4.0, 4.15])
    assert fred.requests == ["/graph.csv?id=UNRATE"]


def test_a_local_file_comes_first(fred, tmp_path, monkeypatch):
    (tmp_path / "unrate.csv").write_text("date,value\n1948-01-01,3.4\n1948-02-01,3.8\n")
    assert load_series("unrate", tmp_path)["y"].tolist() == [3.4, 3.8]
    monkeypatch.setenv("TSNETS_DATA", str(tmp_path))
    assert load_series("unrate")["y"].tolist() == [3.4, 3.8]
    assert not fred.requests


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((503, b"busy", 4), "503"),
        ((200, b"<html><p>Error 2025, 1</p></html>", None), "web page"),
        ((200, b"", 0), "empty"),
        ((None, b"", None), "closed connection"),
        ((200, WHOLE[:-16], len(WHOLE)), "cut off"),
        ((200, WHOLE[:-2], None), "cut off"),
        ((200, WHOLE[:-31], None), "cut off"),
        ((200, WHOLE.replace(b"UNRATE", b"GDP"), None), "not the series UNRATE"),
    ],
)
def test_a_bad_reply_is_reported_and_not_cached(fred, tmp_path, reply, message):
    fred.reply = reply
    with pytest.raises(ValueError, match=f"could not be downloaded.*series/UNRATE.*{message}"):
        load_series("unrate")
    assert not (tmp_path / "cache").exists()


def test_a_damaged_cache_is_named(tmp_path):
    load_series("unrate")
    (tmp_path / "cache" / "unrate.csv").write_bytes(WHOLE[:30])
    with pytest.raises(ValueError, match=r"unrate\.csv is damaged; delete it"):
        load_series("unrate")


def test_other_series_say_where_to_get_them(fred, tmp_path):
    with pytest.raises(ValueError, match=r"reservoirpy.*santafe_a\.csv"):
        load_series("santafe_a", tmp_path)
    with pytest.raises(ValueError, match="series/UNRATE"):
        load_series("unrate", download=False)
    with pytest.raises(ValueError, match="one of santafe_a"):
        load_series("sunspots")
    assert not fred.requests


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_series_equals_its_file(data_dir, name):
    expected = pd.read_csv(data_dir / f"{name}.csv", dtype=str)
    frame = load_series(name, data_dir, download=False)
    assert frame["ds"].astype(str).tolist() == expected.iloc[:, 0].astype(str).tolist()
    assert frame["y"].equals(expected["value"].map(float))
