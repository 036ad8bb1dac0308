from vvcd.control.results.commands import Command
from vvcd.control.results.decision import Decision, DeviceReport
from vvcd.control.results.reasons import Reason
from vvcd.daemon.journal import Journal

GENERATOR = DeviceReport("sgen.0", "generator", 0, 0, -500, 500, None, Reason.SAVING, "")


def entered(decisions):
    journal, everything = Journal(hold=None, advice={}), []
    for cycle, decision in enumerate(decisions):
        entries = journal.entries(decision, 30.0 * cycle, 30.0 * cycle)
        journal = journal.after(decision, entries, 30.0 * cycle)
        everything += entries
    return everything


def move(device, cycle, to_setting):
    return Command(device, 30.0 * cycle, 0, to_setting, 0, to_setting, Reason.SAVING)


def advising(device, settings):
    return [
        Decision(Reason.SAVING, "", advice=(move(device, *step),), devices=(GENERATOR,))
        for step in enumerate(settings)
    ]


def test_the_same_advice_is_entered_hourly_and_new_advice_at_once():
    entries = entered(advising("trafo.0", [1] * 130 + [-1]))
    assert [(entry.clock_s, entry.to_setting) for entry in entries] == [
        (0, 1),
        (3600, 1),
        (3900, -1),
    ]


def test_a_generators_ever_changing_advice_is_entered_four_times_an_hour():
    entries = entered(advising("sgen.0", range(120)))
    assert [entry.clock_s for entry in entries] == [0, 900, 1800, 2700]
    assert all(entry.frequent for entry in entries)


def test_every_command_is_entered_as_unknown_until_it_is_written():
    decisions = [Decision(Reason.SAVING, "", (move("sgen.0", k, 5),)) for k in range(3)]
    assert [entry.result for entry in entered(decisions)] == ["unknown"] * 3


def test_a_hold_is_entered_when_it_begins_and_when_it_ends():
    reasons = ["settled", "no_connection", "no_connection", "poor_fit", "waiting", "settled"]
    entries = entered(Decision(Reason(reason), "") for reason in reasons)
    assert [entry.reason for entry in entries] == ["no_connection", "poor_fit", "waiting"]
