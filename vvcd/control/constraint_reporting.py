"""Says how the constraints stand."""

from vvcd.control.planning.plan import Plan
from vvcd.control.results.decision import Alarm, ExchangeReport, ReductionReport
from vvcd.control.results.reasons import Reason
from vvcd.powerflow.reports import outside_band

_SHORT_STEPS, _LEAST_SHORT_PERCENT = 0.6, 0.3  # a reduction that falls shorter is limited


def alarms(plan: Plan) -> list[Alarm]:
    found = []
    for each in plan.constraints.bands:
        if text := outside_band(each.band, each.drawn_kva(plan.present.flow)):
            found.append(Alarm(Reason.OUTSIDE_BAND, each.band.source or "site", text))
    if reduction := plan.constraints.reduction:
        most_percent = reduction.delivered_percent(plan.target.flow)
        step_percent = 100 * max((level.step_pu for level in reduction.model.levels), default=0)
        short_percent = max(_SHORT_STEPS * step_percent, _LEAST_SHORT_PERCENT)
        if reduction.percent and reduction.percent - most_percent > short_percent:
            text = (
                f"the limits and budgets allow {most_percent:z.1f}% of the {reduction.percent:g}%"
            )
            found.append(Alarm(Reason.REDUCTION_LIMITED, "site", f"{text} that is asked for"))
    return found


def exchange(plan: Plan) -> ExchangeReport | None:
    if plan.offers is None:
        return None
    own = plan.constraints.bands[0]
    edges_kvar = own.band.edges_kvar(own.drawn_kva(plan.present.flow).real)
    return ExchangeReport(*edges_kvar, plan.offers.less_kvar, plan.offers.more_kvar)


def reduction(plan: Plan) -> ReductionReport | None:
    if (found := plan.constraints.reduction) is None:
        return None
    return ReductionReport(
        found.percent, found.delivered_percent(found.present), found.delivered_kw
    )


def progress(plan: Plan) -> str:
    """Empty without a reduction."""
    if (found := reduction(plan)) is None:
        return ""
    if not found.requested_percent:
        return f"the request has ended, and the voltage is {found.delivered_percent:z.1f}% low"
    delivered = f"{found.delivered_percent:z.1f}% and {found.delivered_kw:z,.0f} kW are delivered"
    return f"{found.requested_percent:g}% less voltage is asked for; {delivered}"
