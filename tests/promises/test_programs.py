"""Programs, configs and command lines written for a release give what that release gave."""

import pytest

from tests.promises.comparison import (
    CORRECTIONS,
    RELEASES,
    agree,
    corrections_of,
    entries_of,
    read,
    today,
    uses,
)

CORRECTED = read("corrected")


@pytest.mark.parametrize(
    ("release", "use"), [(release, use) for release in RELEASES for use in uses(release)]
)
def test_a_use_gives_the_results_of_its_release_or_their_corrections(release, use, request):
    if use != "command_run":
        request.getfixturevalue("no_plots")
    corrected = CORRECTED[release]
    expected = [(name, corrected.get(name, old), new) for name, old, new in today(release, use)]
    assert [value for value in expected if not agree(*value)] == []


@pytest.mark.parametrize("release", RELEASES)
def test_every_use_is_recorded(release):
    assert list(uses(release)) == list(read(f"recorded_{release}"))


@pytest.mark.parametrize("release", RELEASES)
def test_every_corrected_value_has_a_reason_and_every_reason_its_values(release):
    reasons = {name: corrections_of(release, name) for name in CORRECTED[release]}
    assert [name for name, entries in reasons.items() if not entries] == []
    assert set().union(*reasons.values()) == entries_of(release)
    assert set().union(*CORRECTIONS.values()) <= set(RELEASES)


def test_a_config_that_names_a_forecaster_as_its_model_is_refused(cli, config):
    """1.1.0 took `hs250` there for the name of a constant, and so studied something else."""
    result = cli("check", config(model="hs250", restriction=None))
    assert (result.status, "hs250" in result.err, "forecasters" in result.err) == (2, True, True)
