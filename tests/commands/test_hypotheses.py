"""--wald on a factor's base, and on a list of which the model omitted a term."""

from support import close, fitted, panel

FRAME = panel(5, keep=1).assign(treated=lambda f: f.id % 2, k=lambda f: (f.id + f.t) % 3)


def test_a_level_equals_the_base():
    tests = fitted("fe", FRAME, x="x1,i.k", wald=["0.k=2.k", "2.k"])["tests"]
    close(tests[0]["stat"], tests[1]["stat"])


def test_an_event_study_is_tested_whichever_period_is_its_base():
    first, second = (
        fitted(
            "fe", FRAME, time="t", x=f"{base}.t#c.treated", time_effects=True, wald="i.t#c.treated"
        )
        for base in ("i", "ib2003")
    )
    assert first["tests"][0]["df"] == 6
    close(first["tests"][0]["stat"], second["tests"][0]["stat"])
