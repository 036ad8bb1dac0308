// Devices, alarms, checks, rejected points, advice and commands.

import {
  counted, decimal, element, find, inWords, kilowatts, moment, pausedBy, sentence, setText, setting,
} from "./text.js";

const MOST_ENTRIES = 200; // when a gateway fails, every point is rejected
const STYLES = { high: "alarm", medium: "warning", low: "note" };
const KINDS = ["tap", "capacitor", "generator"];
const MOVES = new Set(["correcting", "detour", "saving"]);
const NOT_FAILED = new Set(["done", "pending"]);
const UNAVAILABLE = new Set([
  "budget_spent",
  "paused",
  "local",
  "blocked",
  "position_unknown",
  "de_energised",
  "partner_unavailable",
]);

const DISABLED = { position: null, target: null, low: null, high: null, reason: "disabled" };

const shownItems = new Map();

export function showLists(status) {
  const { devices, alarms, rejected_points: rejected, advice, commands } = status;
  // Times are put in words first, so that a list is drawn again when midnight adds their date.
  const timed = (items, key) =>
    items.map((item) => ({ ...item, when: moment(item[key], status.cycle.time) }));
  const disabled = status.disabled_devices.map((device) => ({ ...DISABLED, ...device }));
  const labels = new Map([...devices, ...disabled].map(({ name, label }) => [name, label]));
  const plants = new Set(devices.filter(({ kind }) => kind === "generator").map(({ name }) => name));
  const named = (items, key) =>
    items.map((item) => ({ ...item, label: labels.get(item[key]) ?? "", unit: plants.has(item[key]) ? " kvar" : "" }));
  const all = [...devices.toSorted(byUrgency), ...disabled];
  fill("#devices tbody", all, deviceRow, "No device is under control");
  fill("#alarms ul", named(timed(alarms, "since"), "subject"), alarmEntry, "None");
  fill("#checks ul", [modelCheck(status), supervisorCheck(status)], (each) => entry(...each), "");
  fill("#rejected ul", rejected, rejectedEntry, "None");
  fill("#advice tbody", named(advice, "device"), adviceRow, "Nothing: no move is due");
  fill("#commands tbody", named(timed(commands, "time"), "device"), commandRow, "None sent");

  find("#rejected").hidden = !rejected.length;
  find("#commands").hidden = status.mode === "advisory" && !commands.length;
  find("#advice").hidden = status.mode !== "advisory";
  const gain = `the whole plan would gain ${kilowatts(status.expected_gain_kw)}`;
  setText(find("#advice .count"), advice.length && status.expected_gain_kw >= 0.005 ? gain : "");
  setText(find("#devices .count"), deviceCount(devices, disabled.length));
  setText(find("#alarms .count"), String(alarms.length || ""));
  setText(find("#rejected .count"), String(rejected.length || ""));
}

function fill(selector, items, render, whenEmpty) {
  const text = JSON.stringify(items);
  if (shownItems.get(selector) === text) return;
  const list = find(selector);
  const isTable = list.tagName === "TBODY";
  const note = (words) => (isTable ? noteRow(words) : element("li", "quiet", words));
  const entries = (isTable ? items : items.slice(0, MOST_ENTRIES)).map(render);
  if (!items.length) entries.push(note(whenEmpty));
  if (entries.length < items.length) entries.push(note(`and ${items.length - entries.length} more`));
  list.replaceChildren(...entries);
  shownItems.set(selector, text);
}

const row = (...cells) => element("tr", "", ...cells);
const cell = (className, ...children) => element("td", className, ...children);
const nameCell = (name, label) => cell("name", element("span", "", name), " ", element("small", "", label));
const noteRow = (words) => row(Object.assign(cell("quiet", words), { colSpan: 4 }));

const urgency = (device) => (device.locked_out ? 2 : Number(UNAVAILABLE.has(device.reason)));

function byUrgency(first, second) {
  return urgency(second) - urgency(first) || KINDS.indexOf(first.kind) - KINDS.indexOf(second.kind);
}

