// The three questions at the top. Each answer is a level, a few words, and a sentence or two.

import { clock, counted, duration, find, pausedBy, sentence, setText, voltage } from "./text.js";

const SIGNS = { good: "✓", neutral: "–", warning: "!", alarm: "✕", unknown: "?" };
const URGENCY = {
  high: ["alarm", "Yes, now"],
  medium: ["warning", "Yes, soon"],
  low: ["neutral", "Yes, in working hours"],
};
const MOST_NAMED = 3; // of the further alarms
const RESUME = "`vvcd resume SITE` ends the pause.";
const RESTART = "Check that the devices are in local control. Then check the vvcd service and its log.";

export function showAnswers(status, network) {
  if (status.condition === "stalled") {
    showUnknown(status.site, "stalled", `No cycle has ended for ${duration(status.cycle.age_s)}.`, RESTART);
    return;
  }
  show(status.site, status.condition, [control(status), limits(status, network), action(status)]);
}

export function showStale(site, silentS) {
  const remedy = `If your own network is working: ${RESTART}`;
  showUnknown(site, "stale", `The daemon has not answered for ${duration(silentS)}.`, remedy);
}

function showUnknown(site, condition, cause, remedy) {
  show(site, condition, [
    ["unknown", "Not known", cause],
    ["unknown", "Not known", "Nothing below is current."],
    ["alarm", "Yes, now", remedy],
  ]);
}

function show(site, condition, answers) {
  document.body.dataset.condition = condition;
  document.title = `${answers[2][1] === "No" ? "" : "Needs attention · "}${site}`;
  ["#in-control", "#in-limits", "#to-do"].forEach((id, k) => {
    const [level, words, explanation] = answers[k];
    find(id).dataset.level = level;
    setText(find(`${id} .sign`), SIGNS[level]);
    setText(find(`${id} strong`), words);
    setText(find(`${id} p`), explanation);
  });
}

const whole = (text) => `${sentence(text)}.`;

function control({ state, paused, pause, cycle, alarms, devices }) {
  const left = devices.filter((device) => device.pause).map((device) => device.name);
  const why = whole(cycle.message) + (left.length ? ` Paused by an operator: ${left.join(", ")}.` : "");
  if (paused) return ["neutral", "No, it is paused", `${pausedBy(pause)}. ${sentence(RESUME)}`];
  if (cycle.reason === "starting") return ["neutral", "Not yet", "It is starting."];
  const level = alarms.some((alarm) => alarm.reason === cycle.reason) ? "warning" : "neutral";
  return {
    regulating: ["good", "Yes", why],
    taking_over: ["neutral", "It is taking over", why],
    advisory: [level, "No, it only advises", `It writes nothing. ${why}`],
    standby: ["neutral", "No, it stands by", why],
    local: [level, "No, it has handed back", why],
  }[state] ?? [level, "No, it holds", why];
}

function limits(status, network) {
  const { present, alarms, cycle, uncertainty_pu, limit_periods: periods } = status;
  if (!present) {
    const last = network ? ` The last one is of ${clock(network.timeS * 1000)}.` : "";
    return ["unknown", "Not known", `vvcd has no estimate of the voltages.${last}`];
  }
  const outside = alarms.find(({ reason }) => ["voltage_violation", "hopeless_voltage"].includes(reason));
  const period = periods.length ? ` The limits are those of “${periods.join("” and “")}”.` : "";
  const moving = stepsOnTheirWay(status).join(", ");
  const notes = period + (moving && ` This counts a step of ${moving} that is not confirmed yet.`);
  if (outside) return [outside.priority === "high" ? "alarm" : "warning", "No", whole(outside.message) + notes];
  if (cycle.reason === "too_little_data") return ["unknown", "Not known", "Too few meters bear out the estimate below."];
  const [low, high] = network?.span(network.voltagesPu) ?? [present.min_voltage_pu, present.max_voltage_pu];
  const span = `Voltages are ${voltage(low)} to ${voltage(high)}, estimated to ±${voltage(2 * uncertainty_pu)}.`;
  const supply = present.total_violation_pu ? " Only the supply itself is outside its limits." : "";
  return moving ? ["neutral", "Yes, after a step", span + supply + notes] : ["good", "Yes", span + supply + notes];
}

/** The estimate takes those of earlier cycles as made. */
function stepsOnTheirWay({ devices, commands, cycle }) {
  return devices
    .filter(({ kind }) => kind !== "generator")
    .map(({ name }) => commands.find(({ device }) => device === name))
    .filter((last) => last?.outcome === "pending" && last.time !== cycle.time)
    .map(({ device }) => device);
}

function action({ alarms, rejected_points: rejected }) {
  if (!alarms.length) {
    const unused = rejected.length ? ` vvcd works without ${counted(rejected.length, "rejected point")}.` : "";
    return ["good", "No", `There is no alarm.${unused}`];
  }
  const named = ({ title, subject }) => `${title}${subject === "site" ? "" : ` (${subject})`}.`;
  const [first, ...others] = alarms;
  const unnamed = others.slice(MOST_NAMED).length;
  const also = others.length ? ` Also: ${others.slice(0, MOST_NAMED).map(named).join(" ")}` : "";
  const more = unnamed ? ` See ${counted(unnamed, "more alarm")} below.` : "";
  return [...URGENCY[first.priority], `${named(first)} ${sentence(first.remedy)}${also}${more}`];
}
