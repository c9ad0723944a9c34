"""The crime loader, against a server on this machine and a made-up file."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest
import rdata

import shrinkage_lessons as sl
from shrinkage_lessons.datasets import _norway

MADE_UP = {
    "place": ["Øby", "Aby"],
    "crime_type": ["¬ Vold og mishandling", "¬ Eiendomstyveri"],
    "year": ["2016", "2008"],
    "reports": [7.0, 12.0],
    "population": [900, 2000],
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, body = self.server, self.server.body
        server.requests += 1
        if server.fault == "stalled":
            server.finished.wait(5)
            return
        self.send_response(404 if server.fault == "missing" else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        faults = {"cut short": body[:20], "wrong": body[::-1]}
        self.wfile.write(faults.get(server.fault, body))

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Point the loader at loopback, and fail any attempt to look elsewhere."""
    frame = pd.DataFrame(MADE_UP).astype(dict.fromkeys(list(MADE_UP)[:3], object))
    rdata.write_rda(tmp_path / "made_up.rda", {"norwegian_crime": frame})
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.body = (tmp_path / "made_up.rda").read_bytes()
    server.requests, server.fault, server.finished = 0, None, threading.Event()
    server.cache = tmp_path / "cache"
    url = f"http://127.0.0.1:{server.server_port}/crime.rda"
    look_up = socket.getaddrinfo

    def only_this_server(host, port, *args, **options):
        assert (host, port) == server.server_address
        return look_up(host, port, *args, **options)

    monkeypatch.setattr(_norway, "_URL", url)
    monkeypatch.setattr(_norway, "_SHA256", hashlib.sha256(server.body).hexdigest())
    monkeypatch.setattr(socket, "getaddrinfo", only_this_server)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SHRINKAGE_LESSONS_CACHE", str(server.cache))
    monkeypatch.delenv("SHRINKAGE_LESSONS_DATA", raising=False)
    monkeypatch.delenv("SHRINKAGE_LESSONS_OFFLINE")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()


def place(folder, content):
    path = folder / _norway._NAME
    path.parent.mkdir(parents=True)
    path.write_bytes(content)


def test_the_file_is_downloaded_once_and_translated(server, monkeypatch, capfd):
    crime = sl.datasets.norway_crime()
    assert crime.to_numpy().tolist() == [
        ["Øby", 2016, "violence", 7, 900],
        ["Aby", 2008, "theft", 12, 2000],
    ]
    assert crime.attrs == {"simulated": False}
    crime.loc[0, "reports"] = 0
    monkeypatch.setenv("SHRINKAGE_LESSONS_OFFLINE", "1")
    assert sl.datasets.norway_crime(fallback="simulated")["reports"].tolist() == [7, 12]
    assert server.requests == 1
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("fault", ["cut short", "wrong", "missing", "stalled"])
def test_a_failed_download_leaves_nothing_and_says_what_to_do(
    server, monkeypatch, fault
):
    server.fault = fault
    if fault == "stalled":
        monkeypatch.setattr(_norway, "_TIMEOUT_SECONDS", 0.2)
    with pytest.raises(FileNotFoundError, match=r"SHRINKAGE_LESSONS_DATA.*fallback="):
        sl.datasets.norway_crime()
    assert [path for path in server.cache.rglob("*") if path.is_file()] == []


def test_offline_makes_no_request(server, monkeypatch):
    monkeypatch.setenv("SHRINKAGE_LESSONS_OFFLINE", "1")
    with pytest.raises(FileNotFoundError, match="forbids downloads"):
        sl.datasets.norway_crime()
    assert server.requests == 0


def test_a_damaged_cache_is_replaced(server):
    place(server.cache, b"damaged")
    assert len(sl.datasets.norway_crime()) == 2
    assert server.requests == 1


def test_the_local_folder_comes_first(server, monkeypatch, tmp_path):
    place(tmp_path / "data", server.body)
    monkeypatch.setenv("SHRINKAGE_LESSONS_DATA", str(tmp_path / "data"))
    assert len(sl.datasets.norway_crime()) == 2
    assert server.requests == 0


def test_a_wrong_local_file_is_never_passed_over_in_silence(monkeypatch, tmp_path):
    place(tmp_path / "data", b"<html>a web page, saved by mistake</html>")
    monkeypatch.setenv("SHRINKAGE_LESSONS_DATA", str(tmp_path / "data"))
    with pytest.raises(ValueError, match="checksum differs"):
        sl.datasets.norway_crime(fallback="simulated")


def test_an_unknown_fallback_is_refused():
    with pytest.raises(ValueError, match="fallback must be"):
        sl.datasets.norway_crime(fallback="invented")


def test_the_fallback_is_labelled_and_shaped_like_the_real_thing(server):
    form = sl.datasets.norway_crime().dtypes
    (server.cache / _norway._NAME).unlink()
    server.fault = "missing"
    with pytest.warns(sl.ShrinkageWarning, match="SIMULATED"):
        crime = sl.datasets.norway_crime(fallback="simulated")
    assert crime.attrs == {"simulated": True}
    assert crime.dtypes.equals(form)
    assert crime["town"].str.startswith("Simtown").all()
    assert set(crime["year"]) == set(range(2008, 2017))
    assert crime["reports"].min() == 5

    violence = crime.query("offence == 'violence'")
    assert 5 < crime["town"].nunique() - violence["town"].nunique() < 50
    rates = violence.assign(rate=violence["reports"] / violence["population"])
    rates = rates.pivot(index="town", columns="year", values="rate")
    assert rates[2016].mean() == pytest.approx(5 / 922, rel=0.12)
    # Neighbouring years share half of their noise.
    near, far = ((rates[2016] - rates[year]).var() for year in (2015, 2014))
    assert near / far == pytest.approx(0.5, abs=0.15)
