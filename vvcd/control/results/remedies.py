"""Each alarm and hold in plain words, with what to do. docs/alarms.md is made from this."""

from typing import NamedTuple

from vvcd.control.results.reasons import Reason


class Explanation(NamedTuple):
    title: str
    remedy: str = ""


_RESET = "Then run `vvcd reset SITE DEVICE`."
_REPORT = "Pause vvcd if it repeats, and send the log to its maintainers."

EXPLANATIONS: dict[str, Explanation] = {
    Reason.CORRECTING: Explanation("Correcting a voltage, a current or the unbalance"),
    Reason.DETOUR: Explanation("Correcting, by way of a slightly worse voltage"),
    Reason.KEEPING_BAND: Explanation("Keeping the reactive power in its band"),
    Reason.REDUCING: Explanation("Reducing the voltage on request"),
    Reason.RESTORING: Explanation("Returning from a voltage reduction"),
    Reason.SAVING: Explanation("Saving loss or energy"),
    Reason.WAITING: Explanation("Waiting for devices or readings"),
    Reason.PAUSED: Explanation("Paused by an operator"),
    Reason.STANDBY: Explanation("Standing by for another daemon"),
    Reason.TRIAL_OFF: Explanation("A day off in the trial"),
    Reason.SITE_BLOCKED: Explanation("The site is blocked in SCADA"),
    Reason.ABNORMAL: Explanation("The network is switched abnormally"),
    Reason.TOPOLOGY_CHANGED: Explanation("Waiting for readings after a switching"),
    Reason.STARTING: Explanation("Starting"),
    Reason.EXERCISE: Explanation("The acceptance test"),
    Reason.VOLTAGE_VIOLATION: Explanation(
        "A voltage is outside its limits",
        "Free any device that is paused, blocked or locked out, and watch the voltage. Correct it "
        "by hand if vvcd is not in control, or has not corrected it within a few minutes.",
    ),
    Reason.OVERLOAD: Explanation(
        "A current is above its rating",
        "Taps and banks can do little for this. Move load to another feeder, or check the rating.",
    ),
    Reason.FAULT_VOLTAGE: Explanation(
        "A voltage is at fault level",
        "Look for a fault or a lost supply. If there is none, check that meter and its fuse.",
    ),
    Reason.FAULT_CURRENT: Explanation(
        "A current is at fault level",
        "Look for a fault. If there is none, check that meter's scale and the branch's rating.",
    ),
    Reason.HANDED_BACK: Explanation(
        "The devices are handed back to local control",
        "Check that local control keeps the voltages, and remove the cause if it still stands. "
        "vvcd then takes over again by itself.",
    ),
    Reason.NOT_HANDED_BACK: Explanation(
        "A device may be left in manual",
        "Nothing may be regulating it. Put it in automatic, at its usual setpoint, from SCADA or "
        "at its panel.",
    ),
    Reason.NO_CONNECTION: Explanation(
        "The SCADA server cannot be reached",
        "Check that the devices are in local control. Then check the server, the network and the "
        "certificates. vvcd connects again by itself.",
    ),
    Reason.SERVER_NOT_RUNNING: Explanation(
        "The SCADA server is not in service",
        "Put it in service. If it is the passive one of a pair, name the other in "
        "`opcua.standby_endpoints`.",
    ),
    Reason.NAMESPACE_CHANGED: Explanation(
        "The server's tags may have been renumbered",
        "Check the points with `vvcd check --connect`. If they are right, run "
        "`vvcd reset SITE site`.",
    ),
    Reason.STORE_FAILED: Explanation(
        "The history cannot be written",
        "Free some space on the disk, or repair it. vvcd sends no command that it cannot record.",
    ),
    Reason.INTERNAL_ERROR: Explanation("vvcd has an internal error", _REPORT),
    Reason.REFUSED: Explanation(
        "The supervisor refused a write", f"Nothing unsafe was sent. {_REPORT}"
    ),
    Reason.TOPOLOGY_UNKNOWN: Explanation(
        "The switching state is not known",
        "Repair the switch's point, or enter its position by hand in SCADA.",
    ),
    Reason.TOO_LITTLE_DATA: Explanation(
        "Too few meters can be used",
        "Look at the rejected points, and repair those meters or their link.",
    ),
    Reason.POOR_FIT: Explanation(
        "The readings do not fit the model",
        "Look for a switching that vvcd is not told of. If there is none, run `vvcd calibrate`.",
    ),
    Reason.NO_CONVERGENCE: Explanation(
        "No power flow fits the readings",
        "Check the meters' units and signs with `vvcd check --connect`.",
    ),
    Reason.STALE_IMAGE: Explanation(
        "The readings were too old to act on",
        "If this repeats, find what makes the server or this computer slow.",
    ),
    Reason.DEADLINE_MISSED: Explanation(
        "A cycle did not end in time",
        "If this repeats, check the load on this computer, or lengthen `control.period_s`.",
    ),
    Reason.STUCK: Explanation(
        "Locked out: it does not follow commands",
        f"Check its drive, its remote switch and its command point. {_RESET}",
    ),
    Reason.WRONG_DIRECTION: Explanation(
        "Locked out: it moved the wrong way",
        f"Check whether its raise and lower points are swapped. {_RESET}",
    ),
    Reason.OPPOSITE_EFFECT: Explanation(
        "Locked out: its effect is reversed",
        f"Check whether SCADA counts its positions the other way than the model. {_RESET}",
    ),
    Reason.HUNTING: Explanation(
        "Locked out: it keeps moving back and forth",
        f"Look for another control that moves it too, or a relay band that is too narrow. {_RESET}",
    ),
    Reason.UNCOMMANDED_MOVE: Explanation(
        "Locked out: it moved without a command",
        f"Find who moved it, and check its drive for running on. {_RESET}",
    ),
    Reason.CROSSED_WIRING: Explanation(
        "Locked out: its command moved another device",
        f"Correct the two devices' points or wiring. {_RESET}",
    ),
    Reason.LOCKED_OUT_ELSEWHERE: Explanation(
        "Locked out by the other daemon",
        f"Read the cause in that daemon's history, and remove it. {_RESET}",
    ),
    Reason.TRIPPED: Explanation(
        "A bank opened without a command",
        "Check its protection. vvcd may close it again, so if it must stay open, block it or run "
        "`vvcd pause SITE DEVICE`.",
    ),
    Reason.NOT_TAKEN: Explanation(
        "A device did not go to manual",
        "Check its `manual` and `heartbeat` points. vvcd tries again every five minutes.",
    ),
    Reason.CHANGED_BY_HAND: Explanation(
        "Someone has switched or retuned a relay",
        "When their work is done, undo the change, or run `vvcd reset SITE DEVICE`.",
    ),
    Reason.POSITION_CONTRADICTED: Explanation(
        "The voltages contradict a tap's position",
        "Compare the position at the device with that in SCADA. Check the point's `offset`.",
    ),
    Reason.DEVICE_MISFIT: Explanation(
        "A device does not act as the model says",
        "Inspect the device, and pause it meanwhile. `vvcd calibrate` gives the evidence.",
    ),
    Reason.UNBALANCE: Explanation(
        "The unbalance is above its limit",
        "Look for a blown fuse, or a single-phase regulator that cannot move. Otherwise move load "
        "between the phases.",
    ),
    Reason.OUTSIDE_BAND: Explanation(
        "The reactive power is outside its band",
        "If it lasts, free any bank or plant that cannot be used, or tell the grid's operator.",
    ),
    Reason.REDUCTION_LIMITED: Explanation(
        "Less voltage reduction is possible than was asked for",
        "Tell whoever asked for it how much is delivered.",
    ),
    Reason.REQUEST_UNREADABLE: Explanation(
        "A request from the control room cannot be read",
        "Repair the `reduction` or `reactive_target` point.",
    ),
    Reason.DEAD_ISLAND: Explanation(
        "Part of the network has no supply",
        "If those customers do have supply, correct the switch's position in SCADA.",
    ),
    Reason.WRITE_FAILED: Explanation(
        "The server did not accept a write",
        "Check the link to the device, and that vvcd's user may write to that tag.",
    ),
    Reason.NOT_CONFIRMED: Explanation(
        "The field does not show a value that was written",
        "Check that tag, and the link from the server to the device.",
    ),
    Reason.CURTAILING: Explanation(
        "A plant gives up kW to keep a voltage limit",
        "Nothing is needed now. If it happens often, the voltage needs another remedy.",
    ),
    Reason.TOOK_OVER: Explanation(
        "This daemon took over from another",
        "Find why the other stopped. Repeat here any pause that it had.",
    ),
    Reason.RELOAD_REFUSED: Explanation(
        "The changed files were refused",
        "The old settings still hold. Correct what the message names, and run `vvcd reload`.",
    ),
    Reason.HOPELESS_VOLTAGE: Explanation(
        "No setting can correct a voltage",
        "Measure it at the customer. If it is sound, correct the model or leave the bus out. "
        "Otherwise reinforce the service.",
    ),
    Reason.OWN_CURVE: Explanation(
        "A plant follows its own volt-var curve",
        "Ask its owner for the curve, and enter it as the device's `curve` in `site.toml`.",
    ),
    Reason.SETPOINT_REVERTS: Explanation(
        "A plant forgets its setpoint after a while",
        "Set the device's `refresh_s` in `site.toml`.",
    ),
    Reason.CERTIFICATE_EXPIRING: Explanation(
        "A certificate or a revocation list expires", "Renew it, and run `vvcd reload`."
    ),
    Reason.STANDBY_LOST: Explanation(
        "A standby server cannot be reached", "Repair it, so that vvcd can change over to it."
    ),
    Reason.CLOCK_STEPPED: Explanation(
        "This computer's clock jumped",
        "Check its time service. Limits by time of day follow that clock.",
    ),
    Reason.OVERRUN: Explanation(
        "A cycle took longer than the period", "If this repeats, lengthen `control.period_s`."
    ),
}


def explained(code: str) -> Explanation:
    """Also for a code that the history has, and this release does not know."""
    return EXPLANATIONS.get(code) or Explanation(code.replace("_", " ").capitalize())
