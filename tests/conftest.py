import dataclasses

import hypothesis
import pytest

from fftpdf.runtime import settings

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def restore_settings(monkeypatch):
    monkeypatch.setattr(settings, "_current", dataclasses.replace(settings.settings()))
