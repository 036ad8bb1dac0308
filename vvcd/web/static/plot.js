// A canvas that redraws when its size or the theme changes, and names what is under the pointer.

import { element } from "./text.js";

const HOVER_REM = 2;

export class Plot {
  /** `paint(plot)` draws in CSS pixels, and may call `hoverable`. */
  constructor(canvas, paint) {
    this.canvas = canvas;
    this.paint = paint;
    this.context = canvas.getContext("2d");
    this.ring = element("div", "ring");
    this.tip = element("div", "tip");
    this.ring.hidden = this.tip.hidden = true;
    canvas.parentElement.append(this.ring, this.tip);
    this.pointer = null;
    this.spots = [];
    canvas.addEventListener("pointermove", (event) => this.#hover([event.offsetX, event.offsetY]));
    canvas.addEventListener("pointerleave", () => this.#hover(null));
    new ResizeObserver(() => this.draw()).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  draw() {
    const { canvas, context } = this;
    this.style = getComputedStyle(canvas);
    this.rem = parseFloat(this.style.fontSize);
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    canvas.width = Math.round(this.width * devicePixelRatio);
    canvas.height = Math.round(this.height * devicePixelRatio);
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = `${0.85 * this.rem}px ${this.style.fontFamily}`;
    context.lineJoin = "round";
    context.textBaseline = "middle";
    this.spots = [];
    if (this.width && this.height) this.paint(this);
    this.#hover(this.pointer);
  }

  /** One of the style sheet's colours, by name. */
  colour(name) {
    return this.style.getPropertyValue(`--${name}`).trim();
  }

  /** Each line is a list of points. Widths and dashes are in rem, to grow with the screen. */
  stroke(lines, colour, { width = 0.07, dash = [], alpha = 1, cap = "butt" } = {}) {
    const { context, rem } = this;
    context.save();
    Object.assign(context, { strokeStyle: colour, lineWidth: width * rem, lineCap: cap });
    context.globalAlpha = alpha;
    context.setLineDash(dash.map((length) => length * rem));
    // One by one: a single path that crosses itself thousands of times is slow to fill.
    for (const points of lines) {
      context.beginPath();
      for (const [x, y] of points) context.lineTo(x, y);
      context.stroke();
    }
    context.restore();
  }

  /** A regular shape around each point: `corners` 0 is a circle, and `turn` is in turns. */
  mark(points, { size, fill, edge = null, corners = 0, turn = 0 }) {
    const { context } = this;
    const radius = size * this.rem;
    Object.assign(context, { fillStyle: fill, strokeStyle: edge ?? fill, lineWidth: 0.11 * this.rem });
    for (const [x, y] of points) {
      context.beginPath();
      if (!corners) context.arc(x, y, radius, 0, 2 * Math.PI);
      for (let k = 0; k < corners; k++) {
        const angle = 2 * Math.PI * (k / corners + turn);
        context.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
      }
      context.closePath();
      context.fill();
      if (edge) context.stroke();
    }
  }

  /** Triangles that point the way in which a limit is broken: `side` is -1 or 1. */
  markOutside(points, side, size) {
    const fill = this.colour(side < 0 ? "low" : "high");
    this.mark(points, { size, fill, corners: 3, turn: side < 0 ? 0.5 : 0 });
  }

  write(text, x, y, align, colour = this.colour("muted")) {
    Object.assign(this.context, { textAlign: align, fillStyle: colour });
    this.context.fillText(text, x, y);
  }

  /** `describe()` gives the tooltip's lines. Of spots in one place, the last one counts. */
  hoverable([x, y], describe) {
    this.spots.push({ x, y, describe });
  }

  #hover(pointer) {
    this.pointer = pointer;
    const spot = pointer && this.#nearest(...pointer);
    this.ring.hidden = this.tip.hidden = !spot;
    if (!spot) return;
    this.tip.replaceChildren(...spot.describe().map((line) => element("div", "", line)));
    const away = (at, size) => (at > size / 2 ? "calc(-100% - 0.7rem)" : "0.7rem");
    this.tip.style.translate = `${away(spot.x, this.width)} ${away(spot.y, this.height)}`;
    for (const { style } of [this.ring, this.tip]) {
      Object.assign(style, { left: `${spot.x}px`, top: `${spot.y}px` });
    }
  }

  #nearest(x, y) {
    let [nearest, least] = [null, HOVER_REM * this.rem];
    for (const spot of this.spots) {
      const distance = Math.hypot(spot.x - x, spot.y - y);
      if (distance <= least) [nearest, least] = [spot, distance];
    }
    return nearest;
  }
}
