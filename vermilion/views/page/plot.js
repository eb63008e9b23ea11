"use strict";
// Small SVG charts. All text goes in through textContent, so none of it can become markup.

const byId = (id) => document.getElementById(id);
const figures = (value) => Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 9 });
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const most = (values) => values.reduce((best, value) => Math.max(best, value ?? 0), 0);

function draw(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function linearScale(low, high, count, whole = false) {
  const rough = Math.max((high - low) / Math.max(count, 1), whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push(n * step + 0);
  return {
    ticks: ticks.map((tick) => [tick, whole ? String(tick) : figures(tick)]),
    share: (value) => (value - low) / (high - low),
    value: (share) => low + share * (high - low),
  };
}

const fromZero = (peak) => linearScale(0, peak * 1.08 || 1, 5);

function logScale(least, greatest) {
  const low = Math.floor(Math.log10(least));
  const high = Math.max(Math.ceil(Math.log10(greatest)), low + 1);
  return {
    ticks: Array.from({ length: high - low + 1 }, (_, n) => [10 ** (low + n), figures(10 ** (low + n))]),
    share: (value) => (Math.log10(value) - low) / (high - low),
    value: (share) => 10 ** (low + share * (high - low)),
  };
}

const LEFT = 76, RIGHT = 20, TOP = 20, BOTTOM = 40;
const plotWidth = (figure) => Math.max(figure.clientWidth - LEFT - RIGHT, 100);

// Empties a figure and gives it a legend of [label, colour] pairs. It then has a width.
function begin(id, keys = []) {
  const figure = byId(id);
  const caption = document.createElement("figcaption");
  for (const [label, colour] of keys) {
    const key = caption.appendChild(document.createElement("span"));
    if (colour) key.appendChild(document.createElement("i")).style.background = colour;
    key.append(label);
  }
  figure.replaceChildren(caption);
  return figure;
}

class Plot {
  constructor(figure, { x, y, xTitle, yTitle, height, width = plotWidth(figure), rules = true }) {
    Object.assign(this, { xScale: x, yScale: y, width, height });
    const [outerWidth, outerHeight] = [LEFT + width + RIGHT, TOP + height + BOTTOM];
    this.svg = draw(figure, "svg", {
      width: outerWidth, height: outerHeight, viewBox: `0 0 ${outerWidth} ${outerHeight}`,
      role: "img", "aria-label": `${yTitle || "agent"} by ${xTitle}`,
    });
    const floor = TOP + height;
    for (const [tick, label] of y.ticks) {
      if (rules) this.stroke(`M${LEFT},${this.y(tick)}h${width}`, "#e6e9ed");
      this.text(LEFT - 6, this.y(tick) + 4, label, "end");
    }
    for (const [tick, label] of x.ticks) {
      this.stroke(`M${this.x(tick)},${floor}v4`, "#56606b");
      this.text(this.x(tick), floor + 17, label, "middle");
    }
    this.stroke(`M${LEFT},${floor}h${width}`, "#56606b");
    this.text(LEFT + width / 2, floor + 35, xTitle, "middle", { class: "title" });
    const turned = { class: "title", transform: `rotate(-90 13 ${TOP + height / 2})` };
    if (yTitle) this.text(13, TOP + height / 2, yTitle, "middle", turned);
  }

  x(value) { return LEFT + this.width * clamp(this.xScale.share(value), 0, 1); }
  y(value) { return TOP + this.height * (1 - this.yScale.share(value)); }

  text(x, y, text, anchor, more = {}) {
    return draw(this.svg, "text", { x, y, "text-anchor": anchor, ...more }, text);
  }

  stroke(d, colour, more = {}) {
    return draw(this.svg, "path", { d, stroke: colour, fill: "none", ...more });
  }

  // Each box is [colour, x from, x to, y from, y to]. A colour's boxes share one path.
  boxes(boxes) {
    const paths = new Map();
    for (const [colour, x0, x1, y0, y1] of boxes) {
      const box = `M${this.x(x0)},${this.y(y0)}H${this.x(x1)}V${this.y(y1)}H${this.x(x0)}z`;
      paths.set(colour, (paths.get(colour) ?? "") + box);
    }
    for (const [fill, d] of paths) {
      draw(this.svg, "path", { d, fill, class: "marks", "shape-rendering": "crispEdges" });
    }
  }

  // A point whose y is null breaks the line.
  line(points, colour, more = {}) {
    let d = "", joined = false;
    for (const [x, y] of points) {
      if (y !== null) d += `${joined ? "L" : "M"}${this.x(x)},${this.y(y)}`;
      joined = y !== null;
    }
    this.stroke(d, colour, { class: "marks", "stroke-width": 1.8, "stroke-linejoin": "round", ...more });
  }

  // The data's coordinates under the pointer.
  locate(event) {
    const point = new DOMPoint(event.clientX, event.clientY)
      .matrixTransform(this.svg.getScreenCTM().inverse());
    const inside = (share) => clamp(share, 1e-9, 1 - 1e-9);
    return [
      this.xScale.value(inside((point.x - LEFT) / this.width)),
      this.yScale.value(inside(1 - (point.y - TOP) / this.height)),
    ];
  }

  // `describe` gives the lines of a tooltip for a point.
  explain(describe) {
    const tip = byId("tip");
    this.svg.addEventListener("pointermove", (event) => {
      tip.textContent = describe(...this.locate(event)).join("\n");
      tip.hidden = !tip.textContent;
      const room = document.documentElement.clientWidth - event.clientX > 360;
      tip.style.left = room ? `${event.clientX + 14}px` : "";
      tip.style.right = room ? "" : `${document.documentElement.clientWidth - event.clientX + 14}px`;
      tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
    });
    this.svg.addEventListener("pointerleave", () => { tip.hidden = true; });
  }
}

// Viridis, which grows steadily lighter and so reads the same with any colour vision.
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];

function viridis(share) {
  const place = Math.round(share * 64) / 64 * (VIRIDIS.length - 1);
  const low = Math.min(Math.floor(place), VIRIDIS.length - 2);
  const mix = (channel, n) => Math.round(channel + (VIRIDIS[low + 1][n] - channel) * (place - low));
  return `rgb(${VIRIDIS[low].map(mix)})`;
}