function deviceCount(devices, disabled) {
  const ofKind = (kind) => devices.filter((device) => device.kind === kind).length;
  const counts = KINDS.filter(ofKind).map((kind) => counted(ofKind(kind), kind));
  return [...counts, ...(disabled ? [`${disabled} not under control`] : [])].join(", ");
}

function deviceRow(device) {
  const { name, label, kind, position, target, operations_left, locked_out, reason } = device;
  const inUnit = (value) => setting(value) + (kind === "generator" && value !== null ? " kvar" : "");
  const style = locked_out ? "alarm" : UNAVAILABLE.has(reason) ? "warning" : "";
  return row(
    nameCell(name, label),
    cell("number", inUnit(position)),
    cell("number", inUnit(target)),
    cell("", gauge(device)),
    cell("number", operations_left ?? ""),
    cell(["at_target", "disabled"].includes(reason) ? "quiet" : style, why(device)),
  );
}

function why({ locked_out, pause, reason, message }) {
  if (pause) return pausedBy(pause) + (locked_out ? ". It is locked out too." : "");
  if (MOVES.has(reason)) return `${inWords(reason)}: ${message}`;
  const cause = sentence(message) || inWords(reason);
  return locked_out && !cause.startsWith("Locked out") ? `Locked out. ${cause}` : cause;
}

/** A filled dot at the position, and a hollow one at the target. */
function gauge({ position, target, low, high }) {
  const track = element("div", "gauge");
  if (low !== null) track.append(element("small", "", `${setting(low)} to ${setting(high)}`));
  for (const [className, value] of Object.entries({ target, position })) {
    if (value === null || low === null || high === null) continue;
    const dot = track.appendChild(element("i", className));
    dot.style.left = `${100 * Math.min(Math.max((value - low) / (high - low || 1), 0), 1)}%`;
  }
  return track;
}

function entry(className, title, subject, aside, message, remedy = "") {
  const heading = [element("small", "", aside), element("b", className, title), " ", subject];
  const parts = [element("div", "", ...heading), element("div", "", sentence(message))];
  if (remedy) parts.push(element("div", "remedy", element("b", "", "What to do: "), sentence(remedy)));
  return element("li", "", ...parts);
}

function alarmEntry({ title, priority, subject, label, message, remedy, when }) {
  const place = subject === "site" ? "" : `${subject} ${label}`;
  return entry(STYLES[priority], title, place, `${priority}, since ${when}`, message, remedy);
}

function modelCheck({ calibration, cycle }) {
  if (!calibration) {
    return ["", "Model: not judged yet", "", "", "After a week of readings, run `vvcd calibrate SITE`."];
  }
  const { time, verdict, findings, is_of_this_model } = calibration;
  const found = `\`vvcd calibrate\` had ${findings ? counted(findings, "finding") : "no finding"}.`;
  const since = is_of_this_model ? "" : " The model has changed since, so run it again.";
  const style = verdict === "poor" || since ? "warning" : "";
  return [style, `Model: ${verdict}`, "", moment(time, cycle.time), found + since];
}

function supervisorCheck({ last_refusal: last, cycle }) {
  if (!last) return ["", "Supervisor: no refusal", "", "", "It has refused no write since the daemon started."];
  const title = `Supervisor: ${counted(last.count, "refusal")}`;
  const message = `The last was of a write to ${last.subject}, by rule ${last.rule}: ${last.message}.`;
  return ["warning", title, "", moment(last.time, cycle.time), message];
}

function rejectedEntry({ name, value, reason, message }) {
  const reading = value === null ? "" : `reads ${decimal(value)}`;
  return entry("warning", inWords(reason), name, reading, message);
}

function moveCells({ device, label, from_setting, to_setting, unit }) {
  return [nameCell(device, label), cell("number", `${setting(from_setting)} → ${setting(to_setting)}${unit}`)];
}

const causeCell = ({ cause, reason }) => cell("cause", sentence(cause) || inWords(reason));

const adviceRow = (move) => row(...moveCells(move), causeCell(move));

function commandRow(command) {
  const outcome = cell(NOT_FAILED.has(command.outcome) ? "quiet" : "alarm", inWords(command.outcome));
  return row(cell("time quiet", command.when), ...moveCells(command), outcome, causeCell(command));
}
