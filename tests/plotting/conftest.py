import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def no_show(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *_, **__: pytest.fail("show was called"))
    plt.close("all")
    yield
    plt.close("all")
