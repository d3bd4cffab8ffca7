"""The explorer as a user meets it: in JupyterLab on loopback, in a real browser."""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request

import nbformat
import pytest

playwright = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE = 240
"""Seconds: enough for a busy machine that has yet to compile the kernels."""
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture
def lab(tmp_path):
    """The address of a notebook that holds the explorer, on a server of its own."""
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell("import lyapcore as lc\nlc.explore()")],
        metadata={"kernelspec": {"name": "python3", "display_name": "Python 3"}},
    )
    nbformat.write(notebook, tmp_path / "explorer.ipynb")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, token = f"http://127.0.0.1:{port}", secrets.token_hex(16)
    config = {
        "ServerApp": {
            "ip": "127.0.0.1",
            "port": port,
            "port_retries": 0,
            "root_dir": str(tmp_path),
            "allow_root": True,
            "jpserver_extensions": {"jupyter_lsp": False},
        },
        "IdentityProvider": {"token": token},
        "LabApp": {
            "news_url": None,
            "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
            "extension_manager": "readonly",
        },
    }
    (tmp_path / "lab.json").write_text(json.dumps(config), encoding="utf-8")
    folders = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--config=lab.json"]
    environment = os.environ | {name: str(tmp_path / name) for name in folders}
    server = subprocess.Popen(command, cwd=tmp_path, env=environment)
    try:
        wait_for(server, address)
        yield f"{address}/lab/tree/explorer.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait(PATIENCE)


def wait_for(server, address):
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        try:
            return DIRECT.open(f"{address}/api", timeout=PATIENCE).close()
        except OSError:
            time.sleep(0.2)
    pytest.fail("JupyterLab did not start; its log is in the captured output.")


@pytest.fixture
def page(lab, tmp_path):
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1200, "height": 1100})
        page.set_default_timeout(1000 * PATIENCE)
        page.goto(lab)
        yield page
        page.screenshot(path=tmp_path / "last.png")
        browser.close()


@pytest.mark.slow
def test_moving_a_control_changes_the_result(page, tmp_path):
    page.get_by_text(re.compile(r"\| Idle")).wait_for()
    page.locator(".jp-Notebook .cm-content").first.click()
    page.keyboard.press("Shift+Enter")
    output = page.locator(".jp-Notebook .jp-OutputArea").first

    def sees(text):
        playwright.expect(output).to_contain_text(text, timeout=1000 * PATIENCE)

    def slide(name, key):
        slider = output.locator(".widget-slider", has=page.get_by_text(name, exact=True))
        slider.get_by_role("slider").press(key)

    sees(re.compile(r"M1 ≤ 11\.8277\d*, certified"))
    output.locator("img").wait_for()
    output.locator("mjx-container").first.wait_for()
    page.screenshot(path=tmp_path / "answer.png")

    slide("k", "ArrowRight")
    sees(re.compile(r"M2 ≤ 9\.1610\d*, certified"))
    assert "11.8277" not in output.inner_text()

    rho = output.get_by_label("rho")
    rho.fill("<b>28</b>")
    rho.press("Enter")
    sees("<b>28</b>")
    assert "≤" not in output.inner_text() and not output.locator("img").is_visible()
    page.screenshot(path=tmp_path / "error.png")

    output.get_by_label("system").select_option(label="Triaxial")
    sees("Expected cost")
    output.get_by_role("button", name="Solve").wait_for()
    assert "certified" not in output.inner_text()
