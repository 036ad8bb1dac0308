// Words, numbers and elements. Strings only ever enter the page as text nodes.

const UNKNOWN = "–";

export const find = (selector) => document.querySelector(selector);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Leaves unchanged text alone, so a selection survives and a screen reader stays quiet. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

export function fixed(value, digits) {
  if (value === null) return UNKNOWN;
  const text = Math.abs(value).toFixed(digits);
  return value < 0 && Number(text) ? `−${text}` : text;
}

export const setting = (value) => fixed(value, 1).replace(/\.0$/, "");

/** To five significant digits, and never with an exponent. */
export const decimal = (value) =>
  value.toLocaleString("en-GB", { maximumSignificantDigits: 5, useGrouping: false }).replace("-", "−");

let baseV = null;

/** From here on, voltages are shown in volts on this base; or per unit, for null. */
export function setBase(volts) {
  baseV = volts;
  for (const label of document.querySelectorAll(".voltage-unit")) {
    setText(label, baseV ? `V, on a ${baseV} V base` : "pu");
  }
}

export const perPu = () => baseV ?? 1;

/** `places` are the decimals that it would get in per unit. */
export function voltage(valuePu, places = 3) {
  if (valuePu === null) return UNKNOWN;
  const digits = Math.max(places - Math.floor(Math.log10(perPu())), 0);
  return `${fixed(valuePu * perPu(), digits)} ${baseV ? "V" : "pu"}`;
}

export function volts(kilovolts) {
  return kilovolts < 1 ? `${fixed(1000 * kilovolts, 1)} V` : `${fixed(kilovolts, 2)} kV`;
}

export const kilowatts = (value) => `${fixed(value, Math.abs(value) < 10 ? 2 : 1)} kW`;

/** With a capital, unless it begins with a name such as trafo.0, or a unit such as kvar. */
export function sentence(text) {
  return text
    .replace(/^(?!kvar|vvcd)[a-z](?=[a-z'-]*([ ,:;]|$))/, (letter) => letter.toUpperCase())
    .replace(/`(vvcd [^`]*)`/g, (_, command) => `“${command.replace(" SITE", " <site folder>")}”`);
}

export const inWords = (code) => sentence(code.replaceAll("_", " "));

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return `${Math.round(seconds / 3600)} h`;
}

export const clock = (time) => new Date(time).toTimeString().slice(0, 8);

/** With the date, unless it is on the same day as `now`, which is the daemon's time too. */
export function moment(time, now) {
  const date = new Date(time);
  if (now === null || date.toDateString() === new Date(now).toDateString()) return clock(time);
  return `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${clock(time)}`;
}

export function pausedBy({ by, since, reason }) {
  const when = since ? ` since ${moment(since, Date.now())}` : "";
  return `Paused by ${by}${when}${reason ? `: ${reason}` : ""}`;
}
